"""Wang and Zhao's (2008) R0 of a periodic model, on a disease-free state that may be periodic.

R0 is the lambda at which z' = (F(t) / lambda - V(t)) z neither grows nor decays over a period.
Derivatives are implicit: they do not pass through the search.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.analysis.structure import Structure
from epijax.analysis.thresholds.disease_free import disease_free, steady_change
from epijax.analysis.thresholds.failures import Failure, first_failure, unless_failed
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.linearization import infected_rates, onset_of
from epijax.analysis.thresholds.monodromy import Cycle, Season, one_period, precision
from epijax.analysis.thresholds.phases import phases_of
from epijax.analysis.thresholds.restatement import LAG
from epijax.analysis.thresholds.shooting import search_period, shooting
from epijax.core.types import Params, State
from epijax.support.arrays import is_traced
from epijax.support.compiling import quick_jit

_Roots = tuple[jax.Array, jax.Array]


class Floquet(NamedTuple):
    """What the search found. None of it carries derivatives."""

    season: Season
    cycle: Cycle
    """One period on the disease-free orbit, with F as it is."""
    log_growth: jax.Array
    time_averaged: jax.Array
    u: jax.Array
    log_r0: jax.Array


def periodic_invasion(structure: Structure, x0: State, params: Params) -> Invasion:
    if not is_traced((x0, params)):
        return _locate(structure, x0, params)
    found = _locate(structure, *jax.lax.stop_gradient((x0, params)))
    return with_derivatives(structure, x0, params, found)


@partial(jax.jit, static_argnums=0)
def with_derivatives(structure: Structure, x0: State, params: Params, found: Invasion) -> Invasion:
    """What was found at these values, as a function of them."""
    floquet = found.floquet
    period = jnp.asarray(structure.system.resolve_period(params))
    season = floquet.season._replace(period=period, params=params)
    start = jnp.where(jnp.any(x0 > 0), structure.cured(x0), found.free.start)
    u, log_r0 = _root(structure, season, structure.split(start)[0], floquet.u, floquet.log_r0)
    return found._replace(
        r0=found.r0 * jnp.exp(log_r0 - floquet.log_r0),
        free=found.free._replace(state=structure.join(u)),
        floquet=floquet._replace(season=season),
    )


@quick_jit(1)
def _locate(structure: Structure, x0: State, params: Params) -> Invasion:
    length = jnp.asarray(structure.system.resolve_period(params))
    population = jnp.where(jnp.any(x0 > 0), jnp.sum(x0), 1.0)
    times, weights, repeats = phases_of(structure.system, params, length, population)
    averaged = disease_free(structure, times, x0, params, weights)
    u0 = structure.split(averaged.start)[0]
    if LAG in params:  # A run has found the orbit, which may lie far from the averaged state.
        averaged = averaged._replace(state=averaged.start, failure=first_failure())
    guess = structure.split(jnp.where(averaged.failure == 0, averaged.state, averaged.start))[0]
    rates = infected_rates(structure, times[0], guess, params)
    point, _, has_jump = onset_of(rates, len(structure.infected))
    size = jnp.where(jnp.any(guess > 0), jnp.sum(guess), 1.0)
    season = Season(length, params, averaged.probe, point, size)

    found = search_period(structure, season, u0, guess)
    cycle, u, log_r0 = found.cycle, found.u, found.log_r0
    is_empty = (jnp.sum(found.u) <= precision() ** 0.7 * size) & structure.is_susceptible.any()
    multipliers = jnp.linalg.eigvals(jnp.nan_to_num(cycle.uninfected)) if len(u) else jnp.zeros(1)
    is_growing = jnp.max(jnp.abs(multipliers)) > 1 + precision() ** 0.6
    no_state = first_failure(
        (jnp.any(x0 < 0), Failure.BAD_START),
        (~repeats, Failure.WRONG_PERIOD),
        (cycle.faults[0] > 0, Failure.ARRIVALS),
        (~found.is_closed & (averaged.failure > 0), averaged.failure),
        (~jnp.isfinite(cycle.end.sum() + cycle.logs.sum()), Failure.NOT_INTEGRATED),
        (~found.is_closed | (is_empty & is_growing), Failure.NO_STEADY_STATE),
        (is_empty, Failure.EMPTY),
        (is_growing, Failure.UNSTABLE),
    )
    probe = averaged.probe
    is_fed = structure.has_arrivals(times, structure.join(guess), params, probe.rate * size)
    failure = first_failure(
        (probe.has_arrivals & ~is_fed, Failure.HIDDEN_CARRIERS),
        (no_state > 0, no_state),
        (cycle.faults[1] > 0, Failure.NEGATIVE_INFECTIONS),
        (cycle.faults[2] > 0, Failure.NEGATIVE_TRANSFERS),
        (found.failure > 0, found.failure),
        (~jnp.isfinite(found.log_r0), Failure.NOT_INTEGRATED),
        (~found.is_solved, Failure.ENDLESS_INFECTION),
    )
    value = jnp.where((found.time_averaged == 0) | (cycle.clearings > 0), 0.0, jnp.exp(log_r0))
    free = averaged._replace(state=structure.join(u), failure=no_state)
    floquet = Floquet(season, cycle, found.log_growth, found.time_averaged, u, log_r0)
    return Invasion(unless_failed(value, failure), failure, free, cycle.mean, has_jump, floquet)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(
    structure: Structure, season: Season, u0: jax.Array, u: jax.Array, log_r0: jax.Array
) -> _Roots:
    """`u` and `log_r0`, with the derivatives of the roots that they are."""
    return u, log_r0


@_root.defjvp
def _root_jvp(structure: Structure, primals: Any, tangents: Any) -> tuple[_Roots, _Roots]:
    (season, u0, _, _), (dseason, du0, _, _) = primals, tangents
    u, log_r0 = _root(structure, *primals)

    def equations(
        moving: tuple[jax.Array, Params], u: jax.Array, log_r0: jax.Array
    ) -> tuple[jax.Array, ...]:
        moved = season._replace(period=moving[0], params=moving[1])
        cycle = one_period(structure, moved, u, log_r0)
        return cycle.end, cycle.uninfected, cycle.log_growth()

    moving, moves = (season.period, season.params), (dseason.period, dseason.params)
    (_, monodromy, _), linear = jax.linearize(equations, moving, u, log_r0)
    still, zero = jax.tree.map(jnp.zeros_like, (moving, u)), jnp.zeros_like(log_r0)
    dend, dmonodromy, _ = linear(moves, still[1], zero)
    du = steady_change(*shooting(monodromy), lambda z: (dend, dmonodromy @ z), u - u0, du0)
    return (u, log_r0), (du, -linear(moves, du, zero)[2] / linear(*still, zero + 1)[2])
