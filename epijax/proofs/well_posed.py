"""Non-negativity, boundedness and the user's region. They fix the `Setting` of all other proofs."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.decide import decide
from epijax.proofs.equations import TIME, conserved_forms
from epijax.proofs.rationals import shown
from epijax.proofs.regions import Side, barrier, derivative, is_barrier, simplified, tightened
from epijax.proofs.regularity import regular_field
from epijax.proofs.setting import Problem, Setting
from epijax.proofs.totals import populations_in
from epijax.proofs.uninfected import with_converging_forms

HUGE = sympy.Integer(10) ** 30
_TIMES_TRIED = 64


def well_posedness(problem: Problem) -> Iterator[tuple[str, Any]]:
    """Yield (name, claim), and last ("setting", Setting) if solutions are bounded."""
    claims, setting = _study(problem, [])
    if (sides := problem.sides) is not None:
        inner_claims, inner = _study(problem, sides)
        claims["region_invariant"] = inner_claims["nonnegative"]
        claims["region_attracting"] = _attracting(setting, sides)
        is_whole_story = claims["region_attracting"].verdict == "proved"
        if claims["region_invariant"].verdict == "proved" and not is_whole_story:
            claims, setting = claims | inner_claims, inner
    yield from claims.items()
    yield "setting", setting


def _study(problem: Problem, region: list[Side]) -> tuple[dict[str, Claim], Setting | None]:
    equations = problem.equations.substitute(problem.equations.values)
    signs = [Side(x, -1, sympy.S.Zero) for x in equations.states]
    try:
        # Totals show only once guards are gone, and a guard may be idle only given the totals.
        field, totals = equations.field, []
        for _ in range(2):
            given = [side.relation for side in (*signs, *region, *totals)]
            field, populations = regular_field(field, given)
            totals = [Side(f, 0, f.xreplace(problem.start)) for f in conserved_forms(field)]
    except Inconclusive as reason:
        return dict.fromkeys(("nonnegative", "bounded"), undecided(reason)), None
    # A compartment that only counts, and is in no total, would spoil every claim for no reason.
    read = [*field.values(), *(side.form for side in (*totals, *(problem.sides or ())))]
    counters = [x for x in equations.uninfected if not any(f.has(x) for f in read)]
    equations = replace(equations, field=field).without(counters)
    signs = [side for side in signs if side.form not in counters]
    starts = [*signs, *totals, *(side for side in region if side not in (*signs, *totals))]
    setting = Setting(equations, problem.period, starts, populations)
    if decide(False, setting.always):
        empty = Claim("not_applicable", "No state of the region has the start's conserved totals.")
        return dict.fromkeys(("nonnegative", "bounded"), empty), None
    invariance = _invariance(setting, [*signs, *region])
    if invariance.verdict != "proved":
        return {"nonnegative": invariance, "bounded": undecided("it needs non-negativity")}, None
    bounded, result = _boundedness(setting, problem)
    return {"nonnegative": invariance, "bounded": bounded}, result


def _invariance(setting: Setting, sides: list[Side]) -> Claim:
    rates = {}
    for side in sides:
        rate = simplified(derivative(side.form, setting.field))
        inward = side.sign * rate <= 0 if side.sign else sympy.Eq(rate, 0)
        answer = decide(inward, [*setting.always, sympy.Eq(side.form, side.bound)])
        if not answer:
            return _leak(setting, side, rate, answer.point)
        rates[str(side)] = f"({side.form})' = {rate}"
    steps = [
        "The equations are locally Lipschitz on the region, so solutions are unique.",
        "On each side of the region the field points inward or along it (decided exactly).",
    ]
    return Argument("Nagumo's theorem", steps, {"rates": rates}).claim(setting.describe_starts())


def _leak(setting: Setting, side: Side, rate: Any, point: dict[Any, Any] | None) -> Claim:
    """Refuted if the true rate at z3's point, at some time, leads out of the region."""
    for k in range(_TIMES_TRIED if point else 0):
        at = (point or {}) | {TIME: sympy.Rational(k, _TIMES_TRIED) * (setting.period or 64)}
        value = sympy.N(rate.xreplace(at), 30)
        if value.is_real and (side.sign or value) * value > 1e-20:
            witness = {
                "kind": "leaves_region",
                "initial": {x: float(at[x]) for x in setting.field},
                "time": float(at[TIME]),
                "side": str(side),
                "rate": float(value),
            }
            reason = f"On the side {side}, ({side.form})' = {float(value):.6g} leads out."
            return Claim("refuted", reason, witness=witness)
    return undecided(f"the sign of ({side.form})' on the side {side}")


def _boundedness(setting: Setting, problem: Problem) -> tuple[Claim, Setting | None]:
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


def _attracting(setting: Setting | None, region: list[Side]) -> Claim:
    if setting is None or not setting.is_dissipative:
        return undecided("it needs bounded, non-negative solutions from every start")
    setting, steps = with_converging_forms(setting), ["Solutions are bounded."]
    left = [
        Side(s.form, sign, s.bound) for s in region for sign in ([s.sign] if s.sign else [1, -1])
    ]
    for side in left * 2:  # A side may rest on one that comes later.
        if not decide(side.relation, setting.eventually):
            if is_barrier(side, setting.field, setting.eventually):
                setting = replace(setting, limits=[*setting.limits, side])
                steps.append(f"Beyond the side {side}, {side.form} moves strictly towards it.")
    for side in left:
        if not decide(side.relation, setting.eventually):
            return undecided(f"beyond the side {side}, {side.form} does not always move towards it")
    steps.append("So every limit set lies in the region.")
    certificate = {"limits": [*map(str, setting.limits)]}
    return Argument("comparison", steps, certificate).claim(setting.describe_starts())
