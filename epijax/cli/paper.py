"""`epijax paper`"""

from pathlib import Path
from typing import Annotated

import typer

from epijax.cli.options import (
    Infected,
    Infections,
    Json,
    ModelName,
    Seed,
    Sets,
    open_model,
    parse_range,
    writable,
)
from epijax.cli.output import announce, outputs
from epijax.support.errors import warn


def paper(
    name: ModelName,
    out: Annotated[
        Path, typer.Option(metavar="OUT.tex", callback=writable, help="Write the paper here.")
    ],
    assume: Annotated[
        list[str] | None,
        typer.Option(metavar="RELATION", help="As for `epijax theorems`. Repeats."),
    ] = None,
    sets: Sets = None,
    infected: Infected = None,
    infections: Infections = None,
    vary: Annotated[
        str | None,
        typer.Option(metavar="NAME=LO:HI", help="The range of the bifurcation diagram."),
    ] = None,
    cycles: Annotated[bool, typer.Option(help="Follow the cycles born at Hopf points.")] = False,
    until: Annotated[
        float | None, typer.Option(metavar="T", help="When the simulations end.")
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="A last resort for each search for proofs.")
    ] = 600.0,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write a LaTeX paper: equations, R0, theorems with proofs, diagrams and simulations."""
    from epijax.report.paper.findings import findings_of
    from epijax.report.paper.source import write_paper

    varied = None if vary is None else parse_range(vary)
    with outputs(as_json, None) as show:
        found = findings_of(
            *open_model(name, sets, infected, infections),
            assume=assume,
            vary=varied,
            cycles=cycles,
            until=until,
            time_limit=time_limit,
            seed=seed,
        )
        written = write_paper(out, found)
        if as_json:
            warn(*written.warnings)
        show(written)
    announce(out)
