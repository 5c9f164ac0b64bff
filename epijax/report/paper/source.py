"""The whole paper, in the order in which such papers are written."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import epijax
from epijax.proofs.theorems.formulas import equation
from epijax.report.paper import figure_sections, standing, threshold_sections
from epijax.report.paper.document import Document, listed, status
from epijax.report.paper.findings import Findings
from epijax.report.paper.model_section import model_section
from epijax.report.paper.plots import PALETTE
from epijax.report.paper.text import declarations, escape, unsettable
from epijax.report.paper.theorem_sections import TITLES, state_theorems
from epijax.support.display import Block, Result, Table
from epijax.support.files import write_text

_MARKS = (
    rf"\paragraph{{How to read the marks.}} {status('proved')} is a theorem for all parameters",
    "that meet its hypotheses. A separate checker has accepted its certificate, in exact",
    rf"arithmetic. {status('derived')} is a formula from computer algebra, which that checker has",
    rf"not necessarily seen. {status('numerical')} is a computation at particular values, and no",
    rf"proof. {status('open')} was not decided in general, and may be false.",
)
_LACKING = (
    "The standard fonts of pdflatex lack some characters of the model's text, such as Chinese "
    "ones. They are kept in the source and printed as code points. A name with one has a "
    "stand-in symbol in the formulas."
)


@dataclass(repr=False)
class Paper(Result):
    """What was written: each claim's verdict for all parameters, and what is left `open`."""

    model: str
    path: Path
    r0: float | None
    claims: dict[str, dict[str, str | None]]
    open: list[str]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"path": str(self.path), "warnings": list(self.warnings)}

    def _blocks(self) -> list[Block]:
        rows = [
            (name, one["verdict"], one["condition"] or one["reason"])
            for name, one in self.claims.items()
        ]
        return [Table(f"Theorems in the paper on {self.model}", ("claim", "verdict", "when"), rows)]


def write_paper(path: Path, found: Findings) -> Paper:
    source, warnings = source_of(found)
    write_text(path, source)
    claims = {
        name: {"verdict": one.verdict, "condition": one.condition, "reason": one.reason}
        for name, one in found.theorems.items()
    }
    return Paper(
        found.model.name, path, found.r0, claims, standing.open_claims(found), tuple(warnings)
    )


def source_of(found: Findings) -> tuple[str, list[str]]:
    """The LaTeX, and the warnings that it carries."""
    doc = Document(found)
    model_section(doc, found)
    notation = len(doc.parts)
    doc.section("The invariant region")
    state_theorems(doc, found, ["nonnegative", "bounded"])
    threshold_sections.r0_section(doc, found)
    threshold_sections.equilibria_section(doc, found)
    doc.section("Global dynamics")
    state_theorems(doc, found, [*TITLES][2:])
    standing.at_the_values(doc, found)
    threshold_sections.direction_section(doc, found)
    threshold_sections.elasticity_section(doc, found)
    figure_sections.diagram_section(doc, found)
    figure_sections.simulation_section(doc, found)
    standing.open_section(doc, found)
    standing.cited_section(doc, found)
    if sums := [equation(*pair) for pair in doc.shorthand.definitions.items()]:
        lead = r"\paragraph{Notation.} To keep formulas short, we write"
        doc.parts.insert(notation, f"{lead}\n{doc.displays(sums)}")

    title = rf"\title{{Analysis of the epidemic model {escape(found.model.name)}}}"
    warnings = found.warnings + standing.outside_assumptions(found)
    warnings += standing.contradictions(found)
    warnings += [_LACKING] * bool(unsettable("".join([title, *doc.parts])))
    front = [title, r"\author{}\date{}\maketitle", *_abstract(doc, found), *_MARKS]
    if warnings:
        items = (rf"\item {doc.prose(warning)}" for warning in warnings)
        front += [r"\paragraph{Warnings.}", r"\begin{itemize}", *items, r"\end{itemize}"]
    body = "\n\n".join([r"\begin{document}", "\n".join(front), *doc.parts, r"\end{document}"])
    preamble = resources.files(__package__).joinpath("preamble.tex").read_text("utf-8")
    credit = f"% Written by epijax {epijax.__version__}. Run pdflatex twice, for the references."
    return "\n".join([credit, preamble + PALETTE, declarations(body), body, ""]), warnings


def _abstract(doc: Document, found: Findings) -> list[str]:
    count, unsettled = len(found.model.compartments), standing.open_claims(found)
    lines = [f"We analyse an epidemic model with {count} compartment{'s' * (count > 1)}."]
    if found.theorems.formulas.r0 is not None:
        lines.append("We derive its basic reproduction number in closed form.")
    proved = [claim for claim in TITLES if found.theorems[claim].verdict == "proved"]
    groups = {
        "Under stated assumptions, and on the proper side of any threshold, we prove {}.": [
            claim for claim in proved if claim not in unsettled
        ],
        "We give sufficient conditions for {}.": [claim for claim in proved if claim in unsettled],
        "We have no general theorem on {}.": [claim for claim in unsettled if claim not in proved],
    }
    for sentence, claims in groups.items():
        lines += [sentence.format(listed(TITLES[c].lower() for c in claims))] if claims else []
    if found.analysis and (working := found.analysis.next_generation) and found.r0 is not None:
        lines.append(doc.prose(f"At the given values, {working._headline()[0]}."))
    if found.analysis and (direction := found.analysis.bifurcation):
        lines.append(f"Numerically, the bifurcation at the threshold is {direction.direction}.")
    return [r"\begin{abstract}", *lines, r"\end{abstract}"]
