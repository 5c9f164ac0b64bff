"""`ej.theorems`: the claims of `ej.prove`, with the parameters left as symbols."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from epijax.core.model import Model, system_of
from epijax.core.system import System
from epijax.core.types import Compartments, Overrides, Params
from epijax.proofs.claims import STATEMENTS
from epijax.proofs.theorems.assumptions import parse_assumptions, solved
from epijax.proofs.theorems.guards import Guard
from epijax.proofs.theorems.rational import RationalModel, rational_model
from epijax.proofs.theorems.records import Formulas
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.results import Theorem, Theorems
from epijax.proofs.theorems.search import CLAIMS, Finding, search
from epijax.proofs.theorems.verdicts import theorem_of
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
    system.require_infected()
    values, start = system.resolve(params, initial)
    if is_traced((values, start)):
        raise AnalysisError("Proofs cannot be made inside jit, vmap or grad. Use a plain loop.")
    try:
        equations, rational = rational_form(system, values, start)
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
        wrong = [] if fault else guard.derived_faults(formulas)
    findings = {f.claim: f for f in found if isinstance(f, Finding)}
    notes = [f"The search is incomplete: {stopped}."] if stopped else []
    for name in wrong:
        notes.append(f"`{name}` is withheld, because it disagrees with the model's function.")
        setattr(formulas, name, None)
    if fault:
        notes.append(f"R0 and all that depends on it are withheld, because {fault}.")
        formulas = Formulas(formulas.equations, formulas.infected, formulas.values)
    claims = {
        claim: theorem_of(
            findings.get(claim, Finding(claim, tried=[stopped or ""])), rational, fault
        )
        for claim in CLAIMS
    }
    warn(*notes)
    return Theorems(model, claims, formulas, rational.text, notes)


def rational_form(
    system: System, values: Params, start: Compartments
) -> tuple[Equations, RationalModel]:
    equations = equations_of(system, values, open_schedules=True)
    state = np.concatenate([np.ravel(part) for part in start.values()])
    first = dict(zip(equations.states, map(exact, state), strict=True))
    return equations, rational_model(
        system.name, equations, first, _period(system, values, equations)
    )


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
