"""`epijax simulate`"""

import math
from pathlib import Path
from typing import Annotated

import typer

from epijax.cli.options import Json, ModelName, Report, Settings, split_settings, writable
from epijax.cli.output import announce, result_printer
from epijax.core.errors import ModelError

_MOST_TIMES = 10_000_000


def simulate(
    name: ModelName,
    until: Annotated[float, typer.Option(metavar="T", help="The last time; the first is 0.")],
    every: Annotated[float, typer.Option(metavar="DT", help="The time between outputs.")] = 1.0,
    settings: Settings = None,
    solver: Annotated[str, typer.Option(help="auto, explicit or implicit.")] = "auto",
    csv: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", callback=writable, help="Write the compartments."),
    ] = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Solve a model over time."""
    if not (0 < until < math.inf and 0 < every < math.inf):
        raise ModelError(f"--until and --every must be positive, not {until:g} and {every:g}.")
    if until / every > _MOST_TIMES:
        raise ModelError(f"That is more than {_MOST_TIMES:,} output times. Raise --every.")
    import numpy as np

    import epijax as ej
    from epijax.catalog.loading import load_model
    from epijax.core.files import write_csv

    with result_printer(as_json) as show:
        model = load_model(name)
        params, initial = split_settings(model, settings)
        ts = np.append(every * np.arange(math.ceil(until / every * (1 - 1e-12))), until)
        run = ej.simulate(model, ts, params=params, initial=initial, solver=solver)  # type: ignore[arg-type]
        show(run)
        if csv:
            frame = run.to_frame()
            write_csv(csv, ["t", *frame.columns], frame.itertuples())
            announce(csv)
        if report:
            from epijax.report.simulation import write_simulation

            write_simulation(report, run, params, initial)
            announce(report)
