"""Exact equilibria near floating-point ones: that they exist among the starts, and their kind."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from epijax.proofs.claims import Inconclusive
from epijax.proofs.exact.decide import decide, is_exact
from epijax.proofs.exact.intervals import (
    Box,
    certified_root,
    enclose,
    enclose_matrix,
    ends,
    iv,
    routh_sign,
    sign,
    smooth_on,
)
from epijax.proofs.exact.regions import relations
from epijax.proofs.exact.totals import eliminations, reduced
from epijax.proofs.methods.local import require_within
from epijax.proofs.premises import Premises
from epijax.symbolic.equations import TIME
from epijax.symbolic.rationals import exact
from epijax.symbolic.types import FloatPoint, Point, Rational, Relation, Symbol

_NEAR = 1e-6


@dataclass(frozen=True)
class Rest:
    """`box` holds an exact equilibrium that is among the starts of `premises`."""

    premises: Premises
    box: Box

    @property
    def is_endemic(self) -> bool:
        return sign(enclose(self.premises.cases, self.box)) > 0

    def differs_from(self, other: "Rest") -> bool:
        return any(sign(self.box[x] - other.box[x]) for x in self.box)

    def stability(self) -> int:
        """1 if it is linearly stable among the starts, -1 if unstable, and 0 if not shown."""
        premises, box = self.premises, self.box
        idle = unread(premises)
        order = sorted(premises.field, key=lambda x: (x not in idle, -float(box[x].mid)))
        field = reduced(premises.field, eliminations(premises.totals, order)[0])
        states = [x for x in field if x not in idle]
        slopes = sympy.Matrix([smooth_on(field[x], box) for x in states]).jacobian(states)
        empty = {x: sympy.S.Zero for x in box if box[x] == 0}
        slopes = slopes.applyfunc(sympy.powsimp).xreplace(empty)
        if slopes.has(sympy.nan, sympy.zoo):
            raise Inconclusive("the equations have no derivative at its equilibrium")
        signs = []
        for indices in slopes.strongly_connected_components():
            block = enclose_matrix(slopes[indices, indices], box)
            middle = np.array([[float(entry.mid) for entry in row] for row in block.tolist()])
            # A shift keeps any eigenvalue of zero from stopping Routh's table.
            shift = max(0.37 * float(np.linalg.eigvals(middle).real.max()), 0.0)
            found = routh_sign(block - iv.mpf(shift) * iv.eye(block.rows))
            signs.append(min(found, 0) if shift else found)
        return min(signs, default=1)


def unread(premises: Premises) -> list[Symbol]:
    rates = premises.field.values()
    return [x for x in premises.equations.uninfected if not any(f.has(x) for f in rates)]


def located(premises: Premises, near: FloatPoint) -> Rest:
    """The equilibrium near a point, or `Inconclusive`."""
    if not premises.is_autonomous:
        raise Inconclusive("the rates change in time")
    guess = {x: near[x] for x in premises.field}
    elimination = eliminations(premises.totals, sorted(guess, key=lambda x: -guess[x]))[0]
    if (point := _rational_rest(premises, guess, elimination)) is not None:
        if any(sympy.sympify(side).xreplace(point) != sympy.true for side in premises.always):
            raise Inconclusive("its equilibrium lies outside the region")
        return Rest(premises, {x: enclose(value, {}) for x, value in point.items()})
    balances = premises.field | {x: x - value for x, value in elimination.items()}
    box = None
    for within in (1e-7, 1e-2):  # Near a threshold, floats fix few digits of a small prevalence.
        with suppress(Inconclusive):
            box = box or certified_root(balances, guess, within).box
    box = box or _degenerate_rest(premises, guess)
    require_within(premises, box)
    return Rest(premises, box)


def _rational_rest(premises: Premises, guess: FloatPoint, elimination: Point) -> Point | None:
    def simplest(value: float) -> Rational:
        fraction = Fraction(value).limit_denominator(10**6)
        return sympy.Rational(fraction) if abs(fraction - value) <= 1e-10 * value else exact(value)

    point = {x: simplest(value) for x, value in guess.items()}
    point |= {x: value.xreplace(point) for x, value in elimination.items()}
    is_near = all(abs(point[x] - guess[x]) <= _NEAR * sum(guess.values()) for x in guess)
    is_still = all(rate.xreplace(point) == 0 for rate in premises.field.values())
    return point if is_near and is_still else None


def _degenerate_rest(premises: Premises, guess: FloatPoint) -> Box:
    """A double root, or one of a continuum, which Krawczyk's test cannot enclose and z3 can."""
    box = {x: value * iv.mpf([1 - _NEAR, 1 + _NEAR]) for x, value in guess.items()}
    rates = list(premises.field.values())
    with suppress(Inconclusive):
        for rate in rates:
            enclose(rate, box)  # No divisor is zero.
        given = [_inside(box), *relations(premises.totals), *(sympy.Eq(f, 0) for f in rates)]
        if all(map(is_exact, rates)) and decide(False, given).point is not None:
            return box
    raise Inconclusive("no exact equilibrium was shown to lie near its state")


def _inside(box: Box, among: Iterable[Symbol] | None = None) -> Relation:
    limits = {x: ends(box[x]) for x in (box if among is None else among)}
    return sympy.And(*(sympy.And(x >= low, x <= high) for x, (low, high) in limits.items()))


def has_other_endemic_state(premises: Premises, known: Sequence[Rest]) -> bool:
    """Whether z3 finds one that the numerical search did not. It may give up."""
    rates, idle = list(premises.field.values()), unread(premises)
    if not all(is_exact(rate) and not rate.has(TIME) for rate in rates):
        return False
    read = [x for x in premises.field if x not in idle]
    given = [*premises.always, premises.cases > 0, *(sympy.Eq(rate, 0) for rate in rates)]
    listed = sympy.Or(*(_inside(rest.box, read) for rest in known))
    return decide(listed, given, seconds=1.0).point is not None
