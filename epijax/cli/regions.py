"""`epijax regions`"""

import csv
import functools
from pathlib import Path
from typing import Annotated, Any

import typer

import epijax as ej
from epijax.cli import study_options as shared
from epijax.cli.options import Json, Report, Seed
from epijax.cli.output import outputs, stored


def regions(
    path: shared.StudyFile,
    each: Annotated[
        str,
        typer.Option(metavar="COLUMN[=A,B,...]", help="Fit each value of this column, or these."),
    ],
    folder: Annotated[
        Path,
        typer.Option(
            "--folder", metavar="FOLDER", help="For the fits and summary.csv. A rerun resumes."
        ),
    ],
    values: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Each region's own parameters and starting values."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")
    ] = None,
    method: Annotated[shared.Method, typer.Option(help="As in `epijax fit`.")] = shared.Method.nuts,
    data: shared.DataFiles = None,
    chains: shared.Chains = 4,
    draws: shared.Draws = 1000,
    warmup: shared.Warmup = 1000,
    target_accept: shared.TargetAccept = None,
    starts: shared.Starts = 8,
    seed: Seed = 0,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Fit one study to each region of its data. Exits with 1 if any region fails."""
    column, equals, listed = each.partition("=")
    options: dict[str, Any] = {"method": method.value, "starts": starts, "seed": seed}
    if method in (shared.Method.nuts, shared.Method.laplace):
        options |= {"chains": chains, "draws": draws, "warmup": warmup}
        options |= {"target_accept": target_accept}
    work = functools.partial(
        ej.fit_regions,
        path,
        column.strip(),
        folder=folder,
        regions=next(csv.reader([listed], skipinitialspace=True)) if equals else None,
        values=values,
        data=shared.data_files(data),
        scheduler=scheduler,
        **options,
    )
    with outputs(as_json, report) as show, stored(work, folder / "summary.csv", as_json) as fits:
        show(fits)
        if report:
            from epijax.report.fitting import write_result

            write_result(report, f"Fits for each {column.strip()}", fits)
    if fits.failures:
        raise typer.Exit(1)
