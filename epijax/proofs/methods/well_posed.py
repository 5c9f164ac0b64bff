"""Non-negativity, boundedness and the user's region. They fix the other proofs' `Premises`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.regions import Side, derivative, is_barrier, relations, simplified
from epijax.proofs.methods.bounded import boundedness
from epijax.proofs.methods.regularity import regular_field
from epijax.proofs.methods.uninfected import with_converging_forms
from epijax.proofs.premises import Hypotheses, Premises
from epijax.symbolic.equations import TIME, conserved_forms
from epijax.symbolic.types import Expr, Field, Point

_TIMES_TRIED = 64


def well_posedness(hypotheses: Hypotheses) -> Iterator[tuple[str, Any]]:
    """Yield (name, claim), and last ("premises", Premises) if solutions are bounded."""
    claims, premises = _claims_within(hypotheses, [])
    if (sides := hypotheses.sides) is not None:
        inner_claims, inner = _claims_within(hypotheses, sides)
        claims["region_invariant"] = inner_claims["nonnegative"]
        claims["region_attracting"] = _attracting(premises, sides)
        is_whole_story = claims["region_attracting"].verdict == "proved"
        if claims["region_invariant"].verdict == "proved" and not is_whole_story:
            claims, premises = claims | inner_claims, inner
    yield from claims.items()
    yield "premises", premises


def _claims_within(
    hypotheses: Hypotheses, region: list[Side]
) -> tuple[dict[str, Claim], Premises | None]:
    equations = hypotheses.equations.substitute(hypotheses.equations.values)
    signs = [Side(x, -1, sympy.S.Zero) for x in equations.states]
    try:
        given = relations([*signs, *region, *_totals(equations.field, hypotheses)])
        field, populations = regular_field(equations.field, given)
    except Inconclusive as reason:
        return dict.fromkeys(("nonnegative", "bounded"), undecided(reason)), None
    totals = _totals(field, hypotheses)  # More may show once the guards are gone.
    # A compartment that only counts, and is in no total, would spoil every claim for no reason.
    read = [*field.values(), *(side.form for side in (*totals, *(hypotheses.sides or ())))]
    counters = [x for x in equations.uninfected if not any(f.has(x) for f in read)]
    equations = replace(equations, field=field).without(counters)
    signs = [side for side in signs if side.form not in counters]
    starts = [*signs, *totals, *(side for side in region if side not in (*signs, *totals))]
    premises = Premises(equations, hypotheses.period, starts, populations)
    if decide(False, premises.always):
        empty = Claim("not_applicable", "No state of the region has the start's conserved totals.")
        return dict.fromkeys(("nonnegative", "bounded"), empty), None
    invariance = _invariance(premises, [*signs, *region])
    if invariance.verdict != "proved":
        needs = undecided("it needs non-negativity; if only some states make sense, give `region`")
        return {"nonnegative": invariance, "bounded": needs}, None
    bounded, result = boundedness(premises, hypotheses)
    return {"nonnegative": invariance, "bounded": bounded}, result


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
    return Argument("Nagumo's theorem", steps, {"rates": rates}).claim(premises.describe_starts())


def _leak(premises: Premises, side: Side, rate: Expr, point: Point | None) -> Claim:
    """Refuted if the true rate at z3's point, at some time, leads out of the region."""
    for k in range(_TIMES_TRIED if point else 0):
        at = (point or {}) | {TIME: sympy.Rational(k, _TIMES_TRIED) * (premises.period or 64)}
        value = sympy.N(rate.xreplace(at), 30)
        if value.is_real and (side.sign or value) * value > 1e-20:
            witness = {
                "kind": "leaves_region",
                "initial": {x: float(at[x]) for x in premises.field},
                "time": float(at[TIME]),
                "side": str(side),
                "rate": float(value),
            }
            reason = f"On the side {side}, ({side.form})' = {float(value):.6g} leads out."
            return Claim("refuted", reason, witness=witness)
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
    return Argument("comparison", steps, certificate).claim(premises.describe_starts())
