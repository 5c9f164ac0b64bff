"""The report of a threshold analysis."""

from collections.abc import Sequence
from pathlib import Path

from epijax.analysis.equilibria.result import Equilibria
from epijax.analysis.overview import Analysis
from epijax.core.types import Overrides
from epijax.report.page import Picture, Section, model_section, write_page
from epijax.support.display import Block, Result, blocks_of


def write_analysis(
    path: Path,
    analysis: Analysis,
    forms: Result | None,
    params: Overrides,
    initial: Overrides,
    further: Sequence[Block] = (),
) -> None:
    """`further` is what was asked for beside the analysis, such as an invasion number."""
    working, found = analysis.next_generation, analysis.equilibria
    threshold: list[Block | Picture] = [*working._details()] if working else []
    if working and working.orbit and not working.orbit.is_constant:
        threshold.append(Picture(working.orbit.plot, "The disease-free state over one period."))
    sensitivity: list[Block | Picture] = [*analysis._sensitivity()]
    if analysis.elasticities:
        caption = "The percentage change in R0 for a rise of 1% in each parameter."
        sensitivity.insert(0, Picture(analysis.plot, caption))
    steady: list[Block | Picture] = [*analysis._steady_states()]
    if found and isinstance(found, Equilibria):
        steady.append(
            Picture(found.plot, "Eigenvalues. Any in the shaded half makes a state unstable.")
        )
    sections = [
        Section("Summary", analysis._summary()),
        Section("Invasion, control and final size", [*further]),
        Section("Sensitivity of R0", sensitivity),
        Section("Equilibria", steady),
        Section("How R0 was found", threshold),
        Section("Closed forms", blocks_of(forms) if forms else []),
        model_section(analysis.model, params, initial),
    ]
    write_page(path, f"Analysis of {analysis.model.name}", [s for s in sections if s.blocks])
