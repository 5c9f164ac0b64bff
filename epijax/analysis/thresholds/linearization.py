"""F, V and the next-generation matrix at a state without infection."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.structure import Structure
from epijax.analysis.thresholds.failures import Failure, first_failure
from epijax.analysis.thresholds.linear import product, solve_dominant
from epijax.analysis.thresholds.perron import perron_root
from epijax.core.types import Params, Time
from epijax.support.types import Array

InfectedRates = Callable[[Array], tuple[jax.Array, jax.Array]]
"""From the infected entries to their new infections, and to their whole rate of change."""

_COLUMNS_AT_ONCE = 200


class Matrices(NamedTuple):
    """Near a disease-free state the infected entries follow z' = (F - V) z."""

    F: jax.Array
    V: jax.Array


def infected_rates(structure: Structure, t: Time, u: jax.Array, params: Params) -> InfectedRates:
    def rates(z: Array) -> tuple[jax.Array, jax.Array]:
        x, system = structure.join(u, z), structure.system
        arrivals, change = system.new_infections(t, x, params), system.vector_field(t, x, params)
        return structure.split(arrivals)[1], structure.split(change)[1]

    return rates


def trace_level() -> float:
    """An amount of infection so small that it changes no rate, though its square is a number."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.25


class Onset(NamedTuple):
    """How the rates behave as infection appears."""

    point: jax.Array
    """The infected entries at which to differentiate."""
    has_arrivals: jax.Array
    has_jump: jax.Array


def onset_of(rates: InfectedRates, size: int) -> Onset:
    """Read the rates without infection, and with a trace of it.

    The point is a trace above zero, where `maximum(I, 0)` and the like have their true slope,
    unless the rates go as a power of the infected, whose slope shows only at zero itself.
    """
    levels = trace_level() * np.arange(3.0)[:, None] * np.ones((1, size))
    none, one, two = jax.lax.stop_gradient(jnp.concatenate(jax.vmap(rates)(levels), axis=1))
    error = jnp.abs(two - 2 * one)
    is_linear = jnp.all(error <= jnp.finfo(one.dtype).eps ** 0.7 * jnp.max(jnp.abs(one)))
    has_jump = jnp.any(jnp.abs(one - none) > trace_level() ** 0.25)
    return Onset(jnp.where(is_linear, levels[1], 0.0), jnp.any(jnp.abs(none) > 0), has_jump)


def linearize(rates: InfectedRates, point: jax.Array) -> Matrices:
    """Only the infected block of the Jacobian is formed."""
    slope, identity = jax.linearize(rates, point)[1], jnp.eye(len(point))
    if len(point) <= _COLUMNS_AT_ONCE:
        arrivals, change = jax.vmap(slope)(identity)
    else:
        arrivals, change = jax.lax.map(slope, identity, batch_size=_COLUMNS_AT_ONCE)

    def without_traces(matrix: jax.Array) -> jax.Array:
        is_trace = jnp.abs(matrix) < trace_level() ** 0.7
        return matrix - jax.lax.stop_gradient(jnp.where(is_trace, matrix, 0.0))

    return Matrices(without_traces(arrivals.T), without_traces((arrivals - change).T))


def fastest_exit(V: jax.Array) -> jax.Array:
    """A rate per head. Off its diagonal V also converts units, as from cases to bacteria shed."""
    return jax.lax.stop_gradient(jnp.max(jnp.abs(jnp.diag(V))))


def draining_counters(matrices: Matrices, is_read: jax.Array) -> Matrices:
    """Give a way out to infected entries that only count. They infect no one, so R0 is the same."""
    # Faster than any other, so that it does not set the growth rate either.
    rate = 2 * fastest_exit(matrices.V)
    return matrices._replace(V=matrices.V + jnp.diag(jnp.where(is_read, 0.0, rate)))


def wrong_signs(matrices: Matrices) -> jax.Array:
    """How far F falls below zero, and V rises above it off the diagonal, beyond rounding."""
    F, V = jax.lax.stop_gradient(matrices)
    noise = 100 * jnp.finfo(F.dtype).eps * (jnp.max(jnp.abs(F)) + jnp.max(jnp.abs(V)))
    worst = jnp.stack([jnp.max(-F), jnp.max(jnp.where(np.eye(len(V), dtype=bool), 0.0, V))])
    return jnp.maximum(worst - noise, 0.0)


def reproduction_number(structure: Structure, matrices: Matrices) -> tuple[jax.Array, jax.Array]:
    """The spectral radius of F V^-1, and the failure, if any, that leaves it without meaning.

    Rows without new infections are zero, so only the block of the others is formed.
    """
    F, V = matrices
    targets = structure.targets
    is_target = jnp.arange(len(V))[:, None] == targets[None]
    right = jnp.concatenate([is_target, jnp.ones((len(V), 1))], axis=1)
    stays = solve_dominant(V, right)[0]
    is_negative = wrong_signs(matrices) > 0
    # With these signs, V is a non-singular M-matrix exactly when V^-1 1 is positive.
    fixed, held = jax.lax.stop_gradient((V, stays[:, -1:]))
    # Solving again gives times, whatever each entry's unit. A way out may be mere rounding.
    duration = solve_dominant(fixed, held)[0] / held * fastest_exit(V)
    is_transient = jnp.all((held > 0) & (jnp.abs(duration) < 0.01 / jnp.finfo(V.dtype).eps))
    failure = first_failure(
        (~jnp.isfinite(F.sum() + V.sum()), Failure.NOT_FINITE),
        (is_negative[0], Failure.NEGATIVE_INFECTIONS),
        (is_negative[1], Failure.NEGATIVE_TRANSFERS),
        (~is_transient, Failure.ENDLESS_INFECTION),
    )
    return perron_root(product(F[targets], stays[:, :-1])), failure
