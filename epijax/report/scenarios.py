"""The report of a comparison of scenarios."""

from pathlib import Path

from epijax.core.types import Overrides
from epijax.interventions.scenarios.result import Scenarios
from epijax.report.page import Picture, Section, model_section, write_page
from epijax.support.display import Verbatim, blocks_of


def write_scenarios(
    path: Path, result: Scenarios, text: str, values: tuple[Overrides, Overrides] | None
) -> None:
    """`text` is the file's. `values` are `params` and `initial`, or None where a fit gave them."""
    model = result.model
    about, *tables = blocks_of(result)
    picture = Picture(result.plot, "Each scenario over time, and the cases that it averts.")
    fitted = (model.params, model.compartments)
    sections = [
        Section("Outcomes", [about, picture, *tables]),
        Section("Scenarios", [Verbatim(text)]),
        model_section(model, *values) if values else model_section(model, estimated=fitted),
    ]
    write_page(path, f"Scenarios for {model.name}", sections)
