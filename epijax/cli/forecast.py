"""`epijax forecast`"""

from typing import Annotated

import typer

import epijax as ej
from epijax.cli.options import Csv, Json, Report, Seed
from epijax.cli.output import outputs
from epijax.cli.study_options import Horizon, OtherModel, SavedFit


def forecast(
    path: SavedFit,
    horizon: Horizon,
    location: Annotated[str | None, typer.Option(help="The hubverse location column.")] = None,
    reference_date: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Where horizon 0 ends [default: the data's last day]."),
    ] = None,
    model: OtherModel = None,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Forecast from a saved fit."""
    with outputs(as_json, report, csv) as show:
        fit = ej.load(path, model=model)
        result = ej.forecast(
            fit, horizon, location=location, reference_date=reference_date, seed=seed
        )
        show(result)
        if report:
            from epijax.report.fitting import write_results

            write_results(report, fit.study, [("Forecast", result)])
