"""`epijax theorems`"""

from pathlib import Path
from typing import Annotated

import typer

from epijax.cli.options import (
    Csv,
    Infected,
    Infections,
    Json,
    ModelName,
    Report,
    Sets,
    open_model,
    writable,
)
from epijax.cli.output import announce, outputs, warnings_in_results


def theorems(
    name: ModelName,
    assume: Annotated[
        list[str] | None,
        typer.Option(metavar="RELATION", help='Such as "gamma = 0" or "B < mu". Repeats.'),
    ] = None,
    certificate: Annotated[
        Path | None,
        typer.Option(
            "--certificate",
            "--out",
            metavar="OUT.json",
            callback=writable,
            help="Write the proofs, for `epijax verify`.",
        ),
    ] = None,
    sets: Sets = None,
    infected: Infected = None,
    infections: Infections = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="A last resort: work is bounded by counts.")
    ] = 600.0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Prove threshold theorems for all parameters."""
    import epijax as ej

    with outputs(as_json, report, csv) as show:
        model, params, initial = open_model(name, sets, infected, infections)
        with warnings_in_results(as_json):
            found = ej.theorems(
                model, assume=assume, params=params, initial=initial, time_limit=time_limit
            )
        show(found)
        if report:
            from epijax.report.theorems import write_theorems

            write_theorems(report, found, params, initial)
        if certificate:
            found.save_certificate(certificate)
            announce(certificate)
