"""Boundedness: ceilings on sums of compartments, and floors under the populations."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy

from epijax.proofs.claims import Argument, Claim, undecided
from epijax.proofs.exact.decide import HUGE, decide
from epijax.proofs.exact.regions import Side, barrier, derivative, simplified, tightened
from epijax.proofs.exact.totals import populations_in
from epijax.proofs.premises import Hypotheses, Premises
from epijax.symbolic.rationals import shown
from epijax.symbolic.types import Expr, Point, Symbol


def boundedness(premises: Premises, hypotheses: Hypotheses) -> tuple[Claim, Premises | None]:
    groups = populations_in({x: hypotheses.equations.field[x] for x in premises.field})
    premises, steps = _with_ceilings(premises, groups, hypotheses.start)
    if loose := _unbounded(premises, premises.field):
        names = ", ".join(map(str, loose))
        return _growth(premises) or undecided(f"no sum of compartments bounds {names}"), None
    is_dissipative = premises.is_autonomous or premises.period is not None
    hosts = [group for group in groups if group.has(*premises.equations.uninfected)]
    for form in dict.fromkeys([*premises.populations, *hosts]):
        if decide(HUGE * form >= 1, premises.always):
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
            if not decide(derivative(form, premises.field) >= -HUGE * form, premises.always):
                return undecided(f"{form}, a denominator, may reach zero"), None
            is_dissipative = False
    if not (premises.is_autonomous or premises.period is not None or all(_is_uniform(premises))):
        return undecided("the rates vary in time, and no uniform rate of approach was found"), None
    bounds = [*premises.limits, *(s for s in premises.starts if s.bound != 0 or s.sign != -1)]
    steps.append(f"So solutions approach the invariant region {', '.join(map(str, bounds))}.")
    certificate = {"attracting_region": [*map(str, bounds)]}
    claim = Argument("bounds on sums of compartments", steps, certificate)
    return claim.claim(premises.describe_starts()), replace(premises, is_dissipative=is_dissipative)


def _is_uniform(premises: Premises) -> Iterator[bool]:
    """Whether each limit is approached at a rate that does not fade with time."""
    for side in premises.limits:
        excess = side.sign * (side.form - side.bound)
        rate = side.sign * derivative(side.form, premises.field)
        yield bool(decide(HUGE * rate <= -excess, [*premises.always, excess > 0]))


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
        return Claim("refuted", f"Without infection, {total} grows for ever.", witness=witness)
    return None
