"""`epijax analyze`"""

import re
from typing import Annotated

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
)
from epijax.cli.output import Several, outputs, warnings_in_results


def analyze(
    name: ModelName,
    sets: Sets = None,
    infected: Infected = None,
    infections: Infections = None,
    at: At = None,
    thresholds: Annotated[
        list[str] | None,
        typer.Option(
            "--threshold",
            metavar="NAME",
            help="Find this parameter's value at R0 = 1. Repeats. By default all, where quick.",
        ),
    ] = None,
    invader: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="Add the invasion number of the strain in these compartments."
        ),
    ] = None,
    types: Annotated[
        list[str] | None,
        typer.Option(
            "--type",
            metavar="A,B",
            help="Add the type reproduction number and critical coverage of these compartments.",
        ),
    ] = None,
    final_size: Annotated[
        bool, typer.Option("--final-size", help="Add the share that is ever infected.")
    ] = False,
    closed_forms: Annotated[bool, typer.Option(help="Derive formulas as well as numbers.")] = True,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """R0, its elasticities and thresholds, every equilibrium, and closed forms."""
    if closed_forms:
        from epijax.symbolic.worker import warm_up

        warm_up()

    from epijax.analysis.overview import default_instant
    from epijax.support.display import Result

    with outputs(as_json, report, csv) as show:
        model, params, initial = open_model(name, sets, infected, infections)
        asked: dict[str, Result] = {}
        with warnings_in_results(as_json):
            # As in the analysis, rates that vary without a period are frozen at 0 by default.
            when = default_instant(model, params, at)
            if invader:
                asked["invasion_number"] = ej.invasion_number(
                    model, _names(invader), params=params, initial=initial, at=when
                )
            if types:
                asked["type_reproduction_number"] = ej.type_reproduction_number(
                    model, _names(types), params=params, initial=initial, at=when
                )
        if final_size:
            asked["final_size"] = ej.final_size(model, params=params, initial=initial)
        analysis = ej.analyze(
            model, params=params, initial=initial, at=at, thresholds=thresholds or None, seed=seed
        )
        forms = ej.closed_forms(model, params=params, initial=initial) if closed_forms else None
        show(Several(analysis, **asked, closed_forms=forms), analysis)
        if report:
            from epijax.report.analysis import write_analysis

            further = Several(**asked)._blocks()
            write_analysis(report, analysis, forms, params, initial, further)


def _names(lists: list[str]) -> list[str]:
    """Split at the commas that are outside brackets, as in `E[child, north],I`."""
    return [name.strip() for text in lists for name in re.split(r",(?![^\[]*\])", text)]
