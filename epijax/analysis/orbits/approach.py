"""The cycle of an unforced model that a run approaches, however long and spiked it is."""

import numpy as np

from epijax.analysis.continuation.family import Face, Family
from epijax.analysis.orbits.collocation import Orbit, Solution, is_attracting, solved
from epijax.analysis.orbits.mesh import Mesh
from epijax.analysis.orbits.multipliers import NOISE
from epijax.analysis.orbits.runs import INTERVALS, run, run_at, watched_logs
from epijax.core.types import State

_PERIODS_A_RUN, _RUNS = 16, 20
_LEAST_LAPS = 4
"""In a run. One with fewer is followed by a longer one."""
_LONGEST = 4096
"""Run, as a multiple of the first."""
_GUESS_INTERVALS = 96
_FADED = 1e-10


def approached_cycle(family: Family, start: State, period: float) -> Solution | None:
    """The stable cycle that a run nears. `period` is a first idea of its length.

    Near a saddle or a threshold the true period is far longer, so runs lengthen until they hold
    several laps.
    """
    span = first = _PERIODS_A_RUN * period
    for _ in range(_RUNS):
        states = run(family.problem, start, span)
        if not np.isfinite(states).all():
            return None
        start, logs = states[-1], watched_logs(family.reduction, states)
        if np.ptp(logs[INTERVALS // 3 :], axis=0).max(initial=0.0) < 1e-6:
            return None
        if lap := _last_lap(logs):
            length = (lap[1] - lap[0]) * span / INTERVALS
            # Cut where the run is slowest, so that an error in the length matters least.
            speeds = np.abs(np.diff(logs, axis=0)).max(axis=1)[int(lap[0]) : int(lap[1]) + 1]
            found = _from_lap(family, states[int(lap[0]) + speeds.argmin()], length)
            if found and _is_stable_cycle(found):
                return found
        if not lap or _LEAST_LAPS * length > span:
            span = min(3 * span, _LONGEST * first)
    return None


def _last_lap(logs: np.ndarray) -> tuple[float, float] | None:
    """The ends, counted in samples, of the shortest stretch that nearly closes, late in a run."""
    late = logs[len(logs) // 3 :]
    ranges = np.ptp(late, axis=0)
    for entry in np.flatnonzero(ranges > 1e-3 * ranges.max()):
        signal, level = logs[:, entry], late[:, entry].mean()
        rises = np.flatnonzero((signal[:-1] < level) & (signal[1:] >= level))
        if len(rises) < 2:
            continue
        shares = (level - signal[rises]) / (signal[rises + 1] - signal[rises])
        returns = logs[rises] + shares[:, None] * (logs[rises + 1] - logs[rises])
        gaps = np.max(np.abs(returns[:-1] - returns[-1]) / (ranges + 1e-4 * ranges.max()), axis=1)
        if len(near := np.flatnonzero(gaps < 0.05)):
            return (rises + shares)[near[-1]], (rises + shares)[-1]
    return None


def _from_lap(family: Family, start: State, length: float) -> Solution | None:
    """By collocation from one lap of a run, on a mesh that is fine where the run is fast."""
    phases = np.linspace(0, 1, INTERVALS + 1)
    for again in (True, True, False):
        states = run_at(family.problem, start, length * phases)
        if not np.isfinite(states).all():
            return None
        face = Face(family, states[:, family.free].max(axis=0) > _FADED * family.reduction.size)
        logs = face.logs(states)
        if again:
            phases = _equidistributed(phases, logs, INTERVALS)
    mesh = Mesh(_equidistributed(phases, logs, _GUESS_INTERVALS))
    logs -= phases[:, None] * (logs[-1] - logs[0])
    guess = np.zeros((*mesh.times.shape, face.size))
    for entry in range(face.size):
        guess[..., entry] = np.interp(mesh.times, phases, logs[:, entry])
    return solved(Orbit(face, mesh, guess), np.append(guess, [np.log(length), 0.0]))


def _equidistributed(phases: np.ndarray, logs: np.ndarray, intervals: int) -> np.ndarray:
    """Phases that share out evenly the time, and the bending of the logarithms."""
    widths = np.diff(phases)
    slopes = np.diff(logs, axis=0) / widths[:, None]
    bends = np.abs(slopes - np.roll(slopes, 1, axis=0)).sum(axis=1)
    density = np.sqrt((bends + np.roll(bends, -1)) * widths)
    marks = np.append(0.0, np.cumsum(widths + 2 * density / (density.sum() or 1.0)))
    return np.interp(np.linspace(0, marks[-1], intervals + 1), marks, phases)


def _is_stable_cycle(solution: Solution) -> bool:
    """No equilibrium, and isolated: on a continuum, Newton's method stops anywhere."""
    orbit, u = solution
    if not orbit.face.is_feasible(orbit.logs(u)) or orbit.amplitude(u) < 1e-5:
        return False
    return is_attracting(solution) and bool(np.all(np.abs(orbit.spectra(u)[0]) > NOISE))
