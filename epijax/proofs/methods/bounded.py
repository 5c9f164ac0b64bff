"""Boundedness: ceilings on sums of compartments, and floors under the populations."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import sympy

from epijax.proofs.claims import Argument, Claim, undecided
from epijax.proofs.exact.decide import HUGE, decide
from epijax.proofs.exact.rationals import shown
from epijax.proofs.exact.regions import Side, barrier, derivative, simplified, tightened
from epijax.proofs.exact.totals import populations_in
from epijax.proofs.setting import Problem, Setting


def boundedness(setting: Setting, problem: Problem) -> tuple[Claim, Setting | None]:
    groups = populations_in({x: problem.equations.field[x] for x in setting.field})
    setting, steps = _with_ceilings(setting, groups, problem.start)
    if loose := _unbounded(setting, setting.field):
        names = ", ".join(map(str, loose))
        return _growth(setting) or undecided(f"no sum of compartments bounds {names}"), None
    is_dissipative = setting.is_autonomous or setting.period is not None
    hosts = [group for group in groups if group.has(*setting.equations.uninfected)]
    for form in dict.fromkeys([*setting.populations, *hosts]):
        if decide(HUGE * form >= 1, setting.always):
            continue
        is_needed = form in setting.populations
        floor = barrier(form, -1, setting.field, [*setting.always, form > 0], None)
        if floor and floor.bound > 0:
            rate = derivative(form, setting.field)
            if not is_needed and not decide(rate > 0, [*setting.always, sympy.Eq(form, 0)]):
                setting = replace(setting, populations=[*setting.populations, form])
            setting = replace(setting, limits=tightened(setting.limits, floor))
            steps.append(f"({form})' > 0 wherever 0 < {form} < {shown(floor.bound)}.")
        elif is_needed:
            if not decide(derivative(form, setting.field) >= -HUGE * form, setting.always):
                return undecided(f"{form}, a denominator, may reach zero"), None
            is_dissipative = False
    if not (setting.is_autonomous or setting.period is not None or all(_is_uniform(setting))):
        return undecided("the rates vary in time, and no uniform rate of approach was found"), None
    bounds = [*setting.limits, *(s for s in setting.starts if s.bound != 0 or s.sign != -1)]
    steps.append(f"So solutions approach the invariant region {', '.join(map(str, bounds))}.")
    certificate = {"attracting_region": [*map(str, bounds)]}
    claim = Argument("bounds on sums of compartments", steps, certificate)
    return claim.claim(setting.describe_starts()), replace(setting, is_dissipative=is_dissipative)


def _is_uniform(setting: Setting) -> Iterator[bool]:
    """Whether each limit is approached at a rate that does not fade with time."""
    for side in setting.limits:
        excess = side.sign * (side.form - side.bound)
        rate = side.sign * derivative(side.form, setting.field)
        yield bool(decide(HUGE * rate <= -excess, [*setting.always, excess > 0]))


def _with_ceilings(
    setting: Setting, groups: list[Any], start: dict[Any, Any]
) -> tuple[Setting, list[str]]:
    """Bound each group's total; failing that, each compartment, or it with the bounded ones."""
    steps = [f"{side.form} is constant." for side in setting.totals]

    loose = _unbounded(setting, setting.field)

    def candidates() -> Iterator[Any]:
        yield from groups
        yield sympy.Add(*setting.field)
        yield from setting.field
        for group in [*groups, *setting.field]:
            if bounded := [x for x in setting.field if x not in loose]:
                yield from (sum(bounded) + group / sympy.Integer(10) ** k for k in range(0, 16, 2))

    for form in candidates():
        if not form.has(*loose):
            continue
        if ceiling := barrier(form, 1, setting.field, setting.always):
            setting = replace(setting, limits=[*setting.limits, ceiling])
            steps.append(f"({form})' < 0 wherever {form} > {shown(ceiling.bound)}.")
        elif decide(simplified(derivative(form, setting.field)) <= 0, setting.always):
            ceiling = Side(form, 1, form.xreplace(start))
            if not decide(False, [*setting.always, ceiling.relation]):
                setting = replace(setting, starts=[*setting.starts, ceiling])
                steps.append(f"{form} never increases.")
        loose = _unbounded(setting, loose)
    return setting, steps or ["The given region is bounded and invariant."]


def _unbounded(setting: Setting, states: Iterable[Any]) -> list[Any]:
    return [x for x in states if not decide(x <= HUGE, setting.eventually)]


def _growth(setting: Setting) -> Claim | None:
    """Refuted if, without infection, a total above 1 grows at a rate bounded away from zero."""
    equations = setting.equations
    total, empty = sympy.Add(*equations.states), [sympy.Eq(x, 0) for x in equations.infected]
    given = [*setting.always, *empty, total >= 1]
    stays_free = [sympy.Eq(setting.field[x], 0) for x in equations.infected]
    point = decide(False, given).point
    if point and decide(
        sympy.And(HUGE * derivative(total, setting.field) >= 1, *stays_free), given
    ):
        witness = {"kind": "unbounded", "initial": {x: float(point[x]) for x in setting.field}}
        return Claim("refuted", f"Without infection, {total} grows for ever.", witness=witness)
    return None
