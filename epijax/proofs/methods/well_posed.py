"""Non-negativity, boundedness and the user's region. They fix the `Setting` of all other proofs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.equations import TIME, conserved_forms
from epijax.proofs.exact.regions import (
    Side,
    derivative,
    is_barrier,
    relations,
    simplified,
)
from epijax.proofs.methods.bounded import boundedness
from epijax.proofs.methods.regularity import regular_field
from epijax.proofs.methods.uninfected import with_converging_forms
from epijax.proofs.setting import Problem, Setting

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
        given = relations([*signs, *region, *_totals(equations.field, problem)])
        field, populations = regular_field(equations.field, given)
    except Inconclusive as reason:
        return dict.fromkeys(("nonnegative", "bounded"), undecided(reason)), None
    totals = _totals(field, problem)  # More may show once the guards are gone.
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
        needs = undecided("it needs non-negativity; if only some states make sense, give `region`")
        return {"nonnegative": invariance, "bounded": needs}, None
    bounded, result = boundedness(setting, problem)
    return {"nonnegative": invariance, "bounded": bounded}, result


def _totals(field: dict[Any, Any], problem: Problem) -> list[Side]:
    return [Side(form, 0, form.xreplace(problem.start)) for form in conserved_forms(field)]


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


def _attracting(setting: Setting | None, region: list[Side]) -> Claim:
    if setting is None or not setting.is_dissipative:
        return undecided("it needs bounded, non-negative solutions from every start")
    setting, steps = with_converging_forms(setting), ["Solutions are bounded."]
    left = [
        Side(s.form, sign, s.bound) for s in region for sign in ([s.sign] if s.sign else [1, -1])
    ]
    for side in left * 2:  # A side may rest on one that comes later.
        given = setting.eventually
        if not decide(side.relation, given) and is_barrier(side, setting.field, given):
            setting = replace(setting, limits=[*setting.limits, side])
            steps.append(f"Beyond the side {side}, {side.form} moves strictly towards it.")
    for side in left:
        if not decide(side.relation, setting.eventually):
            return undecided(f"beyond the side {side}, {side.form} does not always move towards it")
    steps.append("These bounds put every limit set in the region (decided exactly).")
    certificate = {"limits": [*map(str, setting.limits)]}
    return Argument("comparison", steps, certificate).claim(setting.describe_starts())
