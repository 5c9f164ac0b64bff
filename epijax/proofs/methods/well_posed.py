"""Non-negativity, boundedness and the user's region. They fix the other proofs' `Premises`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import HUGE, decide
from epijax.proofs.exact.regions import Side, derivative, is_barrier, relations, simplified
from epijax.proofs.methods.bounded import boundedness
from epijax.proofs.methods.regularity import regular_field
from epijax.proofs.methods.uninfected import with_converging_forms
from epijax.proofs.premises import Grounds, Hypotheses, Premises
from epijax.symbolic.equations import TIME, conserved_forms
from epijax.symbolic.rationals import exact
from epijax.symbolic.types import Expr, Field, Point

_TIMES_TRIED = 64


def well_posedness(hypotheses: Hypotheses) -> Iterator[tuple[str, Any]]:
    """Yield (name, claim), and last ("premises", Premises) if solutions are bounded."""
    claims, _, premises = _claims_within(hypotheses, [])
    if (sides := hypotheses.sides) is not None:
        inner_claims, claims["region_invariant"], inner = _claims_within(hypotheses, sides)
        claims["region_attracting"] = _attracting(premises, sides)
        is_whole_story = claims["region_attracting"].verdict == "proved"
        if claims["region_invariant"].verdict == "proved" and not is_whole_story:
            claims, premises = claims | inner_claims, inner
    yield from claims.items()
    yield "premises", premises


def bare_premises(hypotheses: Hypotheses) -> Premises:
    """The starts that a counterexample is drawn from when nothing has been proved of them."""
    with suppress(Inconclusive):
        return _without_counters(_regular(hypotheses, []), hypotheses)
    equations = hypotheses.numeric
    starts = [*_signs(equations.field), *_totals(equations.field, hypotheses)]
    return _without_counters(Premises(equations, hypotheses.period, starts), hypotheses)


def _claims_within(
    hypotheses: Hypotheses, region: list[Side]
) -> tuple[dict[str, Claim], Claim, Premises | None]:
    """`nonnegative` and `bounded`; the invariance of the region; and the premises."""
    names = ("nonnegative", "bounded")
    try:
        whole = _regular(hypotheses, region)
    except Inconclusive as reason:
        return dict.fromkeys(names, undecided(reason)), undecided(reason), None
    if decide(False, whole.always):
        empty = Claim("not_applicable", "No state of the region has the start's conserved totals.")
        return dict.fromkeys(names, empty), empty, None
    premises = _without_counters(whole, hypotheses)
    invariance = _invariance(premises, [*_signs(premises.field), *region])
    if invariance.verdict != "proved":
        needs = undecided("it needs non-negativity; if only some states make sense, give `region`")
        return {"nonnegative": invariance, "bounded": needs}, invariance, None
    nonnegative = invariance
    if whole.field.keys() != premises.field.keys():
        nonnegative = _invariance(whole, [*_signs(whole.field), *region])
    bounded, result = boundedness(premises, hypotheses)
    return {"nonnegative": nonnegative, "bounded": bounded}, invariance, result


def _signs(field: Field) -> list[Side]:
    return [Side(x, -1, sympy.S.Zero) for x in field]


def _regular(hypotheses: Hypotheses, region: list[Side]) -> Premises:
    equations, signs = hypotheses.numeric, _signs(hypotheses.numeric.field)
    given = relations([*signs, *region, *_totals(equations.field, hypotheses)])
    field, populations = regular_field(equations.field, given)
    totals = _totals(field, hypotheses)  # More may show once the guards are gone.
    starts = list(dict.fromkeys([*signs, *totals, *region]))
    return Premises(replace(equations, field=field), hypotheses.period, starts, populations)


def _without_counters(whole: Premises, hypotheses: Hypotheses) -> Premises:
    """A compartment that only counts, and is in no total, would spoil every claim for no reason."""
    sides = (*whole.totals, *(hypotheses.sides or ()))
    read = [*whole.field.values(), *whole.populations, *(side.form for side in sides)]
    counters = [x for x in whole.equations.uninfected if not any(f.has(x) for f in read)]
    starts = [side for side in whole.starts if side.form not in counters]
    return replace(whole, equations=whole.equations.without(counters), starts=starts)


def _totals(field: Field, hypotheses: Hypotheses) -> list[Side]:
    return [Side(form, 0, form.xreplace(hypotheses.start)) for form in conserved_forms(field)]


def _invariance(premises: Premises, sides: list[Side]) -> Claim:
    rates = {}
    for side in sides:
        rate = simplified(derivative(side.form, premises.field))
        inward = side.sign * rate <= 0 if side.sign else sympy.Eq(rate, 0)
        answer = decide(inward, [*premises.always, sympy.Eq(side.form, side.bound)])
        if not answer:
            return _leak(premises, side, rate, answer.point)
        rates[str(side)] = f"({side.form})' = {rate}"
    steps = [
        "The equations are locally Lipschitz on the region, so solutions are unique.",
        "On each side of the region the field points inward or along it (decided exactly).",
    ]
    for form in premises.populations:
        if not _stays_positive(form, premises):
            return undecided(f"{form}, a denominator, may reach zero")
        steps.append(f"Near zero, {form} falls at most exponentially, so it stays positive.")
    return premises.claim(Argument("Nagumo's theorem", steps, {"rates": rates}))


def _stays_positive(form: Expr, premises: Premises) -> bool:
    """Whether form' >= -k form near zero, with one k for each bounded set of states."""
    rate, given = simplified(derivative(form, premises.field)), [*premises.always, HUGE * form <= 1]
    growths = (1, (1 + sympy.Add(*premises.field)) ** 2)
    return any(decide(rate >= -HUGE * growth * form, given) for growth in growths)


def _leak(premises: Premises, side: Side, rate: Expr, point: Point | None) -> Claim:
    """Refuted if the true rate at z3's point, at some time, leads out of the region."""
    edges = np.array([0.0, *premises.equations.switches])
    evenly = np.arange(_TIMES_TRIED) / _TIMES_TRIED * float(premises.period or _TIMES_TRIED)
    times = [*evenly, *(edges[:-1] + edges[1:]) / 2, edges[-1] + 1] if rate.has(TIME) else [0.0]
    for time in [*times, abs(float(point.get(TIME, 0)))] if point else ():
        at = (point or {}) | {TIME: exact(time)}
        value = sympy.N(rate.xreplace(at), 30)
        if value.is_real and (side.sign or value) * value > 1e-20:
            witness = {
                "kind": "leaves_region",
                "initial": {x: float(at[x]) for x in premises.field},
                "time": float(time),
                "side": str(side),
                "rate": float(value),
                "exact": {str(x): str(at[x]) for x in premises.field},
            }
            reason = f"On the side {side}, ({side.form})' = {float(value):.6g} leads out."
            return Claim("refuted", reason, witness=witness, _grounds=Grounds(premises))
    return undecided(f"the sign of ({side.form})' on the side {side}")


def _attracting(premises: Premises | None, region: list[Side]) -> Claim:
    if premises is None or not premises.is_dissipative:
        return undecided("it needs bounded, non-negative solutions from every start")
    premises, steps = with_converging_forms(premises), ["Solutions are bounded."]
    left = [Side(s.form, sign, s.bound) for s in region for sign in s.signs]
    for side in left * 2:  # A side may rest on one that comes later.
        given = premises.eventually
        if not decide(side.relation, given) and is_barrier(side, premises.field, given):
            premises = replace(premises, limits=[*premises.limits, side])
            steps.append(f"Beyond the side {side}, {side.form} moves strictly towards it.")
    for side in left:
        if not decide(side.relation, premises.eventually):
            return undecided(f"beyond the side {side}, {side.form} does not always move towards it")
    steps.append("These bounds put every limit set in the region (decided exactly).")
    certificate = {"limits": [*map(str, premises.limits)]}
    premises = replace(premises, limits=[*premises.limits, *left])
    return premises.claim(Argument("comparison", steps, certificate))
