"""The search for a periodic disease-free orbit, and for the lambda at which infection stands still.

Newton's method closes the orbit. The secant method then finds log(lambda), on which the logarithm
of the growth over a period depends convexly.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from epijax.analysis.structure import Structure
from epijax.analysis.thresholds.linear import Operator, range_inverse
from epijax.analysis.thresholds.linearization import reproduction_number
from epijax.analysis.thresholds.monodromy import Cycle, Season, one_period, precision
from epijax.analysis.thresholds.restatement import LAG

_MOST_ORBIT_STEPS, _MOST_STEPS = 40, 100
_LONGEST_LOG_STEP = 1.5


class Search(NamedTuple):
    u: jax.Array
    log_r0: jax.Array
    last: tuple[jax.Array, jax.Array]
    """The previous log(lambda), and the logarithm of the growth there."""
    cycle: Cycle
    log_growth: jax.Array
    time_averaged: jax.Array
    failure: jax.Array
    is_closed: jax.Array
    is_solved: jax.Array
    steps: jax.Array


def search_period(structure: Structure, season: Season, u0: jax.Array, guess: jax.Array) -> Search:
    """One loop serves both stages, so that the integration is compiled once."""
    # On an orbit that a run has found, a trough of any depth is closed relatively.
    units = jnp.where((LAG in season.params) & (u0 > 1e-100 * season.size), u0 / season.size, 1.0)

    def close_orbit(now: Search, cycle: Cycle, growth: jax.Array) -> Search:
        slope, solve = shooting(cycle.uninfected * units[None, :] / units[:, None])
        newton = u0 + units * solve(slope((now.u - u0) / units) - (cycle.end - now.u) / units)
        noise = 100 * precision() * season.size
        # A rare resident must close too, or a slowly fading spiral would pass for a cycle.
        allowed = noise * jnp.clip(100 * units, 1e-6, 1.0)
        returns = jnp.all(jnp.abs(cycle.end - now.u) <= allowed)
        is_closed = returns & jnp.all(jnp.abs(newton - now.u) <= 10 * allowed)
        u = jnp.where(jnp.all(newton >= -noise), jnp.maximum(newton, 0.0), cycle.end)
        average, failure = reproduction_number(structure, cycle.mean)
        is_solved = is_closed & ((failure > 0) | (average == 0))
        # The secant needs a second point apart from lambda = 1.
        log_average = jnp.log(jnp.where(is_closed & ~is_solved, average, 1.0))
        log_r0 = jnp.where(is_closed & (jnp.abs(log_average) < 0.01), 0.01, log_average)
        last = (now.log_r0, growth)
        return Search(
            u, log_r0, last, cycle, growth, average, failure, is_closed, is_solved, now.steps
        )

    def find_lambda(now: Search, growth: jax.Array) -> Search:
        slope = (growth - now.last[1]) / (now.log_r0 - now.last[0])
        move = -growth / jnp.minimum(slope, -precision())
        move = jnp.clip(move, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        is_solved = jnp.abs(move) <= 100 * precision()
        last = (now.log_r0, growth)
        return now._replace(log_r0=now.log_r0 + move, last=last, is_solved=is_solved)

    def step(now: Search) -> Search:
        cycle = one_period(structure, season, now.u, now.log_r0)
        growth = cycle.log_growth()
        stages = find_lambda(now, growth), close_orbit(now, cycle, growth)
        after = jax.tree.map(partial(jnp.where, now.is_closed), *stages)
        return after._replace(steps=now.steps + 1)

    def goes_on(now: Search) -> jax.Array:
        most = jnp.where(now.is_closed, _MOST_STEPS, _MOST_ORBIT_STEPS)
        return ~now.is_solved & (now.steps < most) & jnp.isfinite(now.log_r0 + now.u.sum())

    zero, no, none = jnp.zeros((), u0.dtype), jnp.array(False), jnp.int32(0)
    blank = Cycle.blank(structure)
    first = Search(guess, zero, (zero, zero), blank, zero, zero, none, no, no, none)
    return jax.lax.while_loop(goes_on, step, first)


def shooting(monodromy: jax.Array) -> tuple[Operator, Operator]:
    """The Jacobian of u(T) - u(0), and its inverse within its range, as functions."""
    jacobian = monodromy - jnp.eye(len(monodromy))
    inverse = range_inverse(jacobian, precision() ** 0.7) if len(jacobian) else jacobian
    return partial(jnp.matmul, jacobian), partial(jnp.matmul, inverse)
