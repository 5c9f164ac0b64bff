"""`epijax bifurcate`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epijax.cli.options import (
    Json,
    ModelName,
    Report,
    Seed,
    Settings,
    parse_range,
    split_settings,
    writable,
)
from epijax.cli.output import announce, result_printer, warnings_in_results
from epijax.core.errors import ModelError


def bifurcate(
    name: ModelName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=LO:HI", help="A parameter's range. A second maps the regimes."),
    ],
    settings: Settings = None,
    cycles: Annotated[bool, typer.Option(help="Follow the cycles born at Hopf points.")] = True,
    at: Annotated[
        float | None, typer.Option(metavar="T", help="Freeze rates that vary in time at T.")
    ] = None,
    r0_axis: Annotated[
        bool, typer.Option("--r0-axis", help="In the report, draw R0 for the first parameter.")
    ] = False,
    seed: Seed = 0,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", callback=writable, help="Write the branches or the map."),
    ] = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Follow equilibria and cycles as a parameter varies, or map the regimes of two."""
    ranges = dict(map(parse_range, vary))
    if len(vary) > 2 or len(ranges) < len(vary):
        raise ModelError("Give --vary once, or twice with two different parameters.")
    import epijax as ej
    from epijax.catalog.loading import load_model
    from epijax.core.files import write_csv

    with result_printer(as_json) as show:
        model = load_model(name)
        params, initial = split_settings(model, settings)
        options: Any = {
            "params": params,
            "initial": initial,
            "at": at,
            "seed": seed,
            "progress": True,
        }
        with warnings_in_results(as_json):
            result = (
                ej.regimes(model, ranges, **options)
                if len(ranges) == 2
                else ej.bifurcation(model, *ranges.popitem(), cycles=cycles, **options)
            )
        show(result)
        if csv:
            frame = result.to_frame()
            write_csv(csv, list(frame.columns), frame.itertuples(index=False))
            announce(csv)
        if report:
            from epijax.report.bifurcation import write_bifurcation

            write_bifurcation(report, result, params, initial, r0_axis)
            announce(report)
