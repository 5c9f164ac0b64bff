"""Boundedness: ceilings on sums of compartments, and floors under the populations."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy

from epijax.proofs.claims import Argument, Claim, undecided
from epijax.proofs.exact.decide import HUGE, decide
from epijax.proofs.exact.regions import (
    Side,
    barrier,
    derivative,
    pinned,
    simplified,
    tight,
    tightened,
)
from epijax.proofs.exact.totals import populations_in
from epijax.proofs.premises import Grounds, Hypotheses, Premises
from epijax.symbolic.rationals import shown
from epijax.symbolic.types import Expr, Point, Symbol


def boundedness(premises: Premises, hypotheses: Hypotheses) -> tuple[Claim, Premises | None]:
    """The premises' starts must be invariant, and their populations stay positive."""
    groups = populations_in({x: hypotheses.equations.field[x] for x in premises.field})
    premises, steps = _with_ceilings(premises, groups, hypotheses.start)
    if loose := _unbounded(premises, premises.field):
        names = ", ".join(map(str, loose))
        return _growth(premises) or undecided(f"no sum of compartments bounds {names}"), None
    premises = _flattened(premises)
    is_dissipative = premises.is_autonomous or premises.period is not None
    hosts = [group for group in groups if group.has(*premises.equations.uninfected)]
    for form in dict.fromkeys([*premises.populations, *hosts]):
        is_empty = decide(form <= 0, premises.always)
        if is_empty or decide(HUGE * form >= 1, premises.always):
            continue
        is_needed = form in premises.populations
        floor = barrier(form, -1, premises.field, [*premises.always, form > 0], None)
        if floor and floor.bound > 0:
            rate = derivative(form, premises.field)
            if not is_needed and not decide(rate > 0, [*premises.always, sympy.Eq(form, 0)]):
                premises = replace(premises, populations=[*premises.populations, form])
            premises = replace(premises, limits=tightened(premises.limits, floor))
            steps.append(f"({form})' > 0 wherever 0 < {form} < {shown(floor.bound)}.")
        elif is_needed:
            is_dissipative = False
    if not is_dissipative:
        premises = _with_uniform_limits(premises, hypotheses.start, steps)
    bounds = [*premises.limits, *(s for s in premises.starts if s.bound != 0 or s.sign != -1)]
    steps.append(f"So solutions approach the invariant region {', '.join(map(str, bounds))}.")
    certificate = {"attracting_region": [*map(str, bounds)]}
    argument = Argument("bounds on sums of compartments", steps, certificate)
    return premises.claim(argument), replace(premises, is_dissipative=is_dissipative)


def _flattened(premises: Premises) -> Premises:
    """With all that the starts pin as totals, and the compartments that stay empty unread."""
    starts, equations = tight(premises.starts), premises.equations
    empty = dict.fromkeys(pinned(starts, equations.states), sympy.S.Zero)
    equations = equations.substitute(empty)
    field = equations.field | empty
    infected = tuple(x for x in equations.infected if x not in empty)
    equations = replace(equations, field=field, infected=infected)
    return replace(premises, equations=equations, starts=starts)


def _with_uniform_limits(premises: Premises, start: Point, steps: list[str]) -> Premises:
    """Without a compact attractor, the pace towards a limit may fade before the limit is reached.

    Such a ceiling is still never crossed from below, so it becomes a condition on the starts.
    """
    starts, limits = list(premises.starts), []
    for side in premises.limits:
        excess = side.sign * (side.form - side.bound)
        rate = side.sign * derivative(side.form, premises.field)
        if decide(HUGE * rate <= -excess, [*premises.always, excess > 0]):
            limits.append(side)
        elif side.sign > 0:
            starts.append(Side(side.form, 1, max(side.bound, side.form.xreplace(start))))
            steps.append(f"The fall of {side.form} may fade, so only {starts[-1]} is kept.")
    return _flattened(replace(premises, starts=starts, limits=limits))


def _with_ceilings(
    premises: Premises, groups: list[Expr], start: Point
) -> tuple[Premises, list[str]]:
    """Bound each group's total; failing that, each compartment, or it with the bounded ones."""
    steps = [f"{side.form} is constant." for side in premises.totals]
    loose = _unbounded(premises, premises.field)

    def candidates() -> Iterator[Expr]:
        yield from groups
        yield sympy.Add(*premises.field)
        yield from premises.field
        for group in [*groups, *premises.field]:
            if bounded := [x for x in premises.field if x not in loose]:
                yield from (sum(bounded) + group / sympy.Integer(10) ** k for k in range(0, 16, 2))

    for form in candidates():
        if not form.has(*loose):
            continue
        if ceiling := barrier(form, 1, premises.field, premises.always):
            premises = replace(premises, limits=[*premises.limits, ceiling])
            steps.append(f"({form})' < 0 wherever {form} > {shown(ceiling.bound)}.")
        elif decide(simplified(derivative(form, premises.field)) <= 0, premises.always):
            ceiling = Side(form, 1, form.xreplace(start))
            if not decide(False, [*premises.always, ceiling.relation]):
                premises = replace(premises, starts=[*premises.starts, ceiling])
                steps.append(f"{form} never increases.")
        loose = _unbounded(premises, loose)
    return premises, steps or ["The given region is bounded and invariant."]


def _unbounded(premises: Premises, states: Iterable[Symbol]) -> list[Symbol]:
    return [x for x in states if not decide(x <= HUGE, premises.eventually)]


def _growth(premises: Premises) -> Claim | None:
    """Refuted if, without infection, a total above 1 grows at a rate bounded away from zero."""
    equations = premises.equations
    total, empty = sympy.Add(*equations.states), [sympy.Eq(x, 0) for x in equations.infected]
    given = [*premises.always, *empty, total >= 1]
    stays_free = [sympy.Eq(premises.field[x], 0) for x in equations.infected]
    point = decide(False, given).point
    grows = HUGE * derivative(total, premises.field) >= 1
    if point and decide(sympy.And(grows, *stays_free), given):
        witness = {"kind": "unbounded", "initial": {x: float(point[x]) for x in premises.field}}
        reason = f"Without infection, {total} grows for ever."
        return Claim("refuted", reason, witness=witness, _grounds=Grounds(premises))
    return None
