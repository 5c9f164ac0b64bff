"""`epijax backtest`"""

from typing import Annotated

import typer

from epijax.cli.options import Csv, Json, Report, Seed
from epijax.cli.output import announce, result_printer, warnings_in_results, write_table
from epijax.cli.study_options import (
    Chains,
    DataFiles,
    Draws,
    Horizon,
    StudyFile,
    TargetAccept,
    Warmup,
    open_study,
)


def backtest(
    path: StudyFile,
    horizon: Horizon,
    origins: Annotated[int, typer.Option(min=1, help="How many past dates to forecast from.")] = 5,
    every: Annotated[
        int | None, typer.Option(min=1, metavar="ROWS", help="Between origins [default: horizon].")
    ] = None,
    method: Annotated[str, typer.Option(help="nuts, or the quicker laplace.")] = "nuts",
    data: DataFiles = None,
    chains: Chains = 4,
    draws: Draws = 1000,
    warmup: Warmup = 1000,
    target_accept: TargetAccept = None,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Score a study's forecasts from past dates, beside a flat baseline."""
    import epijax as ej

    with result_printer(as_json) as show:
        study = open_study(path, data)
        with warnings_in_results(as_json):
            result = ej.backtest(
                study, horizon, origins=origins, every=every, seed=seed, method=method,
                chains=chains, draws=draws, warmup=warmup, target_accept=target_accept,
            )  # fmt: skip
        show(result)
        write_table(csv, result)
        if report:
            from epijax.report.fitting import write_results

            write_results(report, study, [("Backtest", result)])
            announce(report)
