"""`ej.threshold`: the value of a parameter at which R0 = 1."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epijax.analysis.problem import Instant, Problem, pose, require_concrete
from epijax.analysis.thresholds.diagnosis import reason, warnings_of
from epijax.analysis.thresholds.hosts import host_invasion
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.reproduction import invasion
from epijax.core.model import Model
from epijax.core.schedules import Schedule
from epijax.core.types import Overrides
from epijax.support.checks import checked_bounds
from epijax.support.errors import AnalysisError, ModelError, warn

_DECADES = np.concatenate([np.arange(0.1, 1, 0.15), np.arange(1, 6.1, 0.5)])
# A periodic model grows stiff, and so slow, as its rates grow.
_MOST_PERIODIC_DECADES = 3
_POINTS_WITHIN, _HALVINGS = 40, 20
_Bracket = tuple[float, float] | None


def threshold(
    model: Model,
    parameter: str,
    bounds: tuple[float, float] | None = None,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
) -> Any:
    """The value of `parameter` at which R0 = 1, all else held.

    The search runs outwards from the present value, over six decades each way (three for a
    periodic model) and down to zero, and returns the first crossing. `bounds=(lo, hi)` searches
    that range upwards instead. An array is scaled as a whole, and `bounds` then bounds the factor.
    R0 is that of `ej.r0`, also for hosts that grow or cycle. Raises `AnalysisError` if no crossing
    is found.
    """
    problem = pose(model, params, initial, at)
    require_concrete(problem, "A threshold")
    if bounds is not None:
        bounds = checked_bounds(bounds, parameter)
    found = host_invasion(problem)
    if bounds is None and int(found.failure):
        raise AnalysisError(reason(problem, found))
    value = crossing(problem, parameter, bounds, found)
    if value is None:
        raise AnalysisError(
            f"R0 does not cross 1 at any value of {parameter!r} that was tried. That parameter "
            "may be unable to reach the threshold alone; or pass `bounds=(lo, hi)` to search "
            "elsewhere."
        )
    there = problem.posed_at({parameter: np.asarray(value)})
    warn(*warnings_of(there, host_invasion(there, found)))
    return value


def crossing(
    problem: Problem,
    name: str,
    bounds: tuple[float, float] | None = None,
    near: Invasion | None = None,
) -> Any:
    """The threshold, or None. Given the present result, `near`, the hosts may grow or cycle."""
    from scipy.optimize import brentq

    problem.system.require(name, "parameter")
    if isinstance(present := problem.params[name], Schedule):
        raise AnalysisError(f"Parameter {name!r} is a schedule. Give it a number, or pass `at=`.")
    unit, start = (present, 1.0) if present.ndim else (np.ones(()), float(present))

    def excess(value: float) -> float:
        nonlocal near
        try:
            changed = problem.posed_at({name: np.asarray(value * unit)})
        except ModelError:
            # A start that follows this parameter has turned negative, so there is no R0 here.
            return np.nan
        found = invasion(changed) if near is None else host_invasion(changed, near)
        near = near if found.restated is None else found
        return float(found.r0) - 1

    posed = (near and near.restated) or problem
    paths = [np.linspace(*bounds, _POINTS_WITHIN)] if bounds else _outwards(posed, start)
    brackets = (_brackets(excess, path) for path in paths)
    in_turn = itertools.chain.from_iterable(itertools.zip_longest(*brackets))
    for bracket in filter(None, in_turn):
        try:
            root = brentq(excess, *bracket, xtol=1e-300, rtol=1e-13, disp=False)
        except ValueError:
            continue
        # A jump over 1 is no crossing.
        if abs(excess(root)) < 1e-6:
            return root * unit if present.ndim else root
    return None


def _outwards(problem: Problem, start: float) -> list[np.ndarray]:
    decades = _DECADES[(problem.period is None) | (_DECADES <= _MOST_PERIODIC_DECADES)]
    if start == 0:
        return [np.append(0.0, 10 ** np.arange(-12, decades[-1] + 0.1, 0.5))]
    factors = 10 ** np.append(0.0, decades)
    return [np.append(start / factors, 0.0), start * factors]


def _brackets(excess: Callable[[float], float], path: np.ndarray) -> Iterator[_Bracket]:
    """For each step along the path, its ends if R0 crosses 1 between them, and otherwise None."""
    last, before = path[0], excess(path[0])
    for value in path[1:]:
        now = excess(value)
        if np.isnan(now) == np.isnan(before):
            yield (last, value) if before * now <= 0 else None
        elif np.isnan(now):
            yield _before_the_edge(excess, last, before, value)
        else:
            yield _before_the_edge(excess, value, now, last)
        last, before = value, now


def _before_the_edge(
    excess: Callable[[float], float], inside: float, there: float, outside: float
) -> _Bracket:
    """A crossing between a value that has an R0 and one that has none, such as a share above 1."""
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        now = excess(middle)
        if there * now <= 0:
            return inside, middle
        inside, outside = (inside, middle) if np.isnan(now) else (middle, outside)
    return None
