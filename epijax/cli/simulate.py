"""`epijax simulate`"""

import math
from typing import Annotated

import typer

import epijax as ej
from epijax.cli.options import Csv, Infected, Infections, Json, ModelName, Report, Sets, open_model
from epijax.cli.output import outputs
from epijax.support.errors import ModelError

_MOST_TIMES = 10_000_000


def simulate(
    name: ModelName,
    until: Annotated[float, typer.Option(metavar="T", help="The last time; the first is 0.")],
    every: Annotated[float, typer.Option(metavar="DT", help="The time between outputs.")] = 1.0,
    sets: Sets = None,
    infected: Infected = None,
    infections: Infections = None,
    solver: Annotated[str, typer.Option(help="auto, explicit or implicit.")] = "auto",
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Solve a model over time."""
    if not (0 < until < math.inf and 0 < every < math.inf):
        raise ModelError(f"--until and --every must be positive, not {until:g} and {every:g}.")
    if until / every > _MOST_TIMES:
        raise ModelError(f"That is more than {_MOST_TIMES:,} output times. Raise --every.")

    from epijax.solvers.times import even_times

    with outputs(as_json, report, csv) as show:
        model, params, initial = open_model(name, sets, infected, infections)
        ts = even_times(0.0, until, every)
        run = ej.simulate(model, ts, params=params, initial=initial, solver=solver)  # type: ignore[arg-type]
        show(run)
        if report:
            from epijax.report.simulation import write_simulation

            write_simulation(report, run, params, initial)
