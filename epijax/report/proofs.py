"""The report of `epijax prove`."""

from functools import partial
from pathlib import Path

from epijax.core.types import Overrides
from epijax.proofs.claims import STATEMENTS
from epijax.proofs.results import Proofs
from epijax.report.page import Picture, Section, model_section, write_page
from epijax.support.display import Block, Verbatim


def write_proofs(path: Path, proofs: Proofs, initial: Overrides) -> None:
    sections = [Section("Verdicts", proofs._summary())]
    for name, claim in proofs.items():
        if claim.verdict == "not_applicable":
            continue
        blocks: list[Block | Picture] = [f"Claim: {STATEMENTS[name]}", claim.reason]
        blocks.append(Verbatim("\n".join(claim._details())))
        if name in proofs._runnable and name.endswith("global"):
            blocks.append(Picture(partial(proofs.plot, claim=name), "The run from the witness."))
        sections.append(Section(f"{name}: {claim.verdict}", blocks))
    sections.append(model_section(proofs.model, proofs.params, initial))
    write_page(path, f"Proofs about {proofs.model.name}", sections)
