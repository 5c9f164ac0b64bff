"""`epijax prove`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epijax.cli.options import (
    Csv,
    Json,
    ModelName,
    Report,
    Seed,
    Settings,
    parse_range,
    split_settings,
)
from epijax.cli.output import announce, result_printer, write_table
from epijax.support.errors import ModelError, unknown_name

_FUNCTION = "FILE.py:NAME"


def prove(
    name: ModelName,
    settings: Settings = None,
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
        float, typer.Option(metavar="SECONDS", help="The limit on all exact algebra.")
    ] = 35.0,
    seed: Seed = 0,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Prove or refute well-posedness and global stability."""
    import epijax as ej
    from epijax.catalog.loading import load_model

    with result_printer(as_json) as show:
        model = load_model(name)
        params, initial = split_settings(model, settings)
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
        write_table(csv, proofs)
        if report:
            from epijax.report.proofs import write_proofs

            write_proofs(report, proofs, initial)
            announce(report)


def _function(flag: str, spec: str | None) -> Any:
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
