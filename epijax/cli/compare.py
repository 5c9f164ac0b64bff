"""`epijax compare`"""

from pathlib import Path
from typing import Annotated, Any

import typer

import epijax as ej
from epijax.cli.options import Csv, Json, Report
from epijax.cli.output import outputs
from epijax.cli.study_options import OtherModel


def compare(
    paths: Annotated[
        list[Path], typer.Argument(metavar="FIT.nc...", help="Saved posteriors of the same data.")
    ],
    model: OtherModel = None,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Rank saved fits by how well they predict left-out data."""
    with outputs(as_json, report, csv) as show:
        fits: dict[str, Any] = {str(path): ej.load(path, model=model) for path in paths}
        result = ej.compare_fits(fits)
        show(result)
        if report:
            from epijax.report.fitting import write_result

            write_result(report, "Comparison of fits", result)
