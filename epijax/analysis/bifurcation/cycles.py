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
    unit,
)
from epijax.analysis.continuation.crossings import Crossing, real_part, zero_of
from epijax.analysis.continuation.steady import Steady
from epijax.analysis.orbits.collocation import DEFECT, Orbit
from epijax.analysis.orbits.condensation import Linearized
from epijax.analysis.orbits.mesh import Mesh
from epijax.analysis.orbits.multipliers import NOISE
from epijax.analysis.orbits.verification import lasting_disagreement

UNBOUNDED_PERIOD = "unbounded period"

_FIRST_AMPLITUDES = (4e-3, 4e-4, 4e-5)
_MOST_MAGNIFIED = 5.0
"""The logarithm of the factor."""
_MOST_GROWTH = 40
"""Of the period, beyond which it is taken to be unbounded once the parameter all but stops."""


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
        # A period that grows while the parameter still moves may yet level off.
        if period > _MOST_GROWTH * self.first_period and abs(tangent[-1]) < 0.05 * tangent[-2]:
            return End(UNBOUNDED_PERIOD, f"the period is {period:.4g}, and still grows")
        # Any nearer, and rounding would hide the direction of the flow, and so the multipliers.
        reach = 1e-2 if abs(tangent[-1]) < 1e-3 * tangent[-2] else 1e-4
        if tangent[-2] > 0 and self._touches_saddle(u, reach):
            return End(UNBOUNDED_PERIOD, f"homoclinic to a saddle; the period is {period:.4g}")
        return super().end(u, tangent)

    def _touches_saddle(self, u: np.ndarray, reach: float) -> bool:
        """Whether a saddle lies within `reach` of the cycle's slowest point, in every logarithm.

        The period also grows in a canard, or in a slow passage by a state without infection. There
        Newton's method finds no equilibrium.
        """
        speeds = np.abs(self.growth(u).rates).max(axis=-1)
        slowest = np.append(self.logs(u)[np.unravel_index(speeds.argmin(), speeds.shape)], u[-1])
        steady = Steady(self.face)
        found = correct(steady, slowest, unit(len(slowest), -1))
        if found is None or np.abs(found.u - slowest).max() > reach:
            return False
        growths = steady.spectra(found.u)[0].real
        return bool(growths[0] > 0 > growths[-1])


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
            return _verified(examined(Path(steps, (End(HOPF), end)))) if steps else None
    return None


def _verified(branch: Traced) -> Traced:
    """With a warning if a plain run contradicts a special cycle, or one of two along the branch."""
    nodes = branch.path.nodes
    special = [(one.curve, one.zero.u) for one in branch.crossings if one.zero.converged]
    for cycle, u in [nodes[len(nodes) // 3], nodes[2 * len(nodes) // 3], *special]:
        if _can_be_run(cycle, u) and (cause := lasting_disagreement(cycle, u)):
            place = f"{cycle.family.axes[0].label} = {cycle.values(u)[0]:.6g}"
            warning = f"The cycle at {place} is not confirmed: {cause}."
            return branch._replace(warnings=(*branch.warnings, warning))
    return branch


def _can_be_run(cycle: Orbit, u: np.ndarray) -> bool:
    """Not where one interval of a repelling canard magnifies a run's errors beyond use."""
    growths = np.linalg.eigvals(np.nan_to_num(cycle.growth(u).in_logs)).real.max(axis=(1, 2))
    return bool(np.max(growths * cycle.mesh.widths) < _MOST_MAGNIFIED)


def examined(path: Path) -> Traced:
    """A branch of orbits, with only those special points that its multipliers bear out."""
    branch, axis = traced(path, NOISE), path.steps[0].curve.family.axes[0]
    kept, warnings = [], []
    for crossing in branch.crossings:
        step = path.steps[crossing.index]
        is_located = crossing.zero.converged and not crossing.is_jump
        finer = _on_finer_mesh(path, crossing)
        if crossing.invader is not None or step.is_corner or (is_located and finer.zero.converged):
            kept.append(finer)
        elif crossing.turns and _doubles_back(path, crossing.index):
            # The branch itself shows a fold, whatever its multipliers do.
            zero = crossing.zero._replace(error=np.abs(step.stop - step.start), converged=False)
            kept.append(crossing._replace(zero=zero, exponent=0j, is_jump=False))
        elif is_located and _changes_on_finer_mesh(step, crossing):
            kept.append(finer)
        else:
            warnings.append(
                f"The stability of the orbits may change near {axis.label} = "
                f"{axis.value(crossing.zero.u[-1]):.4g}, but their multipliers could not be "
                "resolved there, so no point is named."
            )
    return branch._replace(crossings=kept, warnings=tuple(warnings))


def _doubles_back(path: Path, index: int) -> bool:
    paces = [step.stop[-1] - step.start[-1] for step in path.steps[max(index - 1, 0) : index + 2]]
    return min(paces) < 0 < max(paces)


def _halved(step: Step) -> Step:
    coarse = step.curve
    fine = coarse.on(coarse.mesh.split(2), step.start)
    return Step(fine, fine.convert(coarse, step.start), fine.convert(coarse, step.stop))


def _changes_on_finer_mesh(step: Step, crossing: Crossing) -> bool:
    finer = _halved(step)
    test, ends = real_part(finer, 0, crossing.rank), [finer.at(share) for share in (0.0, 1.0)]
    return bool(np.prod([test(end.u) if end else np.nan for end in ends]) < 0)


def _on_finer_mesh(path: Path, crossing: Crossing) -> Crossing:
    """With the error that the mesh makes added to the estimate."""
    finer, zero = _halved(path.steps[crossing.index]), crossing.zero
    group = 0 if crossing.invader is None else crossing.invader + 1
    within = (zero.share - 0.02, zero.share + 0.02)
    again = zero_of(finer, real_part(finer, group, crossing.rank), within=within)
    error = zero.error + 2 * abs(again.u[-1] - zero.u[-1])
    return crossing._replace(zero=zero._replace(error=error, converged=again.converged))
