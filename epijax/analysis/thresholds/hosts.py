"""R0 where the hosts have no steady state: in a growing population, and on a cycle.

Which of these holds is decided from concrete values, so inside a transformation R0 stays NaN.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.problem import Problem
from epijax.analysis.thresholds.attractor import on_attractor, refined
from epijax.analysis.thresholds.failures import Failure
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.plain_run import Equations
from epijax.analysis.thresholds.reproduction import MAX_PERIODIC_SIZE, invasion
from epijax.analysis.thresholds.restatement import LAG, Dilution, in_numbers, is_diluted, restated
from epijax.support.arrays import is_traced

_UNSETTLED = Failure.NO_STEADY_STATE, Failure.UNSTABLE
# A population this many times larger has outgrown immigration, and any saturation of contacts.
_OUTGROWN = 1e15
_LEAST_GROWTH = 1e-9


class Growth(NamedTuple):
    """Of a growing population."""

    rate: float
    r0_in_numbers: float | None


def host_invasion(problem: Problem, near: Invasion | None = None) -> Invasion:
    """`invasion` on whatever the hosts do. `near` is the result at nearby values, if known."""
    return with_moving_hosts(problem, invasion(problem), near)


def with_moving_hosts(problem: Problem, found: Invasion, near: Invasion | None = None) -> Invasion:
    """`found`, unless it failed only because the hosts grow or cycle."""
    if is_traced(found.failure) or int(found.failure) not in _UNSETTLED:
        return found
    if found.r0.dtype != np.float64:
        return found
    with jax.core.eval_context(), np.errstate(all="ignore"):
        return _growing(problem, found) or _cycling(problem, found, near) or found


def growth_of(found: Invasion) -> Growth | None:
    if found.restated is None or not is_diluted(found.restated):
        return None
    numbers = invasion(in_numbers(found.restated))
    is_read = np.asarray(found.free.probe.is_read)[found.restated.structure.infected]
    rate = np.diag(np.asarray(found.matrices.V) - np.asarray(numbers.matrices.V))[is_read].mean()
    return Growth(float(rate), None if int(numbers.failure) else float(numbers.r0))


def definition(found: Invasion) -> str | None:
    """What R0 means, if the hosts have no steady state."""
    if found.restated is None or int(found.failure):
        return None
    if (growth := growth_of(found)) is None:
        return (
            "Without infection the hosts settle on a cycle of period "
            f"{found.restated.period_length:.6g}. R0 is Wang and Zhao's periodic R0 along it."
        )
    numbers = "No one leaves infection, so there is no R0 in numbers."
    if growth.r0_in_numbers is not None:
        numbers = f"In numbers, which tell whether cases multiply, R0 = {growth.r0_in_numbers:.8g}."
    return (
        f"Without infection the population grows at a rate of {growth.rate:.6g}. R0 and the growth "
        "rate are in proportions: they tell whether the share infected rises. "
        f"{numbers}"
    )


def _growing(problem: Problem, found: Invasion) -> Invasion | None:
    start, is_read = np.asarray(found.free.start), np.asarray(found.free.probe.is_read)
    is_counted = is_read & ~problem.layout.is_infected
    if not (size := float(start[is_counted].sum())):
        return None
    equations = Equations(problem)
    scales = (1.0, _OUTGROWN) if int(found.failure) == Failure.NO_STEADY_STATE else (1.0,)
    scale = next((k for k in scales if _is_homogeneous(equations, k * size, is_read)), None)
    if scale is None:
        return None
    rate = float(found.free.probe.rate) if problem.period is None else 1 / problem.period_length
    dilution = Dilution(is_counted, np.ones_like(is_read), scale * size, rate)
    posed = replace(restated(problem), x0=scale * start).with_params(dilution.as_params())
    shares = invasion(posed)._replace(restated=posed)
    if int(shares.failure) in (*_UNSETTLED, Failure.EMPTY):
        return None
    if int(shares.failure):
        return shares
    growth = growth_of(shares)
    if not (growth and growth.rate > _LEAST_GROWTH * rate):
        return None
    state = np.asarray(shares.free.state)
    is_outgrown = is_counted & (start > 0) & (state < 1e-9 * dilution.size)
    if is_outgrown.any() and _spreads_among(equations, state, is_outgrown):
        return shares._replace(failure=jnp.int32(Failure.OUTGROWN), r0=shares.r0 * np.nan)
    return shares


def _spreads_among(equations: Equations, state: np.ndarray, is_outgrown: np.ndarray) -> bool:
    """Whether a vanishing share still changes the new infections, as in a patch's own S I / N."""
    seed = 1e-80 * state.sum() * equations.problem.layout.is_infected
    states = seed + np.where(is_outgrown, np.array([[1e-120], [1e-30]]) * state.sum(), state)
    times = [t for piece in equations.pieces for t in piece.times(5)]
    arrivals = np.nan_to_num([equations.rates(t, states)[1] for t in times])
    without, beside = arrivals.transpose(1, 0, 2)
    return bool(np.abs(beside - without).max() > 1e-6 * without.max())


def _is_homogeneous(equations: Equations, size: float, is_read: np.ndarray) -> bool:
    """Whether, from this size on, every rate and pulse is proportional to the population."""
    shape = np.random.default_rng(0).uniform(0.5, 1.0, len(is_read)) / len(is_read)
    few_cases = np.where(equations.problem.layout.is_infected, 1e-30, 1.0)
    factors = np.array([1.0, 1e3, 1e30])[:, None, None]
    states = (factors * size * np.stack([shape, few_cases * shape])).reshape(-1, len(shape))
    for piece in equations.pieces:
        changes = [equations.rates(t, states)[0] for t in piece.times(5)]
        for change in (*changes, equations.pulsed(piece, states)):
            per_head = change.reshape(len(factors), 2, -1) / factors
            # Rounding is in proportion to the largest rate of the same order.
            noise = 1e-13 * np.abs(per_head[0, 0]).max() * np.stack([shape > 0, few_cases])
            if not np.all(np.abs(per_head - per_head[0]) <= 1e-8 * np.abs(per_head[0]) + noise):
                return False
    return True


def _cycling(problem: Problem, found: Invasion, near: Invasion | None) -> Invasion | None:
    is_read = np.asarray(found.free.probe.is_read)
    can_cycle = np.sum(is_read & ~problem.layout.is_infected) > 1
    # A search that ends this far out, and still unsettled, has met unbounded growth.
    is_bounded = int(found.failure) == Failure.UNSTABLE or (
        np.abs(found.free.state).sum() < 1e6 * np.sum(found.free.start)
    )
    if problem.period is not None or len(is_read) > MAX_PERIODIC_SIZE:
        return None
    if not (can_cycle and is_bounded):
        return None
    if near is not None and near.restated is not None and LAG in near.restated.params:
        again = refined(near.restated.with_params(problem.params))
        if not int(again.failure):
            return again
    posed = replace(restated(problem), x0=np.asarray(found.free.start))
    cycle = on_attractor(posed, posed, is_read)
    is_cycle = cycle is not None and cycle.floquet is not None
    return cycle if is_cycle and cycle and int(cycle.failure) not in _UNSETTLED else None
