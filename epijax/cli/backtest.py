"""`epijax backtest`"""

from typing import Annotated

import typer

import epijax as ej
from epijax.cli import study_options as shared
from epijax.cli.options import Csv, Json, Report, Seed
from epijax.cli.output import outputs, warnings_in_results


def backtest(
    path: shared.StudyFile,
    horizon: shared.Horizon,
    origins: Annotated[int, typer.Option(min=1, help="How many past dates to forecast from.")] = 5,
    every: Annotated[
        int | None, typer.Option(min=1, metavar="ROWS", help="Between origins [default: horizon].")
    ] = None,
    method: Annotated[str, typer.Option(help="nuts, or the quicker laplace.")] = "nuts",
    data: shared.DataFiles = None,
    chains: shared.Chains = 4,
    draws: shared.Draws = 1000,
    warmup: shared.Warmup = 1000,
    target_accept: shared.TargetAccept = None,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Score a study's forecasts from past dates, beside a flat baseline."""
    with outputs(as_json, report, csv) as show:
        study = shared.open_study(path, data)
        with warnings_in_results(as_json):
            result = ej.backtest(
                study, horizon, origins=origins, every=every, seed=seed, method=method,
                chains=chains, draws=draws, warmup=warmup, target_accept=target_accept,
            )  # fmt: skip
        show(result)
        if report:
            from epijax.report.fitting import write_results

            write_results(report, study, [("Backtest", result)])
