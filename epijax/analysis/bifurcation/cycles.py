"""Branches of periodic orbits that are born at Hopf points."""

import numpy as np

from epijax.analysis.bifurcation.normal_forms import hopf
from epijax.analysis.bifurcation.points import HOPF
from epijax.analysis.bifurcation.survey import Traced, traced
from epijax.analysis.continuation.arclength import (
    End,
    Path,
    Step,
    correct,
    follow,
)
from epijax.analysis.continuation.crossings import Crossing, real_part, zero_of
from epijax.analysis.continuation.steady import falling
from epijax.analysis.orbits.collocation import DEFECT, Orbit
from epijax.analysis.orbits.condensation import Linearized
from epijax.analysis.orbits.mesh import Mesh
from epijax.analysis.orbits.multipliers import NOISE

UNBOUNDED_PERIOD = "unbounded period"

_FIRST_AMPLITUDES = (4e-3, 4e-4, 4e-5)
_MOST_GROWTH = 40
"""Of the period, beyond which it is taken to be unbounded."""


class _Cycle(Orbit):
    """A cycle that knows the amplitude and period with which its branch began."""

    def __init__(self, orbit: Orbit, first_amplitude: float, first_period: float) -> None:
        super().__init__(orbit.face, orbit.mesh, orbit.reference)
        self.first_amplitude, self.first_period = first_amplitude, first_period
        self._amplitude = self.amplitude(self.reference.ravel())
        share = min(1.0, 30 * self._amplitude)
        self.tolerance, self.last_move = share * orbit.tolerance, share * orbit.last_move

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, Linearized]:
        """The equilibrium solves them too, and is fenced off."""
        residual, matrix = super().equations(u)
        return residual * (1.0 if self.amplitude(u) > self._amplitude / 3 else np.nan), matrix

    def adapted(self, u: np.ndarray, defect: float = DEFECT) -> Orbit:
        return _Cycle(super().adapted(u, defect), self.first_amplitude, self.first_period)

    def _shrinking(self, u: np.ndarray, tangent: np.ndarray) -> float:
        """The relative loss of amplitude for each unit of arclength."""
        return (1 - self.amplitude(u + 1e-8 * tangent) / self.amplitude(u)) / 1e-8

    def longest_step(self, tangent: np.ndarray) -> float:
        """Never through zero amplitude."""
        shrinking = self._shrinking(np.append(self.reference, [0.0, 0.0]), tangent)
        return min(super().longest_step(tangent), 0.3 / max(shrinking, 0.1))

    def end(self, u: np.ndarray, tangent: np.ndarray) -> End | None:
        period = self.period(u)
        if self.amplitude(u) < self.first_amplitude and self._shrinking(u, tangent) > 0:
            return End(HOPF, "the cycle shrinks into a Hopf point")
        if tangent[-2] > 0 and period > _MOST_GROWTH * self.first_period:
            return End(UNBOUNDED_PERIOD, f"the period is {period:.4g}, and still grows")
        # Any nearer, and rounding would hide the direction of the flow, and so the multipliers.
        reach = 1e-2 if abs(tangent[-1]) < 1e-3 * tangent[-2] else 1e-4
        if tangent[-2] > 0 and self._touches_saddle(u, reach):
            return End(UNBOUNDED_PERIOD, f"homoclinic to a saddle; the period is {period:.4g}")
        return super().end(u, tangent)

    def _touches_saddle(self, u: np.ndarray, reach: float) -> bool:
        """In a canard too the period grows while the parameter stands still, but far from one."""
        growth = self.growth(u)
        speeds = np.abs(growth.rates).max(axis=-1)
        slowest = np.unravel_index(speeds.argmin(), speeds.shape)
        jacobian = growth.in_logs[slowest]
        distance = np.abs(np.linalg.lstsq(jacobian, growth.rates[slowest])[0]).max()
        return bool(distance < reach and np.count_nonzero(falling(jacobian).real > 0) % 2)


def cycles_from(birth: Crossing) -> Traced | None:
    """The branch that starts at a Hopf point, or None if not even a small cycle is found."""
    steady, u, frequency = birth.curve, birth.zero.u, abs(birth.exponent.imag)
    face, mesh, period = steady.face, Mesh.even(16), 2 * np.pi / frequency
    vector = hopf(face.family, steady.state(u), steady.values(u), frequency).vector
    mode = vector[face.present] / np.exp(u[:-1])
    wave = (np.exp(2j * np.pi * mesh.times)[..., None] * mode).real
    wave /= np.sqrt(np.mean(wave**2))
    for amplitude in _FIRST_AMPLITUDES:
        logs = u[:-1] + amplitude * wave
        cycle = _Cycle(Orbit(face, mesh, logs), amplitude, period)
        first = correct(cycle, np.append(logs, [np.log(period), u[-1]]), np.append(wave, [0, 0]))
        if first and abs(first.u[-1] - u[-1]) < 2e-3:
            steps, end = follow(cycle, first.u, first.tangent)
            return examined(Path(steps, (End(HOPF), end))) if steps else None
    return None


def examined(path: Path) -> Traced:
    branch = traced(path, NOISE)
    return branch._replace(crossings=[_on_finer_mesh(path, one) for one in branch.crossings])


def _on_finer_mesh(path: Path, crossing: Crossing) -> Crossing:
    """With the error that the mesh makes added to the estimate."""
    step, zero = path.steps[crossing.index], crossing.zero
    coarse = step.curve
    fine = coarse.on(coarse.mesh.split(2), step.start)
    finer = Step(fine, fine.convert(coarse, step.start), fine.convert(coarse, step.stop))
    group = 0 if crossing.invader is None else crossing.invader + 1
    within = (zero.share - 0.02, zero.share + 0.02)
    again = zero_of(finer, real_part(finer, group, crossing.rank), within=within)
    error = zero.error + 2 * abs(again.u[-1] - zero.u[-1])
    return crossing._replace(zero=zero._replace(error=error, converged=again.converged))
