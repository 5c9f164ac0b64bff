"""`epijax fit`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epijax.cli.options import Csv, Json, Report, Seed, writable
from epijax.cli.output import Several, announce, result_printer, warnings_in_results, write_table
from epijax.cli.study_options import (
    Analysis,
    Chains,
    DataFiles,
    Draws,
    Method,
    Starts,
    StudyFile,
    TargetAccept,
    Warmup,
    open_study,
)


def fit(
    path: StudyFile,
    method: Annotated[
        Method, typer.Option(help="The posterior, a quick approximation to it, or an optimum.")
    ] = Method.nuts,
    data: DataFiles = None,
    chains: Chains = 4,
    draws: Draws = 1000,
    warmup: Warmup = 1000,
    target_accept: TargetAccept = None,
    starts: Starts = 8,
    seed: Seed = 0,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Add a profile likelihood. Repeats.")
    ] = None,
    analysis: Analysis = False,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FIT.nc", callback=writable, help="Save here; resume if unfinished."),
    ] = None,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Fit a study's model to its data."""
    import epijax as ej

    with result_printer(as_json) as show:
        study = open_study(path, data)
        options: dict[str, Any] = {"method": method.value, "starts": starts, "seed": seed}
        with warnings_in_results(as_json):
            profiling: dict[str, Any] = options | {
                "method": "map" if method == Method.map else "mle"
            }
            profiles = {name: ej.profile(study, name, **profiling) for name in profile or ()}
            if method in (Method.map, Method.mle):
                result: Any = ej.fit(study, **options)
                if save:
                    result.save(save)
            else:
                sizes: dict[str, Any] = {"chains": chains, "draws": draws, "warmup": warmup}
                result = ej.sample(
                    study, **options, **sizes, target_accept=target_accept, save=save
                )
        if save:
            announce(save)
        extras = {"analysis": result.analysis()} if analysis else {}
        show(Several(result, **extras, **({"profiles": Several(**profiles)} if profiles else {})))
        write_table(csv, result)
        if report:
            from epijax.report.fitting import write_fit

            titled = [(f"Profile of {name}", value) for name, value in profiles.items()]
            write_fit(report, result, [*titled, *(("Thresholds", v) for v in extras.values())])
            announce(report)
