"""The first time at which one of a function's margins falls below zero."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.core.switches.enclosures import enclose
from epijax.support.types import Tree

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


def moment(first: jax.Array, last: jax.Array) -> jax.Array:
    """A difference of times within which switches count as coinciding."""
    return jnp.finfo(first.dtype).eps ** -0.4 * resolution(first, last)


def first_crossing(margins: Margins, start: jax.Array, last: jax.Array) -> Crossing:
    """Advance over spans that bounds show to be clear, and halve those that they do not.

    Of margins that fail together, those that the last switch has pushed below zero come first.
    They move with that switch, and not with another that only coincides with it.
    """
    traced = jax.make_jaxpr(margins)(start)

    def fails(t: jax.Array) -> jax.Array:
        return jax.core.eval_jaxpr(traced.jaxpr, traced.consts, t)[0] < 0

    failed_earlier = fails(start - moment(start, last))

    def least(t: jax.Array) -> jax.Array:
        return resolution(t, jnp.finfo(t.dtype).eps ** 0.5 * last)

    def step(carry: _Search) -> _Search:
        (before, _, _), width, blocked, _ = carry
        after = jnp.minimum(before + width, last)
        has_failed = fails(after)
        may_fail = enclose(traced, before, after).low < 0
        is_sampled = (blocked > _PATIENCE) & (width * _SAMPLES <= last - start)
        is_least = width <= least(before)
        is_found = is_least & has_failed.any()
        is_clear = ~has_failed.any() & (is_least | ~jnp.any(may_fail & ~is_sampled))
        is_pushed = has_failed & failed_earlier & (before == start)
        first = jnp.argmax(jnp.where(is_pushed.any(), is_pushed, has_failed))
        margin = jnp.where(is_found, first, -1)
        # The first look is just past the start, where switches that coincide are found at once.
        longer = jnp.where(before == start, last - start, 2 * width)
        return _Search(
            Crossing(jnp.where(is_clear, after, before), after, margin),
            jnp.maximum(jnp.where(is_clear, longer, (after - before) / 2), least(before)),
            blocked + may_fail,
            is_found | (is_clear & ~(after < last)),
        )

    nothing = Crossing(start, start, jnp.array(-1))
    never = jnp.zeros(traced.out_avals[0].shape, jnp.int32)
    search = _Search(nothing, least(start), never, ~jnp.isfinite(last - start))
    return jax.lax.while_loop(lambda search: ~search.is_done, step, search).crossing


class _Search(NamedTuple):
    crossing: Crossing
    width: jax.Array
    blocked: jax.Array
    is_done: jax.Array


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def crossing_time(
    margins: Callable[[jax.Array, Tree, jax.Array], jax.Array],
    arguments: Tree,
    modes: jax.Array,
    crossing: Crossing,
    span: jax.Array,
) -> jax.Array:
    """The time of a crossing within `span`, as an implicit function of what moves the margins."""
    return jnp.clip(crossing.before, *span)


@crossing_time.defjvp
def _crossing_time_jvp(
    margins: Callable[..., jax.Array], primals: Any, tangents: Any
) -> tuple[jax.Array, jax.Array]:
    (arguments, modes, crossing, span), time = primals, crossing_time(margins, *primals)

    def margin(t: jax.Array, at: object) -> jax.Array:
        return margins(t, at, modes)[crossing.margin]

    value, slope = jax.jvp(lambda t: margin(t, arguments), (time,), (jnp.ones_like(time),))
    push = jax.jvp(partial(margin, time), (arguments,), (tangents[0],))[1]
    near = moment(*span)
    is_root = (slope < 0) & jnp.isfinite(slope) & (jnp.abs(value) <= -near * slope)
    # A margin that another switch has pushed below zero has no time of its own.
    otherwise = jnp.where(time - span[0] <= near, tangents[3][0], 0.0)
    return time, jnp.where(is_root, -push / jnp.where(is_root, slope, 1.0), otherwise)
