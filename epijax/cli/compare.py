"""`epijax compare`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epijax.cli.options import Json
from epijax.cli.output import result_printer


def compare(
    paths: Annotated[
        list[Path], typer.Argument(metavar="FIT.nc...", help="Saved posteriors of the same data.")
    ],
    as_json: Json = False,
) -> None:
    """Rank saved fits by how well they predict left-out data."""
    import epijax as ej

    with result_printer(as_json) as show:
        fits: dict[str, Any] = {str(path): ej.load(path) for path in paths}
        show(ej.compare_fits(fits))
