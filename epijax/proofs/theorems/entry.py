"""`ej.theorems`: the claims of `ej.prove`, with the parameters left as symbols."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from epijax.core.model import Model, system_of
from epijax.core.system import System
from epijax.core.types import Overrides, Params
from epijax.proofs.checker.verify import verify
from epijax.proofs.claims import STATEMENTS
from epijax.proofs.theorems.assumptions import parse_assumptions, solved
from epijax.proofs.theorems.formulas import R0, equation, text
from epijax.proofs.theorems.guards import Guard
from epijax.proofs.theorems.rational import RationalModel, rational_model
from epijax.proofs.theorems.records import Case, Formulas
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.results import Theorem, Theorems, certificate_of, joined
from epijax.proofs.theorems.search import CLAIMS, Finding, search
from epijax.support.arrays import is_traced
from epijax.support.errors import AnalysisError, warn
from epijax.support.progress import progress_bar, takes_progress
from epijax.symbolic.equations import Equations
from epijax.symbolic.rationals import exact
from epijax.symbolic.trace import equations_of
from epijax.symbolic.translate import NoSymbolicForm
from epijax.symbolic.worker import Budget, warm_up


@takes_progress
def theorems(
    model: Model,
    *,
    assume: str | Sequence[str] | None = None,
    params: Overrides = None,
    initial: Overrides = None,
    time_limit: float = 600.0,
    progress: bool = True,
) -> Theorems:
    """Prove well-posedness, extinction, persistence and stability for all parameters.

    Each claim comes with the weakest condition that was found, and is `proved` only if the
    separate checker accepts its certificate. A parameter is assumed positive, or non-negative if
    its value is 0, and within the ranges that keep rates non-negative. `assume` adds to that or
    replaces a sign, as in `["gamma = 0", "B < mu", "c >= 0"]`. `params` and `initial` only guide
    those defaults. The search is bounded by counts of work; `time_limit` seconds are a last resort.
    """
    system, budget = system_of(model), Budget(time_limit)
    values, start = system.resolve_params(params), system.resolve_initial(initial)
    if is_traced((values, start)):
        raise AnalysisError("Proofs cannot be made inside jit, vmap or grad. Use a plain loop.")
    try:
        equations = equations_of(system, values, open_schedules=True)
        state = np.concatenate([np.ravel(part) for part in start.values()])
        first = dict(zip(equations.states, map(exact, state), strict=True))
        rational = rational_model(model.name, equations, first, _period(system, values, equations))
    except (NoSymbolicForm, Unproved) as cause:
        return _nothing(model, f"The model is out of reach: {cause}. Try ej.prove.")
    given = parse_assumptions(assume, rational.values)
    _check_fixed(rational, given)
    warm_up()
    guard = Guard(system, values, equations, rational)
    if fault := guard.field_fault():
        return _nothing(model, f"Nothing was tried, because {fault}.")
    with progress_bar("Theorems", 2) as advance:
        found, stopped = budget.run(1.0, search, rational, given)
        advance(1)
        if found and isinstance(found[0], str):
            if given:
                raise AnalysisError(f"With these assumptions, {found[0]}. Change or drop one.")
            return _nothing(model, f"Nothing was tried, because {found[0]}.")
        formulas = next((f for f in reversed(found) if isinstance(f, Formulas)), Formulas())
        fault = guard.r0_fault(model, formulas)
    findings = {f.claim: f for f in found if isinstance(f, Finding)}
    notes = [f"The search is incomplete: {stopped}."] if stopped else []
    if fault:
        notes.append(f"R0 and all that depends on it are withheld, because {fault}.")
        formulas = Formulas(formulas.equations, formulas.infected, formulas.values)
    claims = {
        claim: _theorem(findings.get(claim, Finding(claim, tried=[stopped or ""])), rational, fault)
        for claim in CLAIMS
    }
    warn(*notes)
    return Theorems(model, claims, formulas, rational.text, notes)


def _period(system: System, values: Params, equations: Equations) -> Expr | None:
    """As a symbol if it is a parameter, so that it stays the period whatever its value."""
    if isinstance(system.period, str):
        return equations.arguments[list(values).index(system.period)].item()
    return None if system.period is None else exact(system.period)


def _check_fixed(model: RationalModel, given: Sequence[sympy.Rel]) -> None:
    solved(given)
    if named := [p for p in model.fixed if sympy.Tuple(*given).has(p)]:
        raise AnalysisError(
            f"Parameter {named[0]} keeps its value, {model.fixed[named[0]]}, because it is "
            "negative, an exponent, or switches off a rate that is not rational. Drop the "
            "assumption about it, and set it in `params`."
        )


def _nothing(model: Model, reason: str) -> Theorems:
    claims = {claim: Theorem("undecided", STATEMENTS[claim], reason) for claim in CLAIMS}
    return Theorems(model, claims, Formulas(), None)


def _theorem(finding: Finding, model: RationalModel, r0_fault: str | None) -> Theorem:
    """The verdict, from the certificates as they will be written, checked afresh."""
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
    certificate = certificate_of(model.text, [*cases, *further])
    if not cases:
        return Theorem(
            "undecided", statement, "No proof was found.", None, [], [], further, certificate, tried
        )
    # A parameter that one case sets to 0 is non-negative in the theorem, and positive in the rest.
    shared = [r for r in cases[0].assumptions if all(r in case.assumptions for case in cases)]
    loosened = {r.lhs for case in cases for r in case.assumptions if r not in shared}
    assumptions = [r.lhs >= 0 if r not in shared else r for r in cases[0].assumptions]
    conditions = [
        joined(
            [
                *case.condition,
                *(
                    r
                    for r in case.assumptions
                    if r.lhs in loosened and r.rel_op == ">" and r.rhs == 0
                ),
            ]
        )
        for case in cases
    ]
    condition = conditions[0] if len(cases) == 1 else " or ".join(f"({c})" for c in conditions)
    assumptions += [equation(p, value) for p, value in model.fixed.items()]
    methods = " and ".join(dict.fromkeys(case.method for case in cases))
    is_plain = all(r.free_symbols == {R0} for case in cases for r in case.condition)
    return Theorem(
        "proved",
        statement,
        f"By {methods}.",
        condition or "always",
        [*map(text, assumptions)],
        cases,
        further,
        certificate,
        [] if is_plain else tried,
    )
