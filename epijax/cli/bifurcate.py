"""`epijax bifurcate`"""

from typing import Annotated, Any

import typer

from epijax.cli.options import (
    At,
    Csv,
    Json,
    ModelName,
    Report,
    Seed,
    Settings,
    parse_range,
    split_settings,
)
from epijax.cli.output import announce, result_printer, warnings_in_results, write_table
from epijax.support.errors import ModelError


def bifurcate(
    name: ModelName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=LO:HI", help="A parameter's range. A second maps the regimes."),
    ],
    settings: Settings = None,
    cycles: Annotated[bool, typer.Option(help="Follow the cycles born at Hopf points.")] = True,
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
    import epijax as ej
    from epijax.catalog.loading import load_model

    with result_printer(as_json) as show:
        model = load_model(name)
        params, initial = split_settings(model, settings)
        options: Any = {"params": params, "initial": initial, "at": at, "seed": seed}
        with warnings_in_results(as_json):
            result = (
                ej.regimes(model, ranges, **options)
                if len(ranges) == 2
                else ej.bifurcation(model, *ranges.popitem(), cycles=cycles, **options)
            )
        show(result)
        write_table(csv, result)
        if report:
            from epijax.report.bifurcation import write_bifurcation

            write_bifurcation(report, result, params, initial, r0_axis)
            announce(report)
