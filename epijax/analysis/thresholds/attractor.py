"""R0 where a long run without infection leads: to a steady state, a cycle or a forced orbit.

The run only comes close. Newton's method then finishes, and checks that what it finds is stable.
"""

from collections.abc import Iterator
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from epijax.analysis.problem import Problem
from epijax.analysis.thresholds.failures import Failure
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.plain_run import Equations
from epijax.analysis.thresholds.reproduction import invasion
from epijax.analysis.thresholds.restatement import LAG, on_orbit

MOST_PERIODS = 16
_SAMPLES, _MOST_STEPS = 1024, 2_000_000
_MOST_RUNS, _MOST_FORCED_RUNS, _MOST_MISSES = 12, 4, 2
# A state this close to rest, or to its return, is handed to Newton's method.
_NEAR_REST, _NEAR_RETURN, _NEAR_REPEAT = 1e-3, 1e-2, 1e-5
# The time that hosts take to return from a trough depends on its depth, however few they are.
_DEEPEST_TROUGH = 1e-290
_UNSETTLED = Failure.NO_STEADY_STATE, Failure.UNSTABLE, Failure.PATH_DEPENDENT


class _Runs:
    """Each goes on from the end of the last."""

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self._problem, self.state, self._implicit = problem, start, problem.system.stiff

    def over(self, span: float) -> np.ndarray | None:
        """The states at even times, or None after a failure."""
        # The solver is slow to import, and most reproduction numbers never need it.
        from epijax.solvers.integrate import Status
        from epijax.solvers.solve import solve

        system, ts = self._problem.system, np.linspace(0.0, span, _SAMPLES + 1)
        solution = solve(
            system, ts, self._problem.params, system.layout.unpack(self.state),
            implicit=self._implicit, rtol=1e-9, atol=_DEEPEST_TROUGH, max_steps=_MOST_STEPS,
        )  # fmt: skip
        if int(solution.status) == Status.STEP_LIMIT and not self._implicit:
            self._implicit = True
            return self.over(span)
        if int(solution.status) != Status.OK:
            return None
        states = np.maximum(np.asarray(solution.states), 0.0)
        self.state = states[-1]
        return states


def on_attractor(posed: Problem, whole: Problem, is_read: np.ndarray) -> Invasion | None:
    """R0 of the restated problem `posed`, where a run of `whole` from its start leads.

    The result's `restated` is the problem there. It is a failure if the run settled but left no R0,
    and None if it never settled.
    """
    runs, found = _Runs(whole, np.asarray(posed.x0)), None
    approach = _unforced if posed.period is None else _forced
    misses = 0
    with np.errstate(all="ignore"):
        for near in approach(posed, runs, is_read):
            found = refined(near)
            # From a spiral that is still fading, Newton's method can leave the finite states.
            if int(found.free.failure) == Failure.NOT_INTEGRATED and misses < _MOST_MISSES:
                misses += 1
            elif int(found.failure) not in _UNSETTLED:
                break
    return found


def refined(near: Problem) -> Invasion:
    """R0 of a problem that starts close to its disease-free state or orbit."""
    found = invasion(near)
    if (
        int(found.free.failure)
        or LAG not in near.params
        or not np.asarray(near.params[LAG])[1].any()
    ):
        return found._replace(restated=near)
    # A cycle's period is known only now. Starting again from its own point makes that exact.
    state, free = np.asarray(found.free.state), near.structure.uninfected
    anchor, lag = np.asarray(near.params[LAG])[0], np.zeros_like(state)
    lag[free] = np.asarray(near.params[LAG])[1]
    if not _has_shrunk(found):
        exact = on_orbit(near, state, near.period_length + lag[free] @ (state[free] - anchor), lag)
        found = invasion(exact)._replace(restated=exact)
    if _has_shrunk(found):
        return found._replace(failure=jnp.int32(Failure.NO_STEADY_STATE), r0=found.r0 * np.nan)
    return found


def _has_shrunk(found: Invasion) -> bool:
    """Whether Newton's method has drawn a supposed cycle into an equilibrium."""
    swing = np.ptp(found.floquet.cycle.orbit, axis=0).max()
    return bool(swing <= _NEAR_REPEAT * np.max(found.free.state))


def _forced(posed: Problem, runs: _Runs, is_read: np.ndarray) -> Iterator[Problem]:
    period = posed.period_length
    for attempt in range(1, _MOST_FORCED_RUNS + 1):
        if (states := runs.over(_SAMPLES * period)) is None:
            return
        gaps = np.array(
            [_spread(states[[-1, -1 - k]][:, is_read]) for k in range(MOST_PERIODS + 1)]
        )
        if gaps[1:].min() <= (_NEAR_REPEAT if attempt < _MOST_FORCED_RUNS else _NEAR_RETURN):
            # A run that swings as it settles repeats more closely over two periods than over one.
            periods = 1 + np.argmax(gaps[1:] <= max(_NEAR_REST, gaps[1:].min()))
            yield on_orbit(posed, runs.state, periods * period, np.zeros_like(runs.state))


def _unforced(posed: Problem, runs: _Runs, is_read: np.ndarray) -> Iterator[Problem]:
    equations, level = Equations(posed), runs.state.mean() or 1.0
    filled = level * np.random.default_rng(0).uniform(0.5, 1.0, (1, len(is_read)))
    span = 100 * level / (np.abs(equations.rates(0.0, filled)[0]).max() or level)
    for _ in range(_MOST_RUNS):
        if (states := runs.over(span)) is None:
            return
        states, window = states[_SAMPLES // 2 :], span / 2
        if _spread(states[:, is_read]) <= _NEAR_REST:
            yield replace(posed, x0=runs.state)
        else:
            while (turns := len(_crossings(states[:, is_read]))) > len(states) / 64:
                if (states := runs.over(window := window * 12 / turns)) is None:
                    return
            if (turn := _last_turn(states[:, is_read])) is not None:
                # Newton's method is best started where no compartment is in a trough.
                last = states[-1 - int(turn) :]
                state = last[np.argmax(np.log(last[:, is_read & last.all(axis=0)]).sum(axis=1))]
                velocity = equations.rates(0.0, state[None])[0][0] * is_read
                period = turn * window / (len(states) - 1)
                yield on_orbit(posed, state, period, -velocity / (velocity @ velocity))
        span *= 4


def _spread(states: np.ndarray) -> float:
    """The largest relative range of an entry, apart from those that are all but empty."""
    return float(np.max(np.ptp(states, axis=0) / (states.max(axis=0) + 1e-12 * states.max())))


def _crossings(states: np.ndarray) -> np.ndarray:
    """Where the entry of widest range rises through its middle, in fractions of a sample."""
    values = states[:, np.argmax(np.ptp(states, axis=0))]
    values = values - (values.min() + values.max()) / 2
    before = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    return before + values[before] / (values[before] - values[before + 1])


def _last_turn(states: np.ndarray) -> float | None:
    """The number of samples after which the run has just come back to the same state."""
    places = _crossings(states)
    points = np.array([np.interp(places, np.arange(len(states)), entry) for entry in states.T]).T
    allowed = _NEAR_RETURN * np.ptp(states, axis=0) + 1e-12 * states.max()
    for earlier in reversed(range(len(places) - 1)):
        if np.all(np.abs(points[-1] - points[earlier]) <= allowed):
            return float(places[-1] - places[earlier])
    return None
