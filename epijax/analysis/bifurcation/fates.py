"""Where a long run ends: at an equilibrium, in a lasting oscillation, or nowhere yet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epijax.analysis.equilibria.result import Equilibrium
from epijax.analysis.orbits.runs import run, slowest_time, watched_logs

ARRIVED, OSCILLATION, UNSETTLED, BURNS_OUT = "arrived", "oscillation", "unsettled", "burns out"

_SETTLING_TIMES, _ROUNDS = 25, 7
_NEAR = 1e-3
_CLEAR = 1e-12
"""The share of the population below which no infection is left."""


class Fate(NamedTuple):
    kind: str
    state: np.ndarray
    """The last of the run."""
    has_infection: bool
    """At some time in the last third of the run."""
    equilibrium: Equilibrium | None = None


class Fates:
    """Runs among all the `equilibria` at one set of values. Each round lasts twice the last."""

    def __init__(self, equilibria: Sequence[Equilibrium]) -> None:
        self._problem, self._reduction = equilibria[0]._problem, equilibria[0]._reduction
        self._free = list(self._reduction.coordinates.free)
        self._is_infected = self._problem.layout.is_infected[self._free]
        self._targets = [one for one in equilibria if one.stable or one.stability == "undecided"]
        self._has_continuum = any(one.dimension and one.kind != "endemic" for one in equilibria)
        self.span = _SETTLING_TIMES * slowest_time(equilibria, 1 / self._reduction.rate)
        self.longest = (2**_ROUNDS - 1) * self.span
        # Until the weakest damping has had time to show, a steady swing proves nothing.
        dampings = np.array([-one.eigenvalues.real.max(initial=-np.inf) for one in self._targets])
        self._damping_time = 1 / dampings[dampings > 0].min(initial=np.inf)

    def of(self, start: np.ndarray) -> Fate:
        for span in self.span * 2 ** np.arange(_ROUNDS):
            states = run(self._problem, start, span)
            # A constant rate empties a compartment in finite time, and the solver overshoots.
            infected = states[:, self._problem.layout.is_infected]
            if np.any(
                is_past := infected.min(axis=1, initial=0.0) < -_CLEAR * self._reduction.size
            ):
                start = np.maximum(states[is_past.argmax()], 0.0)
                continue
            if not np.isfinite(states).all():
                return Fate(UNSETTLED, start, True)
            start, late = states[-1], states[-len(states) // 3 :, self._free]
            infected = late[:, self._is_infected].sum(axis=1) / self._reduction.size
            has_infection = bool(infected.max() > _CLEAR)
            if target := next((one for one in self._targets if self._is_at(one, late)), None):
                return Fate(ARRIVED, start, target.kind == "endemic", target)
            if self._has_continuum and infected[-1] < _CLEAR:
                return Fate(BURNS_OUT, start, False)
            if self._swings_on(states, span):
                return Fate(OSCILLATION, start, has_infection)
        return Fate(UNSETTLED, start, True)

    def _is_at(self, one: Equilibrium, late: np.ndarray) -> bool:
        """A state that is not known to be stable must hold the run, which might be passing by."""
        target = one._root.x[self._free]
        floor = np.where(self._is_infected, 1e-9, 1.0) * self._reduction.size * (target == 0)
        gaps = np.abs(late[-1:] - target if one.stable else late - target)
        is_leaving = not one.stable and np.any(gaps[-1] > 2 * gaps[0] + 1e-9 * target + 1e-280)
        return bool(np.all(gaps < _NEAR * (target + floor))) and not is_leaving

    def _swings_on(self, states: np.ndarray, span: float) -> bool:
        """Whether the last two thirds of a run swing alike: closely, or roughly if it is long."""
        *_, earlier, later = np.array_split(watched_logs(self._reduction, states), 3)
        before, now = np.ptp(earlier, axis=0).max(), np.ptp(later, axis=0).max()
        drift = np.abs(later.mean(axis=0) - earlier.mean(axis=0)).max()
        if now < 0.01 or drift > now / 4 or span < 3 * self._damping_time:
            return False
        is_long = span >= 16 * max(self.span, _SETTLING_TIMES * self._damping_time)
        return bool(abs(now - before) < (0.1 if is_long else 2e-3) * before)
