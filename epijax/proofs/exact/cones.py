"""The exact sign of a polynomial that vanishes at the origin, on a polytope around the origin.

z3 rarely settles these in three variables. Space is cut into simplicial cones instead. Within one,
a side of the polytope cuts off a simplex, where the polynomial is at most its largest Bernstein
coefficient. A cone with a positive coefficient is halved. The arithmetic is on whole numbers.
"""

import functools
import itertools
import math
from collections import deque
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from epijax.proofs.exact.decide import Answer
from epijax.proofs.exact.regions import Side
from epijax.symbolic.types import Symbol

Polynomial = Mapping[tuple[int, ...], int]
Wall = tuple[np.ndarray, int]
_MOST_CONES = 8000
_BITS = 24
_RADII = (0, 1, 4, 16, 32, 64)


def is_nonpositive(
    polynomial: Polynomial, sides: Sequence[Side], variables: Sequence[Symbol]
) -> Answer:
    """Whether the polynomial, given by powers, is <= 0 within linear `sides` and the unit cube."""
    size = len(variables)
    bernstein, metric = _Bernstein(polynomial, size), _metric(polynomial, size)
    walls = [_whole_numbers(side, variables) for side in sides]
    cones = deque(np.diag(s).astype(object) for s in itertools.product((1, -1), repeat=size))
    for _ in range(_MOST_CONES):
        if not cones:
            return Answer(True)
        rays = cones.popleft()
        if any(bound == 0 and min(rays @ row) >= 0 and any(rays @ row) for row, bound in walls):
            continue  # Outside, but for a face that it shares with a cone inside.
        cube = (np.sign(rays.sum(axis=0)), size)
        if max(bernstein(_covering_simplex(rays, [*walls, cube]))) <= 0:
            continue
        if (point := _positive_point(polynomial, rays.astype(float), walls)) is not None:
            return Answer(False, dict(zip(variables, point, strict=True)))
        cones += _halves(rays, metric)
    return Answer(False)


def _whole_numbers(side: Side, variables: Sequence[Symbol]) -> Wall:
    """The side as row . z <= bound."""
    numbers = [side.sign * n for n in (*map(side.form.diff, variables), side.bound)]
    common = math.lcm(*(number.q for number in numbers))
    *row, bound = (int(number * common) for number in numbers)
    return np.array(row, object), bound


def _covering_simplex(rays: np.ndarray, walls: list[Wall]) -> list[list[Fraction]]:
    """The far corners of the smallest simplex that a wall cuts from the cone, rounded outward."""
    crossings = ((rays @ row, bound) for row, bound in walls)
    options = [[Fraction(bound, h) for h in hs] for hs, bound in crossings if min(hs) > 0]
    corners = []
    for ray, length in zip(rays, min(options, key=math.prod), strict=True):
        unit = Fraction(2) ** (math.frexp(length)[1] - _BITS)
        corners.append(list(ray * (math.ceil(length / unit) * unit)))
    return corners


class _Bernstein:
    """Positive multiples of the coefficients in z = s (sum_j l_j w_j), for each range of s."""

    def __init__(self, polynomial: Polynomial, size: int) -> None:
        self.degree = max(map(sum, polynomial))
        self.tensors = [np.zeros((size,) * d, object) for d in range(self.degree + 1)]
        for powers, coefficient in polynomial.items():
            self.tensors[sum(powers)][tuple(np.repeat(range(size), powers))] = coefficient
        indices = np.sort(list(itertools.product(range(size), repeat=self.degree)), axis=1)
        classes = np.unique(indices, axis=0, return_inverse=True)[1].ravel()
        self.order = np.argsort(classes)
        self.breaks = np.flatnonzero(np.diff(classes[self.order], prepend=-1))
        self.lowest = min(map(sum, polynomial))
        self.radial = _radial_rows(self.degree - self.lowest)

    def __call__(self, corners: list[list[Fraction]]) -> np.flatiter:
        common = max(entry.denominator for corner in corners for entry in corner)
        matrix = np.array([[int(entry * common) for entry in row] for row in corners], object).T
        shape, rows = (len(matrix),) * self.degree, []
        for order in range(self.lowest, self.degree + 1):
            tensor = self.tensors[order] * common ** (self.degree - order)
            for _ in range(order):
                tensor = np.tensordot(tensor, matrix, (0, 0))
            raised = np.broadcast_to(tensor, shape).ravel()  # Multiplied by powers of sum_j l_j.
            rows.append(np.add.reduceat(raised[self.order], self.breaks))
        return (self.radial @ np.array(rows, object)).flat


def _radial_rows(degree: int) -> np.ndarray:
    """From coefficients in s to multiples of Bernstein's, on each part of [0, 1]."""
    rows = []
    for low, high in itertools.pairwise(_RADII):
        columns = []
        for power in range(degree + 1):
            factors = [(low, high)] * power + [(_RADII[-1],) * 2] * (degree - power)
            columns.append(functools.reduce(np.convolve, factors, np.ones(1, object)))
        rows += np.transpose(columns).tolist()
    return np.array(rows, object)


def _positive_point(
    polynomial: Polynomial, rays: np.ndarray, walls: list[Wall]
) -> np.ndarray | None:
    """A point on these rays, within the walls, at which the polynomial seems positive."""
    heights = [rays @ (row.astype(float) / float(bound)) for row, bound in walls if bound]
    ends = rays / np.max(heights, axis=0)[:, None]
    points = np.concatenate([ends * share for share in (1e-4, 0.1, 0.5, 1.0)])
    terms = np.prod(points[:, None, :] ** np.array(list(polynomial)), axis=2)
    values = terms @ np.array(list(polynomial.values()), float)
    return points[values.argmax()] if values.max() > 0 else None


def _metric(polynomial: Polynomial, size: int) -> np.ndarray:
    """Coordinates in which the polynomial's terms of low order are round."""
    form = np.zeros((size, size))
    for powers, coefficient in polynomial.items():
        if sum(powers) <= 2:
            axes = np.repeat(range(size), powers)
            form[axes[0], axes[-1]] += coefficient
    values, vectors = np.linalg.eigh(form + form.T)
    return vectors * np.sqrt(np.abs(values) + 1e-12 * np.abs(values).max())


def _halves(rays: np.ndarray, metric: np.ndarray) -> list[np.ndarray]:
    images = rays.astype(float) @ metric
    lengths = np.linalg.norm(images, axis=1)
    units = images / lengths[:, None]
    i, j = np.unravel_index(np.argmin(units @ units.T), (len(rays),) * 2)
    shift = round(math.log2(lengths[i] / lengths[j]))
    middle = rays[i] * 2 ** max(-shift, 0) + rays[j] * 2 ** max(shift, 0)
    first, second = rays.copy(), rays.copy()
    first[i] = second[j] = middle // math.gcd(*middle)
    return [first, second]
