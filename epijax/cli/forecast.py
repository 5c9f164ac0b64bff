"""`epijax forecast`"""

from typing import Annotated

import typer

from epijax.cli.options import Csv, Json, Report, Seed
from epijax.cli.output import announce, result_printer, write_table
from epijax.cli.study_options import Horizon, OtherModel, SavedFit


def forecast(
    path: SavedFit,
    horizon: Horizon,
    location: Annotated[str | None, typer.Option(help="The hubverse location column.")] = None,
    model: OtherModel = None,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Forecast from a saved fit."""
    import epijax as ej

    with result_printer(as_json) as show:
        fit = ej.load(path, model=model)
        result = ej.forecast(fit, horizon, location=location, seed=seed)
        show(result)
        write_table(csv, result)
        if report:
            from epijax.report.fitting import write_results

            write_results(report, fit.study, [("Forecast", result)])
            announce(report)
