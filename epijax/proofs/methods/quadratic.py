"""Lyapunov functions that mix Volterra terms with quadratic forms, perhaps over a denominator.

With z the scaled distance from the exact equilibrium, V' times a positive factor is a polynomial
in z that vanishes to second order. Its coefficients are known within a stated error, and `cones`
shows that it is negative definite, by more than that error, on a neighbourhood of the limit sets.
"""

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from epijax.proofs.claims import Argument, Inconclusive
from epijax.proofs.exact.cones import is_nonpositive
from epijax.proofs.exact.decide import Answer, decide, supremum
from epijax.proofs.exact.intervals import RADIUS, Root, enclose, ends
from epijax.proofs.exact.regions import Rng, Side, derivative, is_linear, relations, sample
from epijax.proofs.exact.weights import search_weights
from epijax.symbolic.equations import combination
from epijax.symbolic.rationals import rounded
from epijax.symbolic.types import Expr, Field, Point, Rational, Symbol

_Coefficients = dict[tuple[int, ...], Rational]
_MOST_DIMENSIONS = 4
_HIGHEST_DEGREE = 4
_SAMPLES = 2000
_DIGITS = 18
_MARGIN = sympy.Rational(1, 10**6)


@dataclass(frozen=True)
class _Term:
    """One summand of V, and a bound on its rate in the states and their resting values."""

    text: str
    rate: Expr
    is_volterra: bool


def quadratic(field: Field, root: Root, sides: Sequence[Side], rng: Rng) -> Argument:
    """Prove that a solution tends to `root` if it nears `sides` and is positive where that is."""
    states = list(field)
    if len(states) > _MOST_DIMENSIONS:
        raise Inconclusive(f"it is tried in at most {_MOST_DIMENSIONS} dimensions")
    if not all(rate.is_rational_function(*states) for rate in field.values()):
        raise Inconclusive("the rates are not rational functions")
    star = {x: sympy.Dummy() for x in states}
    frame = _Frame(root, sides, star)
    failure = Inconclusive("no compartment has a Volterra term with a bounded rate")
    for terms in _families(field, sides, star):
        try:
            weights = _search(terms, frame, rng)
        except Inconclusive as reason:
            failure = reason
            continue
        function = " + ".join(
            f"({weight}) {term.text}" for weight, term in zip(weights, terms, strict=True) if weight
        )
        steps = [
            f"Let V = {function}, which is bounded below.",
            "On a neighbourhood of the attractor, V' <= -k |x - x*|^2 for some k > 0 (decided "
            "exactly, allowing for the enclosure of x*). So x tends to x*.",
        ]
        return Argument("a Volterra and quadratic Lyapunov function", steps, {"V": function})
    raise failure


def _families(field: Field, sides: Sequence[Side], star: Point) -> Iterator[list[_Term]]:
    """Ever larger sets of terms, since small ones are quicker to decide."""
    states, given = list(field), relations(sides)

    def volterra(form: Expr) -> _Term:
        rate = (form - form.xreplace(star)) * sympy.cancel(derivative(form, field) / form)
        name = str(form) if form.is_Symbol else f"({form})"
        return _Term(f"({form} - {name}* ln {name})", rate, True)

    def products(below: Expr) -> Iterator[_Term]:
        for x, y in itertools.combinations_with_replacement(states, 2):
            text = f"({x} - {x}*) ({y} - {y}*)" + ("" if below == 1 else f" / ({below})")
            yield _Term(text, derivative((x - star[x]) * (y - star[y]) / below, field), False)

    def fed(x: Symbol) -> _Term:
        """With a constant inflow a, without the part -a (x - x*)^2 / x of its rate."""
        rate = (x - star[x]) * (star[x] * sympy.cancel((field[x] - inflows[x]) / x) + inflows[x])
        return _Term(f"{x}* ({x} - {x}* ln {x})", rate, True)

    inflows = {x: sympy.cancel(field[x].subs(x, 0)) for x in states}
    bases = {p.base for rate in field.values() for p in rate.atoms(sympy.Pow) if p.exp < 0}
    below = [b for b in sorted(bases, key=str) if is_linear(b, states) and decide(b > 0, given)]
    plain = [volterra(x) for x in states if inflows[x] == 0]
    plain += [fed(x) for x in states if inflows[x].is_positive]
    floored = [volterra(x) for x in states if inflows[x] != 0 and decide(x > 0, given)]
    for logs in [plain, plain + floored][: 1 + bool(floored)]:
        for divisors in [below, []][: 1 + bool(below)] if logs else ():
            quadratics = [term for divisor in (1, *divisors) for term in products(divisor)]
            yield [*logs, *map(volterra, divisors), *quadratics]


class _Frame:
    """Coordinates z = (x - x*) / width, in which the widened region lies within |z_i| <= 1."""

    def __init__(self, root: Root, sides: Sequence[Side], star: Point) -> None:
        self.star, self.given = star, relations(sides)
        self.middle = [root.middle[x] for x in star]
        self.z = [sympy.Dummy() for _ in star]
        self.empty = [root.middle[x] == 0 for x in star]
        self.positive = [x > 0 for x in star if root.middle[x] != 0]
        tops: list[Rational] = [supremum(x, self.given) for x in star]  # The region is bounded.
        self.widths = widths = [rounded(1.2 * top, 2) or sympy.S.One for top in tops]
        steps = {x: w * z for x, w, z in zip(star, widths, self.z, strict=True)}
        self.sides = [
            Side(z, -1, sympy.Integer(e - 1)) for z, e in zip(self.z, self.empty, strict=True)
        ]
        self.sides += [Side(z, 1, sympy.S.One) for z in self.z]
        for side in sides:
            form = side.sign * side.form
            room = ends(enclose(side.sign * side.bound - form, root.box))[1]
            size = sum(abs(form.diff(x)) * width for x, width in zip(star, widths, strict=True))
            bound = rounded(room / size + _MARGIN, 8)
            self.sides.append(Side(form.xreplace(steps) / size, 1, bound))

    def expanded(self, rates: list[Expr]) -> tuple[list[_Coefficients], list[Rational]]:
        """Over one positive denominator, each rate's coefficients in z, and their total error."""
        states, stars = list(self.star), list(self.star.values())
        quotients = sympy.field([*states, *stars], sympy.QQ)[0]
        fractions = [quotients(rate) for rate in rates]
        common = functools.reduce(lambda a, b: a.lcm(b), (f.denom for f in fractions))
        if max(map(sum, common.monoms())) > _HIGHEST_DEGREE:
            raise Inconclusive("its derivative has too high a degree")
        common *= sympy.sign(common(*self.middle, *self.middle))
        if not decide(common.as_expr() > 0, [*self.given, *self.positive]):
            raise Inconclusive("a denominator is not shown to keep its sign")
        ring, *z = sympy.ring(self.z, sympy.QQ)
        middle = [sympy.QQ.convert(value) for value in self.middle]
        widths = [sympy.QQ.convert(width) for width in self.widths]
        at = [*(y + w * step for y, w, step in zip(middle, widths, z, strict=True)), *middle]
        reach = [*map(operator.add, middle, widths), *middle]
        power = functools.cache(lambda k, order: _power(at[k], order))
        rows, errors = [], []
        for fraction in fractions:
            above = fraction.numer * common.exquo(fraction.denom)
            shifted, size = ring.zero, 0
            for orders, coefficient in above.terms():
                shifted += math.prod(map(power, range(len(at)), orders), start=coefficient)
                size += abs(coefficient) * sum(orders) * math.prod(map(_power, reach, orders))
            # Terms of order below two are zero at the exact equilibrium, save those of a
            # compartment that is empty there.
            kept = [m for m in shifted if sum(m) > 1 or np.logical_and(m, self.empty).any()]
            rows.append({m: shifted[m] for m in kept})
            # Moving x* within its enclosure changes each product of k factors by under 2 k RADIUS.
            errors.append(2 * RADIUS * sympy.QQ.to_sympy(size))
        return rows, errors


def _power(base: Any, order: int) -> Any:
    return base**order if order else 1


def _search(terms: list[_Term], frame: _Frame, rng: Rng) -> list[Rational]:
    rows, errors = frame.expanded([term.rate for term in terms])
    monomials = sorted({powers for row in rows for powers in row})
    matrix = sympy.Matrix([[row.get(powers, 0) for powers in monomials] for row in rows])
    numeric, orders = np.array(matrix, float), np.array(monomials)
    # On the region every monomial is at most the sum of these in size, which bounds their errors.
    gauge = list(map(tuple, np.diag(np.where(frame.empty, 1, 2)).tolist()))

    def values(points: np.ndarray) -> np.ndarray:
        size = np.where(frame.empty, points, points**2).sum(axis=1, keepdims=True)
        powers = points[:, :, None] ** np.arange(orders.max() + 1)
        return math.prod(powers[:, i, orders[:, i]] for i in range(len(frame.z))) @ numeric.T / size

    def check(weights: list[Rational]) -> Answer:
        sums = sympy.Matrix([weights]) * matrix
        grain = max(map(abs, sums)) / 10**_DIGITS
        polynomial = Counter({m: int(c / grain) for m, c in zip(monomials, sums, strict=True)})
        slack = int(combination(map(abs, weights), errors) / grain) + len(monomials) + 2
        polynomial.update(dict.fromkeys(gauge, slack))
        return is_nonpositive(polynomial, frame.sides, frame.z)

    far = sample(frame.sides, frame.z, _SAMPLES, rng)
    points = np.vstack([far, far * 10 ** rng.uniform(-4, 0, (len(far), 1))])
    points = points[np.abs(points).max(axis=1) > 0]
    signs = [0 if term.is_volterra else None for term in terms]
    return search_weights(values, signs, points, check, frame.z, rng)
