"""How the timetable of a periodic model changes along the range of a parameter."""

import functools
import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.continuation.axis import LENGTH, Axis
from epijax.analysis.continuation.timetable import Timetable, across_pulses, timetable_of
from epijax.analysis.problem import Problem
from epijax.analysis.thresholds.failures import CAUSES, Failure
from epijax.analysis.thresholds.phases import phases_of
from epijax.core.pulses import BAD_PULSE, is_valid
from epijax.core.system import System
from epijax.core.types import Params
from epijax.support.compiling import quick_jit
from epijax.support.errors import AnalysisError, ModelError

MAX_PIECES, MAX_REORDERINGS = 2_000, 100
_GAP = 1e-4
"""In the axis's coordinate, round a value at which switches meet, appear or vanish."""
_SCANNED = np.concatenate([[0.0], LENGTH * (np.arange(24) + 0.47) / 24, [LENGTH]])
_FLOORS, _EMPTIED = (1e-3, 1e-7), (1e-2, 1e-9)
"""For the uninfected and the infected: shares of the population, and of what a pulse leaves."""


class Forcing:
    """The timetable at each place on the `axis`, if there is one. A false period is refused.

    Within each of the `ranges` the pieces keep their order, and their times are continuous.
    """

    def __init__(self, problem: Problem, axis: Axis | None) -> None:
        self._problem, self._axis = problem, axis
        self._cut: Callable[[float], Timetable] = functools.lru_cache(maxsize=64)(self._cut_at)
        places = _SCANNED if axis else np.zeros(1)
        for place in np.clip(places, _GAP, LENGTH - _GAP):
            self._require_period(place)
        tables = [self._cut(place) for place in places]
        self.is_fixed = all(
            table.is_like(tables[0]) and np.array_equal(table.lengths, tables[0].lengths)
            for table in tables
        )
        self.ranges = [(0.0, LENGTH)] if self.is_fixed else self._ranges()
        for bounds in self.ranges if self.ranges[1:] else ():
            self._require_period(sum(bounds) / 2)

    def problem_at(self, place: float) -> Problem:
        problem, axis = self._problem, self._axis
        if axis is None:
            return problem
        return problem.with_params(axis.set_to(problem.params, axis.value(place)))

    def timetable(self, place: float) -> Timetable | None:
        """None far beyond the range, where the values may mean nothing."""
        if self.is_fixed or 0 <= place <= LENGTH:
            return self._cut(0.0 if self.is_fixed else float(place))
        try:
            return self._cut(float(place)) if -0.1 < place < LENGTH + 0.1 else None
        except (AnalysisError, ModelError):
            return None

    def within(self, place: float) -> tuple[float, Timetable]:
        """The nearest place within one of the `ranges`, and its timetable."""
        place = float(np.clip(place, *self.ranges[self.range_at(place)]))
        return place, self._cut(0.0 if self.is_fixed else place)

    def range_at(self, place: float) -> int:
        return int(np.argmin([abs(np.clip(place, *bounds) - place) for bounds in self.ranges]))

    def pulse_maps(self, place: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each pulse of the period makes of one state, and its Jacobian."""
        place, table = self.within(place)
        if not len(pieces := np.flatnonzero(table.is_pulse)):
            return np.zeros((0, len(x))), np.zeros((0, len(x), len(x)))
        return across_pulses(self.problem_at(place), table, pieces, np.tile(x, (len(pieces), 1)))

    def floors(self, size: float) -> np.ndarray:
        """What to add to each entry before its logarithm is taken, since a pulse may empty it."""
        is_infected = self._problem.layout.is_infected
        x = np.full(len(is_infected), 1e-12 * size)
        places = _SCANNED if self._axis else [0.0]
        left = np.vstack([x, *(self.pulse_maps(place, x)[0] for place in places)]).min(axis=0)
        is_emptied = left < np.take(_EMPTIED, is_infected) * x
        # Where no infected entry is spared, infection that is emptied stays so.
        is_emptied &= ~is_infected | ~is_emptied[is_infected].all()
        return size * np.take(_FLOORS, is_infected) * is_emptied

    def _cut_at(self, place: float) -> Timetable:
        table = timetable_of(self.problem_at(place))
        if len(table.starts) > MAX_PIECES:
            raise AnalysisError(
                f"Periodic orbits take up to {MAX_PIECES:,} switches and pulses in a period, and "
                f"this model has {len(table.starts):,}. Replace the fastest by their average."
            )
        return table

    def _require_period(self, place: float) -> None:
        problem, axis = self.problem_at(place), self._axis
        size, period = float(np.sum(problem.x0)) or 1.0, problem.period_length
        repeats, are_valid = _judged(problem.system, problem.params, period, size)
        if not (repeats and are_valid):
            where = f" at {axis.label} = {axis.value(place):.4g}" if axis else ""
            cause = CAUSES[Failure.WRONG_PERIOD] if are_valid else BAD_PULSE
            raise AnalysisError(
                f"Model {problem.system.name!r} has no periodic orbits{where}: {cause}"
            )

    def _ranges(self) -> list[tuple[float, float]]:
        gaps = (gap for pair in itertools.pairwise(_SCANNED) for gap in self._reorderings(*pair))
        found = list(itertools.islice(gaps, MAX_REORDERINGS + 1))
        if len(found) > MAX_REORDERINGS:
            raise AnalysisError(
                f"The switches of model {self._problem.system.name!r} change their order over "
                f"{MAX_REORDERINGS} times within these bounds. Narrow them."
            )
        ends = np.concatenate([[0.0], *found, [LENGTH]]).reshape(-1, 2)
        return [(low, high) for low, high in ends.tolist() if high - low > _GAP]

    def _reorderings(self, low: float, high: float) -> Iterator[tuple[float, float]]:
        if self._cut(low).is_like(self._cut(high)):
            return
        if high - low < _GAP:
            # A window that opens does so as a square root, so keep a little away.
            yield low - _GAP, high + _GAP
            return
        yield from self._reorderings(low, (low + high) / 2)
        yield from self._reorderings((low + high) / 2, high)


@quick_jit(1)
def _judged(
    system: System, params: Params, period: jax.Array, size: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Whether the model has its period, and whether its pulses' amounts are in their ranges."""
    x = jnp.full(system.layout.size, size / system.layout.size)
    are_valid = jnp.array([True, *map(is_valid, system.pulses(0.0, x, params))]).all()
    return phases_of(system, params, period, size).repeats, are_valid
