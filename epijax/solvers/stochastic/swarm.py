"""The binomial step for many particles at once, which lie along the last axis of every array."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.moves import destinations, transition_ends, transition_rates
from epijax.core.pulses import Pulse
from epijax.core.system import System
from epijax.core.types import Params, State, Time
from epijax.solvers.stochastic.variates import binomial_quantile, survival, uniforms
from epijax.support.types import Array, Scalar

# Arrivals are binomial from a pool this large, which is Poisson to rounding.
_POOL = 1e15
# More ways out than this are drawn in a loop, which compiles once.
_MOST_UNROLLED = 3


def exit_rates(system: System, t: Time, x: State, params: Params) -> dict[str, jax.Array]:
    """Of one particle: each flow's rates, with shape (destinations, strata)."""
    return {
        name: transition_rates(flow, system.layout).reshape(system.layout.block, -1).T
        for name, flow in system.flows(t, x, params).items()
    }


def binomial_step(
    system: System, key: jax.Array, x: jax.Array, rates: Mapping[str, jax.Array], length: Scalar
) -> tuple[jax.Array, dict[str, jax.Array], jax.Array]:
    """The next states, each flow's moves by stratum, and whose rates were finite and not negative.

    Those who leave a compartment are one multinomial draw. No one leaves an empty one.
    """
    layout, routes = system.layout, system.routes
    parts = dict(zip(layout.compartments, jnp.split(x, len(layout.compartments)), strict=True))
    is_sound, moves, clean = jnp.ones(x.shape[1], bool), {}, {}
    for name, route in routes.items():
        own = rates[name]
        own = own if route.source is None else jnp.where(parts[route.source][None] > 0, own, 0.0)
        # A difference such as N - S - I may round to a hair below zero.
        is_valid = (own * length > -1e-9) & (own < np.inf)
        is_sound &= is_valid.all(axis=(0, 1))
        clean[name] = jnp.where(is_valid, jnp.maximum(own, 0.0), 0.0)
    rows = np.cumsum([destinations(route, layout) for route in routes.values()])
    drawn = jnp.split(uniforms(key, (rows[-1], layout.block, x.shape[1])), rows[:-1])
    u = dict(zip(routes, drawn, strict=True))
    for source in dict.fromkeys(route.source for route in routes.values()):
        names = [name for name, route in routes.items() if route.source == source]
        if source is None:
            for name in names:
                moves[name] = binomial_quantile(u[name], _POOL, clean[name] * (length / _POOL))
            continue
        table, numbers = (jnp.concatenate([own[k] for k in names]) for own in (clean, u))
        taken = _leavers(numbers, parts[source], table, length)
        ends = np.cumsum([len(clean[name]) for name in names])[:-1]
        moves |= dict(zip(names, jnp.split(taken, ends), strict=True))
    counts = {name: moves[name].sum(axis=0) for name in routes}
    for name, route in routes.items():
        if route.source is not None:
            parts[route.source] -= counts[name]
        if route.target is not None and route.along is None:
            parts[route.target] += counts[name]
        elif route.target is not None:
            # The last stratum of a chain sends no one, so only the cell matters.
            cells = transition_ends(route, layout)[1].reshape(layout.block, -1).T % layout.block
            parts[route.target] = parts[route.target].at[cells].add(moves[name])
    return jnp.concatenate(list(parts.values())), counts, is_sound


def _leavers(u: jax.Array, people: jax.Array, rates: jax.Array, length: Scalar) -> jax.Array:
    """Those who take each way out, drawn in turn from those whom the earlier ways left."""
    total = sum(rates[1:], rates[0]) if len(rates) <= _MOST_UNROLLED else rates.sum(axis=0)
    hazard = length * total / jnp.maximum(people, 1.0)
    chance = jnp.where(hazard < 1e-5, hazard * (1 - hazard / 2), 1 - survival(hazard))
    per_rate = chance / jnp.where(total > 0, total, 1.0)

    def take(
        carry: tuple[jax.Array, jax.Array], way: tuple[jax.Array, jax.Array]
    ) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        (left, open_share), share = carry, way[1] * per_rate
        given = jnp.clip(share / jnp.maximum(open_share, 1e-300), 0.0, 1.0)
        taken = binomial_quantile(way[0], left, given)
        return (left - taken, open_share - share), taken

    is_few = len(rates) <= _MOST_UNROLLED
    return jax.lax.scan(take, (people, jnp.ones_like(people)), (u, rates), unroll=is_few)[1]


def pulsed(system: System, key: jax.Array, x: jax.Array, pulse: Pulse, times: Array) -> jax.Array:
    """The states after a pulse has acted `times` times. Its amount is (strata, particles)."""
    layout = system.layout
    moved = times[None] * jnp.round(pulse.amount)
    if pulse.source is not None:
        held = x[layout.indices(pulse.source)]
        moved = jnp.minimum(moved, held)
        if pulse.is_fraction:
            chance = 1 - (1 - pulse.amount) ** times[None]
            moved = binomial_quantile(uniforms(key, held.shape), held, chance)
        x = x.at[layout.indices(pulse.source)].add(-moved)
    return x if pulse.target is None else x.at[layout.indices(pulse.target)].add(moved)
