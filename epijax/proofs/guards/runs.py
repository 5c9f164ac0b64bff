"""Runs of a model's formulas by SciPy, which share nothing with the methods or the searches."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from epijax.proofs.exact.regions import Side, corners
from epijax.proofs.premises import Hypotheses, Premises
from epijax.symbolic.equations import TIME
from epijax.symbolic.floats import FloatFunction, float_function
from epijax.symbolic.types import Expr

Rates = Callable[[float, np.ndarray], np.ndarray]
_MOST_STEPS = 2500
_HORIZON = 1e7  # In units of the shortest time scale.
_TRACE = 1e-150  # In place of zero, so that a share of no one has a value.


@dataclass(frozen=True)
class Run:
    ts: np.ndarray
    xs: np.ndarray
    limit: np.ndarray | None
    """The states of the equilibrium or orbit on which it has plainly settled, if it has."""
    size: float


def steps(
    rates: Rates, start: np.ndarray, ends: Iterable[float], atol: object, longest: float = np.inf
) -> Iterator[tuple[float, np.ndarray]]:
    """Each step from t = 0, starting afresh at each of `ends`, until the solver fails."""
    from scipy.integrate import LSODA

    now, state = 0.0, start
    for end in ends:
        inset = min(1e-13 * end, (end - now) / 2)

        def inside(t: float, x: np.ndarray, span: tuple = (now + inset, end - inset)) -> np.ndarray:
            return rates(min(max(t, span[0]), span[1]), x)

        solver = LSODA(inside, now, state, end, rtol=1e-8, atol=atol, max_step=longest)
        while solver.status == "running":
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                return
            yield solver.t, solver.y.copy()
        now, state = end, solver.y


def stops(hypotheses: Hypotheses, last: float) -> list[float]:
    """The switches before `last`, and then `last`."""
    return [*(t for t in hypotheses.equations.switches if 0 < t < last * (1 - 1e-12)), last]


class Runs:
    """A few long runs from within each set of starts. Each set is run once."""

    def __init__(self, hypotheses: Hypotheses, seed: int) -> None:
        self.hypotheses, self.seed, self.states = hypotheses, seed, hypotheses.equations.states
        self._done: dict[tuple[Side, ...], list[Run]] = {}

    @cached_property
    def _field(self) -> FloatFunction:
        return float_function(list(self.hypotheses.numeric.field.values()), [TIME, *self.states])

    def rates(self, t: float, x: np.ndarray) -> np.ndarray:
        return self._field([t, *np.maximum(x, _TRACE).tolist()])

    def row(self, form: Expr) -> np.ndarray:
        weights = sympy.expand(form).as_coefficients_dict()
        return np.array([float(weights.get(x, 0)) for x in self.states])

    def jacobian(self, x: np.ndarray, nudges: np.ndarray) -> np.ndarray:
        """By forward differences, at t = 0."""
        moved = np.array([self.rates(0.0, point) for point in x + np.diag(nudges)])
        return (moved - self.rates(0.0, x)).T / nudges

    def starts(self, premises: Premises) -> np.ndarray:
        """The middle of the starts, or of a bounded part of them, and then points off it."""
        bounds = [abs(side.bound) for side in (*premises.starts, *premises.limits)]
        cap = 2 * max(sum(self.hypotheses.start.values()), *bounds)
        sides = [*premises.starts, *(Side(x, 1, cap) for x in premises.field)]
        sides += [Side(x, 0, sympy.S.Zero) for x in self.states if x not in premises.field]
        size, rng = len(self.states), np.random.default_rng(self.seed)
        ends = corners(sides, self.states, 1e-3 - np.eye(size)).clip(0)
        shares = np.exp(rng.normal(size=(3, len(ends))) * [[0], [1.5], [3]])
        return shares / shares.sum(axis=1, keepdims=True) @ ends if len(ends) else ends

    def within(self, premises: Premises) -> list[Run]:
        key = tuple(premises.starts)
        if key not in self._done:
            self._done[key] = [self._run(start, premises) for start in self.starts(premises)]
        rows = [self.row(form) for form in premises.populations]
        return [run for run in self._done[key] if all(row @ run.xs[0] > 0 for row in rows)]

    def _run(self, start: np.ndarray, premises: Premises) -> Run:
        size, period = float(start.sum()) or 1.0, float(self.hypotheses.period or 0)
        rates, kept = self._on_totals(premises), [x in premises.field for x in self.states]
        fastest = np.abs(self.jacobian(start, np.full(len(start), 1e-7 * size))).max()
        horizon = _HORIZON / fastest if fastest > 0 else 1.0
        ends: Iterable[float] = [horizon]
        is_forced = bool(period) and not premises.is_autonomous
        if is_forced:
            phases = stops(self.hypotheses, period)
            ends = (k * period + phase for k in itertools.count() for phase in phases)
        elif not premises.is_autonomous:
            horizon = max([horizon, *(10 * t for t in self.hypotheses.equations.switches)])
            ends = stops(self.hypotheses, horizon)
        path = [(0.0, start)]
        with suppress(ValueError):
            taken = steps(rates, start, ends, 1e-13 * size, period / 16 if is_forced else np.inf)
            path += itertools.islice(taken, _MOST_STEPS)
        ts, xs = map(np.array, zip(*path, strict=True))
        read = xs * kept
        if is_forced:
            limit = _recurring(ts, read, period, size)
        elif ts[-1] == horizon:
            earlier = read[np.searchsorted(ts, horizon / 4, "right") - 1]
            limit = read[-1:] if np.allclose(earlier, read[-1], 1e-6, 1e-11 * size) else None
        else:
            limit = _cycling(read) if premises.is_autonomous and len(ts) > _MOST_STEPS else None
        return Run(ts, xs, limit, size)

    def _on_totals(self, premises: Premises) -> Rates:
        """The rates at the nearest state with the right totals, lest rounding grow off them."""
        sides = set(premises.starts)
        flat = [s for s in premises.starts if not s.sign or Side(s.form, -s.sign, s.bound) in sides]
        if not flat:
            return self.rates
        rows = np.array([self.row(side.form) for side in flat])
        totals, back = np.array([float(side.bound) for side in flat]), np.linalg.pinv(rows)
        return lambda t, x: self.rates(t, x - back @ (rows @ x - totals))


def _recurring(ts: np.ndarray, xs: np.ndarray, period: float, size: float) -> np.ndarray | None:
    """The last period, if the change from one to the next has died away."""
    marks = np.flatnonzero(np.abs(ts / period - np.round(ts / period)) < 1e-13)
    if len(marks) < 3:
        return None
    changes = np.abs(np.diff(xs[marks], axis=0))
    allowed = np.minimum(1e-5 * np.abs(xs[marks[-1]]), 1e-3 * changes.max(axis=0)) + 1e-12 * size
    return xs[marks[-2] : marks[-1]] if np.all(changes[-1] <= allowed) else None


def _cycling(xs: np.ndarray) -> np.ndarray | None:
    """The last quarter, if it swings widely, and just as the quarter before it did."""
    earlier, later = np.array_split(xs, 4)[2:]
    swing = np.ptp(later, axis=0)
    k = int(np.argmax(swing))
    turns = np.count_nonzero(np.diff(later[:, k] > later[:, k].mean()))
    is_wide = swing[k] > 1e-2 * later.sum(axis=1).max()
    is_same = all(abs(f(earlier[:, k]) - f(later[:, k])) < 1e-3 * swing[k] for f in (min, max))
    return later if turns >= 3 and is_wide and is_same else None
