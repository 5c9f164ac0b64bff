"""Wang and Zhao's (2008) R0 of a periodic model, on a disease-free state that may be periodic.

R0 is the lambda at which z' = (F(t) / lambda - V(t)) z neither grows nor decays over a period.
Newton's method closes the disease-free orbit, and the secant method then finds lambda, on which the
logarithm of the growth depends convexly. Derivatives are implicit.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.disease_free import disease_free, steady_change
from epijax.analysis.failures import Failure, first_failure, unless_failed
from epijax.analysis.invasion import Invasion
from epijax.analysis.linear import range_inverse
from epijax.analysis.linearization import (
    infected_rates,
    linearization_point,
    reproduction_number,
)
from epijax.analysis.monodromy import Cycle, Season, one_period, precision
from epijax.analysis.structure import Structure
from epijax.core.system import Params

# Off the round fractions of a period, at which seasons tend to switch.
_PHASES = (np.arange(32) + 0.381966) / 32
_PERIODS_COMPARED = np.array([0.0, 1.0, 7.0, 100.0])
_MOST_ORBIT_STEPS, _MOST_STEPS = 40, 100
_LONGEST_LOG_STEP = 1.5


class Floquet(NamedTuple):
    season: Season
    cycle: Cycle
    """One period on the disease-free orbit, with F as it is. It carries no derivatives."""
    time_averaged: jax.Array


@partial(jax.jit, static_argnums=(0, 1))
def periodic_invasion(
    structure: Structure, period: float | str, x0: Any, params: Params
) -> Invasion:
    length = jnp.asarray(params[period] if isinstance(period, str) else period, x0.dtype)
    times, fixed = jax.lax.stop_gradient((_PHASES * length, params))
    averaged = disease_free(structure, times, jax.lax.stop_gradient(x0), fixed)
    start = jnp.where(jnp.any(x0 > 0), structure.cured(x0), averaged.start)
    u0 = structure.split(start)[0]
    guess = structure.split(jnp.where(averaged.failure == 0, averaged.state, averaged.start))[0]
    rates = infected_rates(structure, times[0], guess, fixed)
    point = linearization_point(rates, len(structure.infected))[0]
    size = jnp.where(jnp.any(guess > 0), jnp.sum(guess), 1.0)
    season = Season(length, params, averaged.probe, point, size)

    found = _search(structure, *jax.lax.stop_gradient((season, u0, guess)))
    cycle = found.cycle
    u, log_r0 = _root(structure, season, u0, found.u, found.log_r0)
    is_empty = (jnp.sum(found.u) <= precision() ** 0.7 * size) & structure.is_susceptible.any()
    multipliers = jnp.linalg.eigvals(jnp.nan_to_num(cycle.uninfected)) if len(u) else jnp.zeros(1)
    is_growing = jnp.max(jnp.abs(multipliers)) > 1 + precision() ** 0.6
    no_state = first_failure(
        (jnp.any(x0 < 0), Failure.BAD_START),
        (~_repeats(structure, times, length, size, fixed), Failure.WRONG_PERIOD),
        (cycle.faults[0] > 0, Failure.ARRIVALS),
        (~found.is_closed & (averaged.failure > 0), averaged.failure),
        (~jnp.isfinite(cycle.end.sum() + cycle.logs.sum()), Failure.NOT_INTEGRATED),
        (~found.is_closed | (is_empty & is_growing), Failure.NO_STEADY_STATE),
        (is_empty, Failure.EMPTY),
        (is_growing, Failure.UNSTABLE),
    )
    failure = first_failure(
        (no_state > 0, no_state),
        (cycle.faults[1] > 0, Failure.NEGATIVE_INFECTIONS),
        (cycle.faults[2] > 0, Failure.NEGATIVE_TRANSFERS),
        (found.failure > 0, found.failure),
        (~jnp.isfinite(found.log_r0), Failure.NOT_INTEGRATED),
        (~found.is_solved, Failure.ENDLESS_INFECTION),
    )
    value = jnp.where(found.time_averaged == 0, 0.0, jnp.exp(log_r0))
    free = averaged._replace(state=structure.join(u), start=start, failure=no_state)
    floquet = Floquet(season, cycle, found.time_averaged)
    return Invasion(unless_failed(value, failure), failure, free, cycle.mean, floquet)


def _repeats(
    structure: Structure, times: jax.Array, length: jax.Array, size: jax.Array, params: Params
) -> jax.Array:
    entries = structure.system.layout.size
    x = size * np.random.default_rng(0).uniform(0.5, 1.0, entries) / entries

    def rates(t: jax.Array) -> jax.Array:
        return jnp.concatenate([r.ravel() for r in structure.system.rates(t, x, params).values()])

    later = jax.lax.stop_gradient(times[None, :] + length * _PERIODS_COMPARED[:, None])
    values = jax.vmap(rates)(later.ravel()).reshape(*later.shape, -1)
    tolerance = precision() ** 0.5 * jnp.max(jnp.abs(values), axis=(0, 1), keepdims=True)
    return ~jnp.any(jnp.abs(values - values[:1]) > tolerance) & (length > 0)


class _Search(NamedTuple):
    u: jax.Array
    log_r0: jax.Array
    last: tuple[jax.Array, jax.Array]
    """The previous log(lambda), and the logarithm of the growth there."""
    cycle: Cycle
    time_averaged: jax.Array
    failure: jax.Array
    is_closed: jax.Array
    is_solved: jax.Array
    steps: jax.Array


def _search(structure: Structure, season: Season, u0: jax.Array, guess: jax.Array) -> _Search:
    """One loop serves both stages, so that the integration is compiled once."""

    def close_orbit(now: _Search, cycle: Cycle, growth: jax.Array) -> _Search:
        slope, solve = _shooting(cycle.uninfected)
        newton = u0 + solve(slope(now.u - u0) - (cycle.end - now.u))
        noise = 100 * precision() * season.size
        is_closed = jnp.all(jnp.abs(cycle.end - now.u) <= noise) & jnp.all(
            jnp.abs(newton - now.u) <= 10 * noise
        )
        u = jnp.where(jnp.all(newton >= -noise), jnp.maximum(newton, 0.0), cycle.end)
        average, failure = reproduction_number(structure, cycle.mean)
        is_solved = is_closed & ((failure > 0) | (average == 0))
        # The secant needs a second point apart from lambda = 1.
        log_average = jnp.log(jnp.where(is_closed & ~is_solved, average, 1.0))
        log_r0 = jnp.where(is_closed & (jnp.abs(log_average) < 0.01), 0.01, log_average)
        last = (now.log_r0, growth)
        return _Search(u, log_r0, last, cycle, average, failure, is_closed, is_solved, now.steps)

    def find_lambda(now: _Search, growth: jax.Array) -> _Search:
        slope = (growth - now.last[1]) / (now.log_r0 - now.last[0])
        move = -growth / jnp.minimum(slope, -precision())
        move = jnp.clip(move, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        is_solved = jnp.abs(move) <= 100 * precision()
        return now._replace(
            log_r0=now.log_r0 + move, last=(now.log_r0, growth), is_solved=is_solved
        )

    def step(now: _Search) -> _Search:
        cycle = one_period(structure, season, now.u, now.log_r0)
        growth = cycle.log_growth()
        stages = find_lambda(now, growth), close_orbit(now, cycle, growth)
        after = jax.tree.map(partial(jnp.where, now.is_closed), *stages)
        return after._replace(steps=now.steps + 1)

    def goes_on(now: _Search) -> jax.Array:
        most = jnp.where(now.is_closed, _MOST_STEPS, _MOST_ORBIT_STEPS)
        return ~now.is_solved & (now.steps < most) & jnp.isfinite(now.log_r0 + now.u.sum())

    zero, no, none = jnp.zeros((), u0.dtype), jnp.array(False), jnp.int32(0)
    first = _Search(guess, zero, (zero, zero), Cycle.blank(structure), zero, none, no, no, none)
    return jax.lax.while_loop(goes_on, step, first)


def _shooting(monodromy: jax.Array) -> tuple[Any, Any]:
    """The Jacobian of u(T) - u(0), and its inverse within its range, as functions."""
    jacobian = monodromy - jnp.eye(len(monodromy))
    inverse = range_inverse(jacobian, precision() ** 0.7) if len(jacobian) else jacobian
    return partial(jnp.matmul, jacobian), partial(jnp.matmul, inverse)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(
    structure: Structure, season: Season, u0: jax.Array, u: jax.Array, log_r0: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """`u` and `log_r0`, with the derivatives of the roots that they are."""
    return u, log_r0


@_root.defjvp
def _root_jvp(structure: Structure, primals: Any, tangents: Any) -> Any:
    (season, u0, _, _), (dseason, du0, _, _) = primals, tangents
    u, log_r0 = _root(structure, *primals)

    def equations(moving: Any, u: jax.Array, log_r0: jax.Array) -> Any:
        cycle = one_period(
            structure, season._replace(period=moving[0], params=moving[1]), u, log_r0
        )
        return cycle.end, cycle.uninfected, cycle.log_growth()

    moving, moves = (season.period, season.params), (dseason.period, dseason.params)
    (_, monodromy, _), linear = jax.linearize(equations, moving, u, log_r0)
    still, zero = jax.tree.map(jnp.zeros_like, (moving, u)), jnp.zeros_like(log_r0)
    dend, dmonodromy, _ = linear(moves, still[1], zero)
    du = steady_change(*_shooting(monodromy), lambda z: (dend, dmonodromy @ z), u - u0, du0)
    return (u, log_r0), (du, -linear(moves, du, zero)[2] / linear(*still, zero + 1)[2])
