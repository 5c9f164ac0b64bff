"""`epijax fit`"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import epijax as ej
from epijax.cli import study_options as shared
from epijax.cli.options import Csv, Json, Report, Seed
from epijax.cli.output import Several, outputs, stored
from epijax.support.files import as_path, holding, reserve_output


def _savable(path: Path | None) -> Path | None:
    if path is not None:
        reserve_output(path := as_path(path), is_fit=True)
    return path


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
        typer.Option(metavar="FIT.nc", callback=_savable, help="Save here; resume if unfinished."),
    ] = None,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Fit a study's model to its data."""
    options: dict[str, Any] = {"method": method.value, "starts": starts, "seed": seed}
    is_optimum = method in (shared.Method.map, shared.Method.mle)
    profiles: dict[str, Any] = {}

    def work() -> "ej.Fit | ej.Posterior":
        if save and is_optimum:
            from epijax.inference.fits.replacing import check_replaceable

            check_replaceable(save, study, options)
        profiling = options if method == shared.Method.map else {**options, "method": "mle"}
        profiles.update({name: ej.profile(study, name, **profiling) for name in profile or ()})
        if not is_optimum:
            sizes: dict[str, Any] = {"chains": chains, "draws": draws, "warmup": warmup}
            try:
                return ej.sample(study, **options, **sizes, target_accept=target_accept, save=save)
            except KeyboardInterrupt:
                if save and method == shared.Method.nuts:
                    advice = "Repeat the command to go on from its last checkpoint, if any."
                    print(f"Interrupted. {advice}", file=sys.stderr)
                raise
        result = ej.fit(study, **options)
        if save:
            with holding(result):
                result.save(save)
        return result

    with outputs(as_json, report, csv) as show:
        study = shared.open_study(path, data)
        with stored(work, save, as_json) as result:
            extras = {"analysis": result.analysis()} if analysis else {}
            several = Several(result, **extras, profiles=Several(**profiles) if profiles else None)
            show(several, result)
            if report:
                from epijax.report.fitting import write_fit

                titled = [(f"Profile of {name}", value) for name, value in profiles.items()]
                write_fit(report, result, [*titled, *(("Thresholds", v) for v in extras.values())])
