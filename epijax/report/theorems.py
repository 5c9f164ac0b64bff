"""The report of `epijax theorems`."""

from pathlib import Path

from epijax.core.types import Overrides
from epijax.proofs.theorems.results import Theorems
from epijax.report.page import Section, model_section, write_page
from epijax.support.display import Verbatim


def write_theorems(path: Path, found: Theorems, params: Overrides, initial: Overrides) -> None:
    sections = [Section("Verdicts", found._summary())]
    for heading, lines in found._sections():
        title, *statement = heading.split(": ", 1)
        sections.append(Section(title, [*statement, Verbatim("\n".join(lines))]))
    sections.append(model_section(found.model, params, initial))
    write_page(path, f"Theorems about {found.model.name}", sections)
