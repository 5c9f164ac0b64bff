"""`epijax analyze`"""

from typing import Annotated

import typer

import epijax as ej
from epijax.cli.options import At, Csv, Json, ModelName, Report, Seed, Sets, open_model
from epijax.cli.output import Several, outputs


def analyze(
    name: ModelName,
    sets: Sets = None,
    at: At = None,
    thresholds: Annotated[
        list[str] | None,
        typer.Option(
            "--threshold",
            metavar="NAME",
            help="Find this parameter's value at R0 = 1. Repeats. By default all, where quick.",
        ),
    ] = None,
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

    with outputs(as_json, report, csv) as show:
        model, params, initial = open_model(name, sets)
        analysis = ej.analyze(
            model, params=params, initial=initial, at=at, thresholds=thresholds or None, seed=seed
        )
        forms = ej.closed_forms(model, params=params, initial=initial) if closed_forms else None
        show(Several(analysis, closed_forms=forms), analysis)
        if report:
            from epijax.report.analysis import write_analysis

            write_analysis(report, analysis, forms, params, initial)
