"""`epijax prove`"""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import epijax as ej
from epijax.cli.options import (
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
from epijax.cli.output import outputs
from epijax.support.errors import ModelError, unknown_name

_FUNCTION = "FILE.py:NAME"


def prove(
    name: ModelName,
    sets: Sets = None,
    infected: Infected = None,
    infections: Infections = None,
    lyapunov: Annotated[
        str | None,
        typer.Option(metavar=_FUNCTION, help="Decide the sign of V' for V(y, p) or V(y, p, e)."),
    ] = None,
    region: Annotated[
        str | None,
        typer.Option(metavar=_FUNCTION, help="Check the inequalities that region(y, p) returns."),
    ] = None,
    vary: Annotated[
        str | None,
        typer.Option(metavar="NAME=LO:HI", help="Find how far the disease-free proof reaches."),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="The processor time for all exact algebra.")
    ] = 35.0,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Prove or refute well-posedness and global stability."""
    with outputs(as_json, report, csv) as show:
        model, params, initial = open_model(name, sets, infected, infections)
        proofs = ej.prove(
            model,
            params=params,
            initial=initial,
            lyapunov=_function("--lyapunov", lyapunov),
            region=_function("--region", region),
            vary=None if vary is None else dict([parse_range(vary)]),
            time_limit=time_limit,
            seed=seed,
        )
        show(proofs)
        if report:
            from epijax.report.proofs import write_proofs

            write_proofs(report, proofs, initial)


def _function(flag: str, spec: str | None) -> Callable[..., Any] | None:
    if spec is None:
        return None
    from epijax.catalog.loading import run_file

    file, _, name = spec.rpartition(":")
    if not Path(file).is_file():
        raise ModelError(f"{flag} {spec} names no file. Write {flag} path/to/file.py:name.")
    functions = {key: value for key, value in run_file(Path(file)).items() if callable(value)}
    if name not in functions:
        raise ModelError(f"In {file}: {unknown_name('function', name, functions)}")
    return functions[name]
