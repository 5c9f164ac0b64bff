"""`epijax regions`"""

import csv
from pathlib import Path
from typing import Annotated, Any

import typer

from epijax.cli.options import Json, Report, Seed
from epijax.cli.output import announce, result_printer, warnings_in_results
from epijax.cli.study_options import (
    Chains,
    DataFiles,
    Draws,
    Method,
    Starts,
    StudyFile,
    TargetAccept,
    Warmup,
    data_files,
)


def regions(
    path: StudyFile,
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
    method: Annotated[Method, typer.Option(help="As in `epijax fit`.")] = Method.nuts,
    data: DataFiles = None,
    chains: Chains = 4,
    draws: Draws = 1000,
    warmup: Warmup = 1000,
    target_accept: TargetAccept = None,
    starts: Starts = 8,
    seed: Seed = 0,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Fit one study to each region of its data. Exits with 1 if any region fails."""
    import epijax as ej

    column, equals, listed = each.partition("=")
    options: dict[str, Any] = {"method": method.value, "starts": starts, "seed": seed}
    if method in (Method.nuts, Method.laplace):
        options |= {"chains": chains, "draws": draws, "warmup": warmup}
        options |= {"target_accept": target_accept}
    with result_printer(as_json) as show:
        with warnings_in_results(as_json):
            fits = ej.fit_regions(
                path,
                column.strip(),
                folder=folder,
                regions=next(csv.reader([listed], skipinitialspace=True)) if equals else None,
                values=values,
                data=data_files(data),
                scheduler=scheduler,
                **options,
            )
        announce(folder / "summary.csv")
        show(fits)
        if report:
            from epijax.report.fitting import write_result

            write_result(report, f"Fits for each {column.strip()}", fits)
            announce(report)
    if fits.failures:
        raise typer.Exit(1)
