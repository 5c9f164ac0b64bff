"""Periodic piecewise polynomials on [0, 1], given by their values at Radau points.

Five points an interval give order 9 at its ends. Unlike Gauss points they damp fast modes, whose
multipliers would otherwise come out near 1.
"""

import numpy as np
from numpy.polynomial import legendre, polynomial

STAGES = 5
_ROOTS = np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)
NODES = np.append((_ROOTS[:-1] + 1) / 2, 1.0)

_LAGRANGE = np.linalg.inv(polynomial.polyvander(np.append(0.0, NODES), STAGES))
SLOPES = polynomial.polyvander(NODES, STAGES - 1) @ polynomial.polyder(_LAGRANGE)
"""The derivative at each node, from the values at an interval's start and at its nodes."""
_QUADRATURE = np.linalg.inv(SLOPES[:, 1:])[-1]
TO_START = np.linalg.inv(polynomial.polyvander(NODES, STAGES - 1))[0]
"""Extrapolates from the nodes to the interval's start."""


class Mesh:
    """Values have the shape (intervals, STAGES, entries). An interval may stand for a pulse."""

    def __init__(self, edges: np.ndarray, is_pulse: np.ndarray | None = None) -> None:
        self.edges, self.widths = edges, np.diff(edges)
        self.is_pulse = np.zeros(len(self.widths), bool) if is_pulse is None else is_pulse
        self.times = edges[:-1, None] + self.widths[:, None] * NODES
        self.weights = self.widths[:, None] * _QUADRATURE

    @classmethod
    def even(cls, intervals: int) -> "Mesh":
        return cls(np.linspace(0.0, 1.0, intervals + 1))

    def split(self, pieces: np.ndarray | int) -> "Mesh":
        """With each interval cut into about so many pieces. Whole numbers keep the old edges.

        A pulse is never cut, and a mesh that has one takes only whole numbers.
        """
        counts = np.where(self.is_pulse, 1, pieces)
        marks = np.append(0, np.cumsum(counts))
        places = np.linspace(0, marks[-1], int(np.ceil(marks[-1])) + 1)
        is_pulse = np.repeat(self.is_pulse, counts.astype(int)) if self.is_pulse.any() else None
        return Mesh(np.interp(places, marks, self.edges), is_pulse)

    def cut_at(self, times: np.ndarray) -> "Mesh":
        """With these edges too, which lie within no pulse."""
        # A time that is an edge but for rounding could fall on the wrong side of a switch.
        is_new = np.abs(times[:, None] - self.edges).min(axis=1) > 1e-14
        edges = np.union1d(self.edges, times[is_new])
        return Mesh(edges, self.is_pulse[self.interval_at(edges[1:])])

    def interval_at(self, times: np.ndarray) -> np.ndarray:
        """An edge belongs to the interval that it ends."""
        return np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self.widths) - 1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ijk->k", self.weights, values)

    def rises(self, values: np.ndarray) -> np.ndarray:
        """The derivative at each node, times the width of its interval."""
        return SLOPES @ _with_starts(values)

    def interpolate(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        index = self.interval_at(times)
        local = (times - self.edges[index]) / self.widths[index]
        basis = polynomial.polyvander(local, STAGES) @ _LAGRANGE
        return np.einsum("...j,...jk->...k", basis, _with_starts(values)[index])


def _with_starts(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.roll(values[:, -1:], 1, axis=0), values], axis=1)
