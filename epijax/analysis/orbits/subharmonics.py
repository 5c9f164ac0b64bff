"""Forced orbits from long runs: the one that a start leads to, and those that coexist with it."""

from collections.abc import Collection, Iterator

import numpy as np

from epijax.analysis.continuation.family import Face, Family
from epijax.analysis.continuation.timetable import Timetable
from epijax.analysis.orbits.collocation import solved
from epijax.analysis.orbits.forced import Forced, ForcedOrbit
from epijax.analysis.orbits.runs import INTERVALS, run, run_at
from epijax.analysis.orbits.seeds import is_sound
from epijax.analysis.problem import Problem
from epijax.core.types import State
from epijax.support.checks import checked_count
from epijax.support.errors import AnalysisError

MAX_PERIODS = 16
STARTS = 48
_PERIODS_A_RUN, _RUNS = 16, 8
_FADED = 1e-10
_TRIES = 8
"""Of collocation, for each number of periods."""
_NEAR = 0.5
"""A return that is worth a try, in the logarithms."""


def checked_periods(problem: Problem, periods: int) -> int:
    periods = checked_count(periods, "periods", 1, MAX_PERIODS, AnalysisError)
    if periods > 1 and problem.period is None:
        raise AnalysisError(
            "`periods` counts periods of the forcing, and these rates are constant."
        )
    return periods


def _guess_shares(table: Timetable, periods: int) -> np.ndarray:
    """Where to read a run: half of the samples go by time, and half equally to the stretches."""
    lengths = np.tile(table.lengths[~table.is_pulse], periods)
    lengths = np.append(0.0, lengths / lengths.sum())
    weights = np.cumsum(lengths) + np.linspace(0, 1, len(lengths))
    return np.interp(np.linspace(0, weights[-1], INTERVALS + 1), weights, np.cumsum(lengths))


def _from_start(family: Family, place: float, start: State, periods: int) -> Forced | None:
    """By collocation from so many periods of a run."""
    problem = family.forcing.problem_at(place)
    sampled = _guess_shares(family.forcing.within(place)[1], periods)
    states = run_at(problem, start, sampled * periods * problem.period_length)
    if not np.isfinite(states).all():
        return None
    face = Face(family, states[:, family.free].max(axis=0) > _FADED * family.reduction.size)
    logs = face.logs(states)
    logs -= sampled[:, None] * (logs[-1] - logs[0])

    def logs_at(shares: np.ndarray) -> np.ndarray:
        columns = np.array([np.interp(shares, sampled, column) for column in logs.T])
        return np.moveaxis(columns.reshape(face.size, *shares.shape), 0, -1)

    found = solved(*ForcedOrbit.through(face, place, periods, logs_at))
    return found if found and is_sound(found) else None


def shortest(solution: Forced) -> Forced:
    """The same orbit over its least period."""
    orbit, u = solution
    if (laps := orbit.laps(u)) == 1:
        return solution
    guess = ForcedOrbit.through(
        orbit.face,
        u[-1],
        orbit.periods // laps,
        lambda shares: orbit.mesh.interpolate(orbit.logs(u), orbit.phases_at(u, shares / laps)),
    )
    return solved(*guess) or solution


def approached_orbits(family: Family, periods: int) -> Iterator[Forced]:
    """The orbits near which a run from `initial` finds itself, latest first."""
    problem, ends = family.problem, [family.problem.x0]
    while len(ends) <= _RUNS and np.isfinite(ends[-1]).all():
        ends.append(run(problem, ends[-1], _PERIODS_A_RUN * periods * problem.period_length)[-1])
    for end in [end for end in ends if np.isfinite(end).all()][:2:-2]:
        if found := _from_start(family, 0.0, end, periods):
            yield shortest(found)
    # An infection that fades slowly has not gone by the end, so the orbit is sought without it.
    cases = np.array(ends)[-4:, family.free] * family.is_infected
    is_falling = np.isfinite(cases).all() and np.all(np.diff(cases.sum(axis=1)) < 0)
    cured = ends[-1] - family.reduction.basis @ cases[-1]
    if is_falling and (found := _from_start(family, 0.0, cured, periods)):
        yield shortest(found)


def fading(family: Family) -> float:
    """The change in the logarithm of the peak of infection in a period, late in a run.

    It is -inf if the infection has all but gone, and NaN if the run fails.
    """
    problem, reduction, peaks = family.problem, family.reduction, []
    is_infected = problem.layout.is_infected & ~reduction.coordinates.is_counter
    start = problem.x0
    for _ in range(_RUNS):
        states = run(problem, start, _PERIODS_A_RUN * problem.period_length)
        if not np.isfinite(states).all():
            return np.nan
        start = states[-1]
        peaks.append((states / reduction.units)[:, is_infected].sum(axis=1).max())
        if peaks[-1] < _FADED * reduction.size:
            return -np.inf
    return float(np.log(max(peaks[-2:]) / max(peaks[-4:-2]))) / (2 * _PERIODS_A_RUN)


def subharmonic_orbits(beside: Forced, wanted: Collection[int]) -> Iterator[Forced]:
    """Orbits whose least period is one of the `wanted` multiples of the forcing's.

    Runs start ever further from the orbit `beside`, with its infection cut by up to e^-24, which
    sets off ever larger and rarer epidemics. Collocation starts from their closest returns. Those
    that attract are found most readily, and one with a small basin may be missed.
    """
    orbit, u = beside
    family, face, place = orbit.family, orbit.face, float(u[-1])
    problem = family.forcing.problem_at(place)
    count = 64 if max(wanted) <= 4 else 128
    runs = [
        run(problem, start, count * problem.period_length)[:: INTERVALS // count]
        for start in _starts(beside)
    ]
    runs = [states for states in runs if np.isfinite(states).all()]
    for periods in wanted:
        returns = [_closest_return(face.logs(states), periods) for states in runs]
        tried: list[np.ndarray] = []
        for (gap, index), states in sorted(zip(returns, runs, strict=True), key=lambda one: one[0]):
            logs = face.logs(states[index : index + periods])
            if gap > _NEAR or len(tried) == _TRIES:
                break
            if any(np.abs(logs - other).max(axis=1).min() < _NEAR for other in tried):
                continue
            tried.append(logs[0])
            found = _from_start(family, place, states[index], periods)
            if found and found[0].laps(found[1]) == 1:
                yield found


def _starts(beside: Forced) -> Iterator[np.ndarray]:
    """States within the conserved totals. Each takes the orbit at another phase, less infected."""
    orbit, u = beside
    family = orbit.family
    for turn in np.arange(STARTS):
        (x,) = orbit.states(u, np.array([turn * 0.618034 % 1]))
        cut = np.expm1(-24 * ((turn + 1) / STARTS) ** 1.5)
        yield x + family.reduction.basis @ (cut * x[family.free] * family.is_infected)


def _closest_return(logs: np.ndarray, periods: int) -> tuple[float, int]:
    """Its gap and its start, among those that no shorter period explains."""
    count = len(logs) - periods

    def gaps(lag: int) -> np.ndarray:
        return np.abs(logs[lag : lag + count] - logs[:count]).max(axis=1, initial=0.0)

    shorter = np.min([gaps(lag) for lag in range(1, periods) if periods % lag == 0], axis=0)
    is_own = (shorter > np.maximum(3 * gaps(periods), 1e-3)) & (logs[:count].min(axis=1) > -600)
    own = np.where(is_own, gaps(periods), np.inf)
    return float(own.min()), int(own.argmin())
