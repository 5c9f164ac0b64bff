"""Orbits without a guess from the user: from long runs, and from frozen equilibria."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epijax.analysis.continuation.arclength import RANGE, correct, follow, unit
from epijax.analysis.continuation.axis import LENGTH
from epijax.analysis.continuation.family import Face, Family, Growth
from epijax.analysis.continuation.steady import face_of
from epijax.analysis.equilibria.search import search
from epijax.analysis.orbits.collocation import Orbit, solved
from epijax.analysis.orbits.condensation import Linearized
from epijax.analysis.orbits.mesh import Mesh
from epijax.analysis.orbits.multipliers import NOISE
from epijax.analysis.orbits.runs import INTERVALS, run
from epijax.core.types import State

Solution = tuple[Orbit, np.ndarray]

_GUESS_INTERVALS = 48
_PERIODS_A_RUN, _RUNS = 16, 8
_SEASONS = (np.arange(6) + 0.13) / 6
_FADED = 1e-10


class _Eased(Orbit):
    """Newton's homotopy: the last unknown takes away the residual that `start` leaves."""

    most_steps = 80

    def __init__(self, orbit: Orbit, start: np.ndarray) -> None:
        super().__init__(orbit.face, orbit.mesh, orbit.reference, orbit.periods)
        self._place, self._excess = orbit.place(start), orbit.equations(start)[0]

    def place(self, u: np.ndarray) -> np.ndarray:
        return self._place

    def _in_parameter(self, u: np.ndarray, growth: Growth) -> np.ndarray:
        return -self.logs(self._excess) / LENGTH / self.mesh.widths[:, None, None]

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, Linearized]:
        residual, matrix = super().equations(u)
        return residual - (1 - u[-1] / LENGTH) * self._excess, matrix

    def adapted(self, u: np.ndarray, defect: float = 0.0) -> Orbit:
        return self

    def longest_step(self, tangent: np.ndarray) -> float:
        return 3.0


def _from_constant(face: Face, x: np.ndarray, place: float, periods: int) -> Solution | None:
    mesh = Mesh.even(_GUESS_INTERVALS * periods)
    logs = np.tile(face.logs(x), (*mesh.times.shape, 1))
    orbit, guess = Orbit(face, mesh, logs, periods), np.append(logs, place)
    if found := solved(orbit, guess):
        return found
    eased, start = _Eased(orbit, guess), np.append(logs, 1e-6)
    if (first := correct(eased, start, unit(len(start), -1))) is None:
        return None
    steps, end = follow(eased, first.u, first.tangent)
    if end.kind != RANGE or not steps or steps[-1].stop[-1] < LENGTH / 2:
        return None
    return solved(orbit, np.append(steps[-1].stop[:-1], place))


def frozen_orbits(family: Family, place: float = 0.0, periods: int = 1) -> Iterator[Solution]:
    """Forced orbits that grow out of the equilibria of single seasons, fullest faces first."""
    coordinates = [place][: len(family.axes)]
    problem = family.at(family.values(coordinates))
    period = problem.period_length
    best: dict[tuple[bytes, int], tuple[float, Face, np.ndarray]] = {}
    for season in _SEASONS:
        frozen = replace(problem, time=np.asarray(season * period), period=None)
        roots = search(frozen, family.reduction, None, 64, 0)
        keys: list[bytes] = []
        for root in sorted(roots, key=lambda root: -root.x[family.free][family.is_infected].sum()):
            if len(root.directions):
                continue
            face = face_of(family, root.x)
            keys.append(face.present.tobytes())
            logs = np.tile(face.logs(root.x), (len(_SEASONS), 1))
            drift = np.linalg.norm(face.growth(logs, coordinates, _SEASONS * period).rates.mean(0))
            key = (keys[-1], keys.count(keys[-1]))
            if key not in best or drift < best[key][0]:
                best[key] = (float(drift), face, root.x)
    for _, face, x in sorted(best.values(), key=lambda one: -one[1].size):
        found = _from_constant(face, x, place, periods)
        if found and _is_sound(found):
            yield found


def _from_samples(
    family: Family, states: np.ndarray, tail: float | list[float], periods: int = 1
) -> Solution | None:
    """From one period of a run. `tail` holds the unknowns that follow the logarithms."""
    is_left = states[:, family.free].max(axis=0) > _FADED * family.reduction.size
    face, mesh = Face(family, is_left), Mesh.even(_GUESS_INTERVALS * periods)
    phases, logs = np.linspace(0, 1, len(states)), face.logs(states)
    logs -= phases[:, None] * (logs[-1] - logs[0])
    guess = np.zeros((*mesh.times.shape, face.size))
    for entry in range(face.size):
        guess[..., entry] = np.interp(mesh.times, phases, logs[:, entry])
    found = solved(Orbit(face, mesh, guess, periods), np.append(guess, tail))
    return found if found and _is_sound(found) else None


def _runs(family: Family, start: State, span: float) -> Iterator[np.ndarray]:
    for _ in range(_RUNS):
        states = run(family.problem, start, span)
        if not np.isfinite(states).all():
            return
        yield states
        start = states[-1]


def approached_orbits(family: Family, periods: int) -> Iterator[Solution]:
    """The forced orbits near which a run from `initial` finds itself, latest first."""
    problem = family.problem
    period = periods * problem.period_length
    for states in list(_runs(family, problem.x0, _PERIODS_A_RUN * period))[:1:-2]:
        last = states[-INTERVALS // _PERIODS_A_RUN - 1 :]
        if found := _from_samples(family, last, 0.0, periods):
            yield found


def _is_sound(solution: Solution) -> bool:
    """Feasible, and isolated: on a continuum, Newton's method stops anywhere."""
    orbit, u = solution
    return orbit.face.is_feasible(orbit.logs(u)) and all(np.abs(orbit.spectra(u)[0]) > NOISE)


def is_attracting(solution: Solution) -> bool:
    orbit, u = solution
    return bool(np.all(np.concatenate(orbit.spectra(u)).real < 0))
