"""Theorems with their proofs."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy.core.relational import Relational

from epijax.core.model import system_of
from epijax.proofs.checker.statements import theorem_lines
from epijax.proofs.theorems.formulas import R0, gap_of
from epijax.proofs.theorems.records import Case
from epijax.report.paper.document import Document, listed, status
from epijax.report.paper.findings import Findings
from epijax.report.paper.model_section import fixed_values
from epijax.symbolic.rationals import exact

TITLES = {
    "nonnegative": "Non-negativity",
    "bounded": "Boundedness",
    "disease_free_global": "Global stability of the disease-free state",
    "extinction": "Extinction",
    "persistence": "Uniform persistence",
    "endemic_global": "Global stability of the endemic state",
    "endemic_local": "Local stability of the endemic state",
}
_FOLLOWS_FROM = {"extinction": "disease_free_global", "endemic_local": "endemic_global"}
_AT_THE_THRESHOLD = 1e-6


def cases_of(found: Findings, claim: str) -> list[Case]:
    return [*found.theorems[claim].cases, *found.theorems[claim].further_cases]


def state_theorems(doc: Document, found: Findings, claims: Sequence[str]) -> None:
    """A claim that a stronger theorem gives, under the same hypotheses, is not proved again."""
    reasons = set()
    for claim in claims:
        theorem = found.theorems[claim]
        stronger = _FOLLOWS_FROM.get(claim, "")
        known = [*map(_hypotheses, cases_of(found, stronger))] if stronger else []
        implied = []
        for k, case in enumerate(cases_of(found, claim)):
            if _hypotheses(case) in known:
                implied.append(rf"\ref{{{stronger}:{known.index(_hypotheses(case))}}}")
            else:
                _theorem(doc, found, claim, case, f"{claim}:{k}")
        if implied:
            source = f"Theorem{'s' * (len(implied) > 1)}~{listed(implied)}"
            doc.add(f"{TITLES[claim]} follows from {source}, under the same hypotheses.")
        if theorem.verdict != "proved" and theorem.reason not in reasons:
            reasons.add(theorem.reason)
            alike = [c for c in claims if found.theorems[c].reason == theorem.reason]
            subject = listed(TITLES[c].lower() for c in alike)
            if theorem.verdict == "not_applicable":
                doc.add(f"The question of {subject} does not arise.", doc.prose(theorem.reason))
            else:
                opening = f"{status('open')} We have no general theorem on {subject}."
                doc.add(opening, r"Section~\ref{open} says why.")


def _hypotheses(case: Case) -> tuple[frozenset[Relational], ...]:
    return tuple(map(frozenset, (case.assumptions, case.condition, case.starts)))


def _theorem(doc: Document, found: Findings, claim: str, case: Case, label: str) -> None:
    standing = found.theorems.formulas.assumptions
    dropped = [doc.math(r) for r in standing if r not in case.assumptions]
    zeros = [r.lhs >= 0 for r in case.condition if r.is_Equality and r.rhs == 0]
    added = [r for r in case.assumptions if r not in (*standing, *zeros)]
    opening = "Assume (H)" + (f" without {listed(dropped)}" if dropped else "")
    needs = [*dict.fromkeys([*fixed_values(found), *added, *case.condition])]
    short = [doc.math(r) for r in needs if doc.is_inline(r)]
    long = [r for r in needs if not doc.is_inline(r)] + _definitions(case)
    if long:
        lead = f"{opening}, and let {listed([*short, ''])}".rstrip()
        lines = [lead, doc.display(long, in_full=True)]
    else:
        lines = [f"{opening}, and let {listed(short)}." if short else f"{opening}."]
    if case in found.theorems[claim].further_cases and sympy.Tuple(*case.condition).has(R0):
        # Section 3 is about (H), so this theorem's R0 comes from its certificate.
        formulas = [line for line in theorem_lines(case.certificate) if line.startswith("Formula")]
        lines += [doc.prose(f"Here {line.removeprefix('Formula: ')}.") for line in formulas]
    if case.starts:
        lines.append(f"Consider only the starts with {listed(map(doc.math, case.starts))}.")
    # In the checker's words, since that is what it accepted.
    meaning = theorem_lines(case.certificate)[0]
    if claim == "nonnegative":
        within = " and within that set" * bool(case.starts)
        meaning = f"Solutions stay non-negative{within}, for as long as they exist."
    is_plain = case.method.lower() == TITLES[claim].lower()
    method = "" if is_plain else f"[Proof, by {doc.prose(case.method)}]"
    doc.add(
        rf"\begin{{theorem}}[{TITLES[claim]}]\label{{{label}}} {status('proved')}",
        *lines,
        doc.prose(meaning),
        r"\end{theorem}",
        rf"\begin{{proof}}{method}",
        _closed(doc.steps(case.steps)),
        r"\end{proof}",
    )
    holds = applies(found, case)
    if holds is not None and (needs or not holds):
        verb = "meet" if holds else "do not meet"
        doc.add(rf"The values of Table~\ref{{values}} {verb} these hypotheses.")


def _definitions(case: Case) -> list[Relational]:
    """Of the quantities that the condition names and the proof introduces."""
    named = sympy.Tuple(*case.condition).free_symbols - {R0}
    named -= sympy.Tuple(*case.assumptions).free_symbols
    named -= {r.lhs for r in case.condition if r.is_Equality}
    shown = [step.formula for step in case.steps if isinstance(step.formula, sympy.Eq)]
    return [formula for formula in shown if formula.lhs in named]


def _closed(proof: str) -> str:
    """If the proof ends in a display, so that its box is not alone on a line."""
    for ending in (r" \]", "\n\\end{align*}"):
        if proof.endswith(ending):
            return proof.removesuffix(ending) + r" \qedhere" + ending
    return proof


def applies(found: Findings, case: Case) -> bool | None:
    """Whether the given values meet its hypotheses, or None if that cannot be told."""
    point = dict(found.symbols.values)
    start = system_of(found.model).resolve(found.params, found.initial)[1]
    entries = np.concatenate([np.ravel(part) for part in start.values()])
    state = dict(zip(found.symbols.equations, map(exact, entries), strict=False))
    point |= {name: form.xreplace(state) for name, form in found.theorems.formulas.totals.items()}
    if found.r0 is not None and abs(found.r0 - 1) > _AT_THE_THRESHOLD:
        point[R0] = exact(found.r0)
    point |= {one.lhs: one.rhs.xreplace(point) for one in _definitions(case)}
    gaps = [(r, gap_of(r).xreplace(point)) for r in (*case.assumptions, *case.condition)]
    signs = [
        (gap == 0 if r.is_Equality else bool(gap >= 0 if "=" in r.rel_op else gap > 0))
        for r, gap in gaps
        if gap.is_comparable
    ]
    return False if not all(signs) else True if len(signs) == len(gaps) else None
