"""`epijax fit`"""

from pathlib import Path
from typing import Annotated, Any

import typer

import epijax as ej
from epijax.cli import study_options as shared
from epijax.cli.options import Csv, Json, Report, Seed, writable
from epijax.cli.output import Several, announce, outputs, warnings_in_results


def fit(
    path: shared.StudyFile,
    method: Annotated[
        shared.Method,
        typer.Option(help="The posterior, a quick approximation to it, or an optimum."),
    ] = shared.Method.nuts,
    data: shared.DataFiles = None,
    chains: shared.Chains = 4,
    draws: shared.Draws = 1000,
    warmup: shared.Warmup = 1000,
    target_accept: shared.TargetAccept = None,
    starts: shared.Starts = 8,
    seed: Seed = 0,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Add a profile likelihood. Repeats.")
    ] = None,
    analysis: shared.Analysis = False,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FIT.nc", callback=writable, help="Save here; resume if unfinished."),
    ] = None,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Fit a study's model to its data."""
    with outputs(as_json, report, csv) as show:
        study = shared.open_study(path, data)
        options: dict[str, Any] = {"method": method.value, "starts": starts, "seed": seed}
        with warnings_in_results(as_json):
            profiling = options if method == shared.Method.map else {**options, "method": "mle"}
            profiles = {name: ej.profile(study, name, **profiling) for name in profile or ()}
            if method in (shared.Method.map, shared.Method.mle):
                result: Any = ej.fit(study, **options)
                if save:
                    result.save(save)
            else:
                options |= {"chains": chains, "draws": draws, "warmup": warmup}
                result = ej.sample(study, **options, target_accept=target_accept, save=save)
        if save:
            announce(save)
        extras = {"analysis": result.analysis()} if analysis else {}
        show(Several(result, **extras, profiles=Several(**profiles) if profiles else None), result)
        if report:
            from epijax.report.fitting import write_fit

            titled = [(f"Profile of {name}", value) for name, value in profiles.items()]
            write_fit(report, result, [*titled, *(("Thresholds", v) for v in extras.values())])
