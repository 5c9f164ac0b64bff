"""A finding as a theorem: its certificates are checked afresh, as they will be written."""

from collections.abc import Sequence

from sympy.core.relational import Relational

from epijax.proofs.checker.verify import verify
from epijax.proofs.claims import STATEMENTS
from epijax.proofs.theorems.endemic import is_plain
from epijax.proofs.theorems.formulas import R0, equation, text
from epijax.proofs.theorems.rational import RationalModel
from epijax.proofs.theorems.records import Case
from epijax.proofs.theorems.results import Theorem, certificate_of, joined
from epijax.proofs.theorems.search import Finding


def theorem_of(finding: Finding, model: RationalModel, r0_fault: str | None) -> Theorem:
    statement, tried = STATEMENTS[finding.claim], list(finding.tried)
    if finding.moot:
        return Theorem("not_applicable", statement, finding.moot)

    def is_sound(case: Case) -> bool:
        (check,) = verify(certificate_of(model.text, [case]))
        fault = r0_fault if "disease_free" in case.certificate else None
        if check.verdict != "accepted" or fault:
            tried.append(f"{case.method}, but {fault or check.reason}")
        return check.verdict == "accepted" and not fault

    cases, further = ([*filter(is_sound, group)] for group in (finding.cases, finding.further))
    theorem = Theorem("undecided", statement, "No proof was found.", tried=tried)
    theorem.cases, theorem.further_cases = cases, further
    theorem.certificate = certificate_of(model.text, [*cases, *further])
    if cases:
        assumptions, conditions = _merged(cases)
        assumptions += [equation(p, value) for p, value in model.fixed.items()]
        either = " or ".join(f"({condition})" for condition in conditions)
        theorem.verdict, theorem.assumptions = "proved", [*map(text, assumptions)]
        theorem.condition = either if len(cases) > 1 else conditions[0] or "always"
        theorem.reason = f"By {' and '.join(dict.fromkeys(case.method for case in cases))}."
        theorem.tried = [] if any(map(is_plain, cases)) else tried
    return theorem


def _merged(cases: Sequence[Case]) -> tuple[list[Relational], list[str]]:
    """One list of assumptions, and each case's condition under it.

    A parameter that some case sets to 0 is only non-negative, so the others must ask that it be
    positive; unless it is the only one, and that case asks for nothing more.
    """
    shared = [r for r in cases[0].assumptions if all(r in case.assumptions for case in cases)]
    assumptions = [r if r in shared else r.lhs >= 0 for r in cases[0].assumptions]
    signs = [[r for r in c.assumptions if r not in shared and r.rel_op == ">"] for c in cases]
    zeros = [[r for r in case.condition if not r.has(R0)] for case in cases]
    if len(assumptions) == len(shared) + 1:
        (loose,) = (r.lhs for r in assumptions if r not in shared)
        signs = [[] for _ in cases] if [equation(loose, 0)] in zeros else signs
    return assumptions, [joined([*c.condition, *s]) for c, s in zip(cases, signs, strict=True)]
