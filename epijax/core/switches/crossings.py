"""The first time at which one of a function's margins falls below zero."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from epijax.core.switches.enclosures import enclose

Margins = Callable[[jax.Array], jax.Array]

# Bounds never clear a margin that stays at zero by cancellation. One that has blocked this many
# steps is only sampled from then on, at least this often.
_PATIENCE, _SAMPLES = 2_000, 1_000


class Crossing(NamedTuple):
    """All margins hold up to `before`, and number `margin` fails at `after`; -1 if none does."""

    before: jax.Array
    after: jax.Array
    margin: jax.Array


def resolution(first: jax.Array, last: jax.Array) -> jax.Array:
    """The least difference of times that survives the rounding in a formula."""
    limits = jnp.finfo(first.dtype)
    return 4 * limits.eps * jnp.maximum(jnp.maximum(jnp.abs(first), jnp.abs(last)), limits.eps)


def first_crossing(margins: Margins, start: jax.Array, last: jax.Array) -> Crossing:
    """Advance over spans that bounds show to be clear, and halve those that they do not."""
    traced, least = jax.make_jaxpr(margins)(start), resolution(start, last)

    def step(carry: _Search) -> _Search:
        (before, _, _), width, blocked, _ = carry
        after = jnp.minimum(before + width, last)
        has_failed = jax.core.eval_jaxpr(traced.jaxpr, traced.consts, after)[0] < 0
        may_fail = enclose(traced, before, after).low < 0
        is_sampled = (blocked > _PATIENCE) & (width * _SAMPLES <= last - start)
        is_least = width <= least
        is_found = is_least & has_failed.any()
        is_clear = ~has_failed.any() & (is_least | ~jnp.any(may_fail & ~is_sampled))
        margin = jnp.where(is_found, jnp.argmax(has_failed), -1)
        # The first look is just past the start, where switches that coincide are found at once.
        longer = jnp.where(before == start, last - start, 2 * width)
        return _Search(
            Crossing(jnp.where(is_clear, after, before), after, margin),
            jnp.maximum(jnp.where(is_clear, longer, (after - before) / 2), least),
            blocked + may_fail,
            is_found | (is_clear & ~(after < last)),
        )

    nothing = Crossing(start, start, jnp.array(-1))
    never = jnp.zeros(traced.out_avals[0].shape, jnp.int32)
    search = _Search(nothing, least, never, ~jnp.isfinite(last - start))
    return jax.lax.while_loop(lambda search: ~search.is_done, step, search).crossing


class _Search(NamedTuple):
    crossing: Crossing
    width: jax.Array
    blocked: jax.Array
    is_done: jax.Array


def crossing_time(margins: Margins, crossing: Crossing, otherwise: jax.Array) -> jax.Array:
    """The time of a crossing, with its derivatives to the third in whatever moves the margins.

    A margin that has jumped below zero, because another switch moved it, has no time of its own.
    """
    near = jnp.finfo(otherwise.dtype).eps ** -0.4 * resolution(crossing.before, crossing.after)

    def newton(t: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, slope = jax.jvp(lambda at: margins(at)[crossing.margin], (t,), (jnp.ones_like(t),))
        is_root = (slope < 0) & jnp.isfinite(slope) & (jnp.abs(value) <= -near * slope)
        return t - jnp.where(is_root, value, 0.0) / jnp.where(is_root, slope, 1.0), is_root

    closer, is_root = newton(crossing.after)
    return jnp.where(is_root, newton(closer)[0], otherwise)
