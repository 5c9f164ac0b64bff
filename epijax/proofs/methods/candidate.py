"""The sign of V' for a function that the user proposes, given as a formula."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import THOROUGH, Answer, decide
from epijax.proofs.exact.intervals import Root
from epijax.proofs.exact.regions import Side, pinned, relations
from epijax.proofs.exact.totals import converging_forms, decoupled
from epijax.proofs.methods.local import exact_equilibrium, written
from epijax.proofs.methods.regularity import irregular_part
from epijax.proofs.methods.volterra import coefficients_of_g
from epijax.proofs.premises import Premises, star
from epijax.symbolic.equations import BRANCHING, TIME, combination
from epijax.symbolic.types import Expr, Field, FloatPoint, Point, Relation, Symbol

_JUMPING = (sympy.floor, sympy.ceiling, sympy.sign, sympy.Mod)


def candidate_region(premises: Premises, region: Sequence[Side] | None) -> Premises:
    """The user's region, or else the attracting one, as the starts of new premises."""
    sides = list(
        dict.fromkeys([*premises.starts, *(premises.limits if region is None else region)])
    )
    return replace(premises, starts=sides, limits=[])


def candidate_claim(
    premises: Premises, region: Sequence[Side] | None, function: Expr, guess: FloatPoint
) -> Iterator[tuple[str, Claim | Point]]:
    """Yield ("lyapunov", claim), and ("suspect", point) if z3 suspects that it fails there.

    `function` may hold the symbols `star(x)`, which stand for the exact equilibrium near `guess`.
    """
    try:
        answer, claim = _decided(premises, candidate_region(premises, region), function, guess)
    except Inconclusive as reason:
        yield "lyapunov", undecided(reason)
        return
    yield "lyapunov", claim if answer else undecided("z3 did not show that V' <= 0")
    if answer.point is not None:
        yield "suspect", answer.point


def _decided(
    premises: Premises, region: Premises, function: Expr, guess: FloatPoint
) -> tuple[Answer, Claim]:
    states, sides = list(premises.field), region.starts
    stars = {x: star(x) for x in states}
    if function.free_symbols - {TIME, *states, *stars.values()}:
        raise Inconclusive("V depends on a compartment that only counts")
    if function.has(*BRANCHING, *_JUMPING):
        raise Inconclusive("V has corners or jumps, so its gradient does not give its change")
    empty = pinned(sides, states)
    region = replace(region, populations=[x for x in states if x not in empty])
    certificate: dict[str, object] = {}
    at_rest, state = [], None
    if function.has(*stars.values()):
        root = exact_equilibrium(premises, guess)[0]
        certificate["equilibrium"], state = written(root), root.middle
        point = root.middle if root.is_rational else stars
        function = function.xreplace({stars[x]: point[x] for x in states})
        at_rest = [] if root.is_rational else _constraints(premises, root, point)
    given = [*region.always, *at_rest]
    part = function if function.has(sympy.nan, sympy.zoo, sympy.I) else None
    if part is not None or (part := irregular_part([function], [*states, TIME], given)) is not None:
        raise Inconclusive(f"{part} is not known to be finite and smooth throughout the region")
    gradient = {x: function.diff(x) for x in states}
    rate = combination(gradient.values(), premises.field.values()) + function.diff(TIME)
    certificate["V'"] = str(rate)
    if not function.has(TIME) and _is_balanced_volterra(premises, sides, gradient, at_rest, empty):
        answer, method = Answer(True), "the flow graph's balance"
        step = "V' is at most a sum of terms -(z - 1 - ln z) with non-negative coefficients."
    else:
        answer, method = decide(rate <= 0, given, THOROUGH), "z3"
        step = "V is smooth there, and V' <= 0 (decided exactly)."
    caveat = "This is the sign of V' only. Stability needs more of V, and LaSalle's step."
    argument = Argument(method, [step, caveat], certificate)
    claim = region.claim(argument, state=state, function=function)
    others = f" but {', '.join(map(str, empty))}" if empty else ""
    return answer, replace(claim, region=[*map(str, sides), f"every compartment{others} positive"])


def _constraints(premises: Premises, root: Root, point: Point) -> list[Relation]:
    balances = [*premises.field.values(), *(side.form - side.bound for side in premises.totals)]
    return [*root.near(point), *(sympy.Eq(balance.xreplace(point), 0) for balance in balances)]


def _is_balanced_volterra(
    premises: Premises,
    sides: list[Side],
    gradient: Field,
    at_rest: list[Relation],
    empty: list[Symbol],
) -> bool:
    """Whether V = sum c_i (x_i - y_i ln x_i) about an equilibrium y, with weights that balance."""
    weights, point = {}, {}
    for x, slope in gradient.items():
        if slope != 0:
            weights[x] = sympy.cancel((x * slope).diff(x))
            point[x] = sympy.cancel(x - x * slope / weights[x]) if weights[x] != 0 else x
    if not weights or weights.keys() & set(empty):
        return False
    if any(e.has(*gradient) for e in (*weights.values(), *point.values())):
        return False
    limits = [s for s in converging_forms(premises.field) if decide(s.relation, relations(sides))]
    whole = decoupled(premises.field, [*premises.totals, *limits])
    field = {x: whole[x] for x in weights}
    if any(rate.free_symbols - field.keys() for rate in field.values()):
        return False
    try:
        rows = coefficients_of_g(field).values()
    except Inconclusive:
        return False
    needs = [
        *(value > 0 for value in (*weights.values(), *point.values())),
        *(sympy.Eq(rate.xreplace(point), 0) for rate in field.values()),
        *(combination(weights.values(), (a.xreplace(point) for a in row)) <= 0 for row in rows),
    ]
    return all(decide(need, at_rest) for need in needs)
