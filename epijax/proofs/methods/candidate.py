"""The sign of V' for a function that the user proposes, given its gradient as formulas."""

from collections.abc import Iterator, Sequence

import sympy

from epijax.proofs.claims import Argument, Claim, Inconclusive, undecided
from epijax.proofs.exact.decide import THOROUGH, Answer, decide
from epijax.proofs.exact.intervals import Root
from epijax.proofs.exact.regions import Side, relations
from epijax.proofs.exact.totals import converging_forms, decoupled
from epijax.proofs.methods.local import exact_equilibrium, written
from epijax.proofs.methods.volterra import coefficients_of_g
from epijax.proofs.premises import Premises
from epijax.symbolic.equations import BRANCHING, TIME, combination
from epijax.symbolic.types import Field, FloatPoint, Point, Relation


def candidate_region(premises: Premises, region: Sequence[Side] | None) -> list[Side]:
    """The user's region if there is one, and otherwise the attracting one."""
    return list(dict.fromkeys([*premises.starts, *(premises.limits if region is None else region)]))


def candidate_claim(
    premises: Premises, sides: list[Side], gradient: Field, star: Point, guess: FloatPoint
) -> Iterator[tuple[Claim, Point | None]]:
    """Yield the claim, and a point at which z3 suspects that it fails.

    `gradient` may hold the symbols `star[x]`, which stand for the exact equilibrium near `guess`.
    """
    try:
        answer, argument = _decided(premises, sides, gradient, star, guess)
    except Inconclusive as reason:
        yield undecided(reason), None
        return
    if answer:
        yield argument.claim([*map(str, sides), "every compartment positive"]), None
    else:
        yield undecided("z3 did not show that V' <= 0"), answer.point


def _decided(
    premises: Premises, sides: list[Side], gradient: Field, star: Point, guess: FloatPoint
) -> tuple[Answer, Argument]:
    if any(slope.has(*BRANCHING, TIME) for slope in gradient.values()):
        raise Inconclusive("V has corners, or depends on time, so its gradient does not give V'")
    given = [*relations(sides), *(x > 0 for x in premises.field)]
    certificate: dict[str, object] = {}
    at_rest = []
    if any(slope.has(*star.values()) for slope in gradient.values()):
        root = exact_equilibrium(premises, guess)[0]
        certificate["equilibrium"] = written(root)
        point = root.middle if root.is_rational else {x: star[x] for x in premises.field}
        gradient = {
            x: slope.xreplace({star[y]: point[y] for y in point}) for x, slope in gradient.items()
        }
        at_rest = [] if root.is_rational else _constraints(premises, root, point)
    rate = combination(gradient.values(), (premises.field[x] for x in gradient))
    certificate["V'"] = str(rate)
    caveat = "This is the sign of V' only. Stability needs more of V, and LaSalle's step."
    if _is_balanced_volterra(premises, sides, gradient, at_rest):
        step = "V' is at most a sum of terms -(z - 1 - ln z) with non-negative coefficients."
        return Answer(True), Argument("the flow graph's balance", [step, caveat], certificate)
    steps = ["V' is formed by automatic differentiation, and is <= 0 (decided exactly).", caveat]
    return decide(rate <= 0, [*given, *at_rest], THOROUGH), Argument("z3", steps, certificate)


def _constraints(premises: Premises, root: Root, point: Point) -> list[Relation]:
    balances = [*premises.field.values(), *(side.form - side.bound for side in premises.totals)]
    return [*root.near(point), *(sympy.Eq(balance.xreplace(point), 0) for balance in balances)]


def _is_balanced_volterra(
    premises: Premises, sides: list[Side], gradient: Field, at_rest: list[Relation]
) -> bool:
    """Whether V = sum c_i (x_i - y_i ln x_i) about an equilibrium y, with weights that balance."""
    weights, point = {}, {}
    for x, slope in gradient.items():
        if slope != 0:
            weights[x] = sympy.cancel((x * slope).diff(x))
            point[x] = sympy.cancel(x - x * slope / weights[x]) if weights[x] != 0 else x
    if not weights or any(e.has(*gradient) for e in (*weights.values(), *point.values())):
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
