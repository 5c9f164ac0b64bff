"""Curves of transcritical, fold and Hopf points in two parameters, and their special points."""

import itertools
from collections.abc import Iterator

import numpy as np

from epijax.analysis.bifurcation.normal_forms import DEGENERATE, hopf, transcritical
from epijax.analysis.bifurcation.points import FOLD, HOPF, TRANSCRITICAL
from epijax.analysis.continuation.arclength import End, Path
from epijax.analysis.continuation.crossings import Zero, zero_of
from epijax.analysis.continuation.family import Face
from epijax.analysis.continuation.steady import Settled, Steady, falling, leaving

FLIP, BAUTIN, TAKENS = "direction flip", "generalized Hopf", "Bogdanov-Takens"

_NUDGE = 1e-5


class Locus(Steady):
    """Equilibria at which one more quantity vanishes.

    Its slopes steer Newton's method but do not decide where that ends, so differences serve.
    """

    tolerance = 1e-9

    def __init__(self, face: Face, kind: str, group: np.ndarray | None, is_settled: bool) -> None:
        super().__init__(face)
        self.kind, self.group = kind, group
        self._steady = Settled(face) if is_settled else Steady(face)

    def _test(self, u: np.ndarray) -> float:
        growth = self.growth(u)
        if not np.isfinite(growth.jacobian).all():
            return np.nan
        if self.group is not None:
            return falling(growth.jacobian[np.ix_(self.group, self.group)])[0].real
        if self.kind == FOLD:
            least = np.linalg.svd(growth.in_logs, compute_uv=False)[-1]
            return np.linalg.slogdet(growth.in_logs)[0] * least
        sums = _pairs(growth.in_logs).sum(axis=1)
        return np.prod(np.exp(1j * np.angle(sums))).real * np.abs(sums).min()

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residual, matrix = self._steady.equations(u)
        test, rate = self._test(u), self.family.reduction.rate
        slopes = [(self._test(u + nudge) - test) / _NUDGE for nudge in _NUDGE * np.eye(len(u))]
        return np.append(residual, test / rate), np.vstack([matrix, np.divide(slopes, rate)])

    def squared_frequency(self, u: np.ndarray) -> float:
        """Negative at a neutral saddle."""
        pairs = _pairs(self.growth(u).in_logs)
        return float(pairs[np.abs(pairs.sum(axis=1)).argmin()].prod().real)

    def coefficient(self, u: np.ndarray) -> tuple[float, str]:
        """Castillo-Chavez and Song's a, or the first Lyapunov coefficient, and what it means."""
        x, values = self.state(u), self.values(u)
        if self.kind == HOPF and (square := self.squared_frequency(u)) > 0:
            form = hopf(self.family, x, values, np.sqrt(square))
            return form.lyapunov, form.criticality
        if self.group is not None and (found := transcritical(self.family, x, values, self.group)):
            return found.a, found.direction
        return np.nan, DEGENERATE

    def end(self, u: np.ndarray, tangent: np.ndarray) -> End | None:
        if self.kind == HOPF and self.squared_frequency(u) < 0:
            return End(TAKENS)
        # The test of a fold or Hopf point fades with the infection, so the curve is left early.
        pace = np.abs(tangent[-2:]).max()
        return leaving(self.face, u[None, :-2], tangent[:-2], pace, least_pace=2e-3)

    def longest_step(self, tangent: np.ndarray) -> float:
        return min(2 * super().longest_step(tangent), 0.5)


def _pairs(matrix: np.ndarray) -> np.ndarray:
    values = falling(matrix)
    return values[np.transpose(np.triu_indices(len(values), 1))]


def special_points(path: Path) -> tuple[Path, list[tuple[str, Zero]]]:
    """The path without its run into neutral saddles, and its points of codimension two."""
    steps, found = list(path.steps), []
    locus = steps[0].curve
    for end, index in zip(path.ends, (0, -1), strict=True):
        if end.kind == TAKENS:
            step, zero = steps[index], zero_of(steps[index], locus.squared_frequency)
            steps[index] = step._replace(stop=zero.u) if index else step._replace(start=zero.u)
            found.append((TAKENS, zero))
    name = FLIP if locus.kind == TRANSCRITICAL else BAUTIN
    found += [(name, zero) for zero in _sign_changes(path)]
    return Path(steps, path.ends), found


def _sign_changes(path: Path) -> Iterator[Zero]:
    locus = path.steps[0].curve
    found = [locus.coefficient(u) for _, u in path.nodes]
    values = [np.nan if side == DEGENERATE else value for value, side in found]
    for step, (before, after) in zip(path.steps, itertools.pairwise(values), strict=True):
        if before * after < 0:
            zero = zero_of(step, lambda u: locus.coefficient(u)[0], 1e-10 * abs(after - before))
            # The sign also changes across a pole.
            if abs(locus.coefficient(zero.u)[0]) < 1e-3 * abs(after - before):
                yield zero
