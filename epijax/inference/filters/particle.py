"""The bootstrap particle filter, with systematic resampling (Gordon, Salmond and Smith 1993)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.support.types import Tree

# The Monte Carlo error follows each particle's descendants for one or two such runs of data.
_LAG = 20
_Output = tuple[jax.Array, jax.Array, object]


class Pass(NamedTuple):
    """One run through the data. All but `last` and `variance` have a first axis of times."""

    shares: jax.Array
    """The log likelihood of each datum, given the earlier ones and those before it at its time."""
    sizes: jax.Array
    """The effective number of particles, once that datum is weighed."""
    records: Any
    last: Any
    variance: jax.Array
    """Of the sum of the shares, as the particles' genealogy estimates it."""


class _Lineage(NamedTuple):
    """Each particle's ancestor at the last two marks, and the variance settled before them."""

    older: jax.Array
    newer: jax.Array
    settled: jax.Array


def bootstrap(
    key: jax.Array,
    swarm: Tree,
    is_seen: jax.Array,
    advance: Callable[[jax.Array, Tree, jax.Array], Tree],
    weigh: Callable[[Tree, jax.Array], jax.Array],
    record: Callable[[Tree, Tree, jax.Array], object],
) -> Pass:
    """Filter a swarm, whose particles are the last axis of each array. No history is kept.

    `advance(key, swarm, k)` moves it to time k. `weigh(swarm, k)` gives log weights of shape
    (data, particles). `record(predicted, filtered, k)` says what to keep of that time. Where no
    particle has any weight, the share is minus infinity and the swarm goes on as it was.
    """
    count = jax.tree.leaves(swarm)[0].shape[-1]
    everyone = jnp.arange(count, dtype=jnp.int32)
    is_mark = is_seen & (jnp.cumsum(is_seen) % _LAG == 0)

    def mark(lineage: _Lineage) -> _Lineage:
        gained = _variance(lineage.older) - _variance(lineage.newer)
        return _Lineage(lineage.newer, everyone, lineage.settled + gained)

    def step(carry: tuple[Tree, _Lineage], k: jax.Array) -> tuple[tuple[Tree, _Lineage], _Output]:
        moving, choosing = jax.random.split(jax.random.fold_in(key, k))
        predicted, lineage = advance(moving, carry[0], k), carry[1]

        def update() -> tuple[object, jax.Array, jax.Array]:
            shares, sizes, weights = _weighed(weigh(predicted, k))
            chosen = systematic(jax.random.uniform(choosing), weights)
            both = predicted, lineage.older, lineage.newer
            return jax.tree.map(lambda leaf: _picked(leaf, chosen), both), shares, sizes

        def skip() -> tuple[object, jax.Array, jax.Array]:
            return (predicted, *lineage[:2]), jnp.zeros(data), jnp.full(data, float(count))

        (filtered, older, newer), shares, sizes = jax.lax.cond(is_seen[k], update, skip)
        lineage = _Lineage(older, newer, lineage.settled)
        lineage = jax.lax.cond(is_mark[k], mark, lambda same: same, lineage)
        return (filtered, lineage), (shares, sizes, record(predicted, filtered, k))

    data = jax.eval_shape(weigh, swarm, 0).shape[0]
    start = swarm, _Lineage(everyone, everyone, jnp.zeros(()))
    (last, lineage), outputs = jax.lax.scan(step, start, jnp.arange(len(is_seen)))
    return Pass(*outputs, last, lineage.settled + _variance(lineage.older))


def systematic(u: jax.Array, weights: jax.Array) -> jax.Array:
    """The ancestor of each new particle, in order, from one uniform number."""
    running, count = jnp.cumsum(weights), len(weights)
    ends = jnp.floor(running / running[-1] * count + u).astype(jnp.int32)
    passed = jnp.zeros(count, jnp.int32).at[ends].add(1, mode="drop")
    return jnp.minimum(jnp.cumsum(passed), count - 1)


def _picked(leaf: jax.Array, chosen: jax.Array) -> jax.Array:
    return leaf.at[..., chosen].get(mode="promise_in_bounds")


def _weighed(logs: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    logs = jnp.cumsum(jnp.where(jnp.isnan(logs), -jnp.inf, logs), axis=0)
    top = logs.max(axis=1)
    is_alive = jnp.isfinite(top)
    weights = jnp.where(is_alive[:, None], jnp.exp(logs - top[:, None]), 1.0)
    totals = weights.sum(axis=1)
    so_far = jnp.where(is_alive, top, 0.0) + jnp.log(totals / logs.shape[1])
    shares = jnp.where(is_alive, jnp.diff(so_far, prepend=0.0), -jnp.inf)
    sizes = jnp.where(is_alive, totals**2 / jnp.sum(weights**2, axis=1), 0.0)
    return shares, sizes, weights[-1]


def _variance(ancestors: jax.Array) -> jax.Array:
    """What the noise since these ancestors adds, from how unequal their families have become."""
    count = len(ancestors)
    families = jnp.zeros(count).at[ancestors].add(1 / count)
    return -jnp.log1p(-jnp.sum((families - 1 / count) ** 2))
