"""`epijax models`"""

from typing import Annotated

import typer

from epijax.cli.options import Infected, Infections, Json, Report, named_model
from epijax.cli.output import outputs


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Show this one's flows and parameters.")
    ] = None,
    infected: Infected = None,
    infections: Infections = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """List the catalog, or describe one model."""
    from epijax.catalog.listing import Listing

    with outputs(as_json, report) as show:
        chosen = [named_model(name, infected, infections)] if name else Listing().models
        show(chosen[0] if name else Listing())
        if report:
            from epijax.report.page import Section, model_section, write_page

            sections = [Section(model.name, model_section(model).blocks) for model in chosen]
            write_page(report, chosen[0].name if name else "The model catalog", sections)
