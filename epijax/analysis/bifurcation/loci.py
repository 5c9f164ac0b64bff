"""Curves of transcritical, fold and Hopf points in two parameters."""

import numpy as np

from epijax.analysis.bifurcation.normal_forms import DEGENERATE, hopf, transcritical
from epijax.analysis.bifurcation.points import FOLD, HOPF
from epijax.analysis.continuation.arclength import End
from epijax.analysis.continuation.family import Face
from epijax.analysis.continuation.steady import Settled, Steady, falling, leaving

TAKENS = "Bogdanov-Takens"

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
