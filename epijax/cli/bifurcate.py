"""`epijax bifurcate`"""

from typing import Annotated, Any

import typer

import epijax as ej
from epijax.cli.options import (
    At,
    Csv,
    Infected,
    Infections,
    Json,
    ModelName,
    Report,
    Seed,
    Sets,
    open_model,
    parse_range,
)
from epijax.cli.output import outputs, warnings_in_results
from epijax.support.errors import ModelError


def bifurcate(
    name: ModelName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=LO:HI", help="A parameter's range. A second maps the regimes."),
    ],
    sets: Sets = None,
    infected: Infected = None,
    infections: Infections = None,
    cycles: Annotated[
        bool, typer.Option(help="Follow the cycles born at Hopf points or by period doubling.")
    ] = True,
    periods: Annotated[
        int, typer.Option(help="Also seek forced orbits of up to so many periods.")
    ] = 1,
    at: At = None,
    r0_axis: Annotated[
        bool, typer.Option("--r0-axis", help="In the report, draw R0 for the first parameter.")
    ] = False,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Follow equilibria and cycles as a parameter varies, or map the regimes of two."""
    ranges = dict(map(parse_range, vary))
    if len(vary) > 2 or len(ranges) < len(vary):
        raise ModelError("Give --vary once, or twice with two different parameters.")
    if len(ranges) == 2 and periods != 1:
        raise ModelError("--periods belongs to a diagram in one parameter. Give --vary once.")

    with outputs(as_json, report, csv) as show:
        model, params, initial = open_model(name, sets, infected, infections)
        options: dict[str, Any] = {"params": params, "initial": initial, "at": at, "seed": seed}
        with warnings_in_results(as_json):
            result = (
                ej.regimes(model, ranges, **options)
                if len(ranges) == 2
                else ej.bifurcation(
                    model, *ranges.popitem(), cycles=cycles, periods=periods, **options
                )
            )
        show(result)
        if report:
            from epijax.report.bifurcation import write_bifurcation

            write_bifurcation(report, result, params, initial, r0_axis)
