"""Exact parameters that meet a theorem's premises, so that it is not about nothing."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.formulas import R0, Point
from epijax.proofs.theorems.generation import Radius
from epijax.proofs.theorems.referee import Unproved
from epijax.symbolic.rationals import rounded

_DRAWS = 600


@dataclass(frozen=True)
class Linearisation:
    """F, V and `k` = F V^-1 at the disease-free state. `radius` is None without a formula."""

    f: sympy.Matrix
    v: sympy.Matrix
    k: sympy.Matrix
    radius: Radius | None
    waves: list[Symbol]

    def r0_range(self, point: Point) -> tuple[Expr, Expr]:
        """Numbers on the same side of 1 as bounds on R0: from F at its least and greatest."""
        if self.radius:
            return (self.radius.power.xreplace(point),) * 2
        k = self.k.xreplace(point)
        corners = itertools.product((-1, 1), repeat=len(self.waves))
        stack = np.array(
            [k.xreplace(dict(zip(self.waves, corner, strict=True))) for corner in corners], float
        )
        low, high = (max(abs(np.linalg.eigvals(m))) for m in (stack.min(0), stack.max(0)))
        return sympy.Float(low / 1.001), sympy.Float(high * 1.001)


def find_point(
    values: Point,
    equal: Point,
    relations: Sequence[Relational],
    kept: Collection[Symbol] = (),
    linear: Linearisation | None = None,
) -> dict[Symbol, Expr]:
    """`values` if they meet the relations, or else random ones near them. `kept` stay."""
    plain = [r for r in relations if not r.has(R0)]
    thresholds = [r for r in relations if r.has(R0)]
    for point in _near(values, relations, kept):
        point |= {p: value.xreplace(point) for p, value in equal.items()}
        if not all(value.is_nonnegative for value in point.values()):
            continue
        if not all(_meets(r, point) for r in plain):
            continue
        ends = linear.r0_range(point) if linear and thresholds else ()
        if all(_meets(r, {R0: end}) for r in thresholds for end in ends):
            return point
    raise Unproved("no parameters were found that meet the assumptions and the condition")


def _meets(relation: Relational, point: Point) -> bool:
    left, right = relation.lhs.xreplace(point), relation.rhs.xreplace(point)
    return bool((left - right).is_real and relation.func(left, right))


def _near(
    values: Point, relations: Sequence[Relational], kept: Collection[Symbol]
) -> Iterator[dict[Symbol, Expr]]:
    """Ever farther from `values`, and within the bounds that single parameters are given."""
    yield dict(values)
    random = np.random.default_rng(0)
    ranges = {p: [0.0, np.inf] for p in values}
    for r in relations:
        if r.lhs in ranges and r.rhs.is_number:
            side, tighter = (1, min) if "<" in r.rel_op else (0, max)
            ranges[r.lhs][side] = tighter(ranges[r.lhs][side], float(r.rhs))
    for draw in range(_DRAWS):
        point, width = dict(values), 1 + draw / 60
        for p, (low, high) in ranges.items():
            is_outside = not low < values[p] < high
            if p not in kept and (random.random() < 0.4 or (is_outside and values[p] != 0)):
                value = float(values[p] or 0.1) * np.exp(width * random.normal())
                if not low < value < high:
                    value = low + value if np.isinf(high) else random.uniform(low, high)
                point[p] = rounded(value, 2 if draw % 2 else 6)
        yield point
