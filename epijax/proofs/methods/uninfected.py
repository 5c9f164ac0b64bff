"""The population without infection: its exact equilibrium, and the bounds that it sets."""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import replace

import sympy

from epijax.proofs.claims import Inconclusive
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.intervals import enclose_matrix, is_hurwitz
from epijax.proofs.exact.regions import Side, barrier, is_barrier, simplified, tightened
from epijax.proofs.exact.totals import converging_forms, eliminations, is_affine, reduced
from epijax.proofs.premises import Premises
from epijax.symbolic.equations import TIME, active_branch
from epijax.symbolic.types import Field, Matrix, Point, Symbol

TRACE = sympy.Rational(1, 10**40)


def stays_empty(premises: Premises, compartments: Iterable[Symbol]) -> bool:
    """Whether these compartments, once all empty, stay so."""
    still = sympy.And(*(sympy.Eq(premises.field[x], 0) for x in compartments))
    return bool(decide(still, [*premises.always, *(sympy.Eq(x, 0) for x in compartments)]))


def disease_free_state(premises: Premises) -> Point | None:
    """The exact constant state without infection, if the premises allow just one."""
    equations = premises.equations
    empty = dict.fromkeys(equations.infected, sympy.S.Zero)
    rates = [*premises.field.values(), *(side.form - side.bound for side in premises.totals)]
    balances = [sympy.numer(sympy.together(rate.xreplace(empty))) for rate in rates]
    unknowns, at_zero = equations.uninfected, [balance.subs(TIME, 0) for balance in balances]
    try:
        roots = sympy.solve(at_zero, unknowns, dict=True, check=False) if unknowns else [{}]
    except NotImplementedError:
        return None
    states = [{x: (empty | root).get(x, x) for x in equations.states} for root in roots]
    feasible = [
        state
        for state in states
        if all(value.is_number and value.is_real for value in state.values())
        and all(sympy.expand(balance.xreplace(state)) == 0 for balance in balances)
        and all(relation.xreplace(state) is sympy.true for relation in premises.eventually)
    ]
    return feasible[0] if len(feasible) == 1 else None


def linearised(rates: Field, infected: Iterable[Symbol], state: Point) -> Matrix:
    """The Jacobian of the infected compartments' rates in those compartments, at `state`."""
    beside = {x: value or TRACE for x, value in state.items()}
    smooth = sympy.Matrix([active_branch(rates[x], beside) for x in infected])
    jacobian = smooth.jacobian(list(infected)).applyfunc(sympy.powsimp).xreplace(state)
    if jacobian.has(sympy.nan, sympy.zoo, sympy.Derivative):
        raise Inconclusive("the equations have no derivative at the disease-free state")
    return jacobian


def with_converging_forms(premises: Premises) -> Premises:
    limits = functools.reduce(tightened, converging_forms(premises.field), premises.limits)
    return replace(premises, limits=limits)


def with_comparison_bounds(premises: Premises, free: Point | None, *, search: bool) -> Premises:
    """Add a floor and a ceiling on each compartment's limits, each resting on those before.

    Without `search`, only the disease-free values are tried, as in limsup S <= S0.
    """
    premises, equations, settled = with_converging_forms(premises), premises.equations, set()
    order = (*equations.uninfected, *(equations.infected if search else ()))
    for x, sign in 2 * list(itertools.product(order, (1, -1))):
        guess = free[x] if free and free[x].is_Rational else None
        if (x, sign) in settled or (sign < 0 and guess == 0) or (guess is None and not search):
            continue
        side: Side | None = Side(x, sign, guess)
        if search:
            side = barrier(x, sign, premises.field, premises.eventually, guess)
        elif not is_barrier(Side(x, sign, guess), premises.field, premises.eventually):
            continue
        premises = replace(premises, limits=tightened(premises.limits, side, premises.always))
        if side is None or side.bound == guess:
            settled.add((x, sign))
    return premises


def settling(premises: Premises, empty: Iterable[Symbol], free: Point | None) -> str:
    """Why just one bounded solution, defined for all time, has these compartments empty."""
    known = dict.fromkeys(empty, sympy.S.Zero)
    reasons: list[str] = []
    while True:
        field = {
            x: simplified(f.xreplace(known)) for x, f in premises.field.items() if x not in known
        }
        totals = [Side(s.form.xreplace(known), 0, s.bound) for s in premises.totals]
        totals = [side for side in totals if side.form.free_symbols]
        for elimination in eliminations(totals, list(field))[:1]:
            if _is_stable_and_linear(reduced(field, elimination)):
                last = "the equations that remain are linear, and Routh's test shows them stable"
                return "; ".join([*reasons, last])
        given = [*premises.eventually, *(sympy.Eq(x, value) for x, value in known.items())]
        for x, rate in field.items():
            if free and decide((x - free[x]) * rate < 0, [*given, sympy.Ne(x, free[x])]):
                known[x] = free[x]
                reasons.append(f"{x} moves strictly towards {free[x]}")
                break
        else:
            raise Inconclusive("the uninfected compartments are not shown to approach one state")


def _is_stable_and_linear(field: Field) -> bool:
    if not field:
        return True
    if not is_affine(field):
        return False
    matrix = sympy.Matrix(list(field.values())).jacobian(list(field)).applyfunc(sympy.cancel)
    return is_hurwitz(enclose_matrix(matrix, {}))
