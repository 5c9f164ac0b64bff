"""Where in its period to read a model, and whether it has that period at all."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.calls import Terms
from epijax.core.pulses import times_acted
from epijax.core.switches.stretches import Stretch, Switches
from epijax.core.system import System
from epijax.core.types import Params

# Off the round fractions of a period, at which seasons tend to switch.
_PHASES = (np.arange(32) + 0.381966) / 32
_SHORT_STRETCHES = 32
_PERIODS_COMPARED = np.array([1.0, 7.0, 100.0])
# Switches are compared over that many periods or this many stretches, but over 9 periods at least.
_MOST_STRETCHES, _LEAST_PERIODS = 2_000, 9


class Phases(NamedTuple):
    """Times within the first period, among them one in each short window."""

    times: jax.Array
    weights: jax.Array
    """The share of the period that each stands for."""
    repeats: jax.Array
    """Whether the rates and the pulses do repeat with the period."""


def phases_of(system: System, params: Params, period: jax.Array, size: jax.Array) -> Phases:
    """Rates are compared at an arbitrary state of that total `size`. Pure."""
    x = size * np.random.default_rng(0).uniform(0.5, 1.0, system.layout.size) / system.layout.size
    eps = jnp.finfo(period.dtype).eps

    def read(t: jax.Array) -> jax.Array:
        """The rates, and each pulse's amount and how often it acts in a period from `t`."""
        parts = list(system.rates(t, x, params).values())
        for pulse in system.pulses(t, x, params):
            parts += [pulse.amount, times_acted(pulse, t + period) - times_acted(pulse, t)]
        return jnp.concatenate([jnp.ravel(part) for part in parts])

    def differs(values: jax.Array, scale: jax.Array) -> jax.Array:
        scale = jnp.maximum(scale, jnp.max(jnp.abs(values), axis=0))
        return jnp.any(jnp.ptp(values, axis=0) > eps**0.2775 * scale)

    times = period * _PHASES
    later = times[None, :] + period * np.append(0.0, _PERIODS_COMPARED)[:, None]
    values = jax.vmap(jax.vmap(read))(later)
    scale = jnp.max(jnp.abs(values), axis=(0, 1))
    even = Phases(
        times, jnp.full_like(times, 1 / len(times)), ~differs(values, scale[None]) & (period > 0)
    )
    for pulse in system.pulses(0.0, x, params):
        counts = jnp.diff(jax.vmap(partial(times_acted, pulse))(period * np.arange(3)))
        even = even._replace(repeats=even.repeats & (counts[0] == counts[1]))
    if (switches := system.switches(params)) is None:
        return even

    def has_slipped(t: jax.Array) -> jax.Array:
        return differs(jax.vmap(read)(jnp.stack([t, t % period, t + period])), scale)

    return _with_stretches(even, switches, system.own(params), period, has_slipped)


class _Walk(NamedTuple):
    stretch: Stretch
    phases: Phases
    stretches: jax.Array
    short: jax.Array


def _with_stretches(
    even: Phases,
    switches: Switches[Terms],
    params: Params,
    period: jax.Array,
    has_slipped: Callable[[jax.Array], jax.Array],
) -> Phases:
    count, span = len(even.times), period * jnp.array([0.0, _PERIODS_COMPARED[-1]])
    rounding = jnp.finfo(period.dtype).eps ** 0.75 * span[1]

    def step(walk: _Walk) -> _Walk:
        stretch = switches.following(walk.stretch, span, params, walk.stretches == 0)
        (times, weights, repeats), (first, last) = walk.phases, jnp.minimum(stretch.span, period)
        holds = (np.arange(len(times)) < count) & (times >= first) & (times < last)
        is_short = ~holds.any() & (last - first > rounding)
        holds |= is_short & (np.arange(len(times)) == count + walk.short % _SHORT_STRETCHES)
        times = jnp.where(is_short & holds, (first + last) / 2, times)
        weights = jnp.where(holds, (last - first) / holds.sum(), weights)
        # Off the middle, where other switches tend to fall.
        inside = stretch.span @ np.array([0.618034, 0.381966])
        repeats &= ~(has_slipped(inside) & (jnp.ptp(stretch.span) > rounding))
        return _Walk(
            stretch, Phases(times, weights, repeats), walk.stretches + 1, walk.short + is_short
        )

    def goes_on(walk: _Walk) -> jax.Array:
        is_enough = (walk.stretches > _MOST_STRETCHES) & (
            walk.stretch.span[1] > _LEAST_PERIODS * period
        )
        has_more = (walk.stretches == 0) | (walk.stretch.crossed >= 0)
        return (
            has_more & ~is_enough & walk.phases.repeats & (walk.stretches < 1_000 * _MOST_STRETCHES)
        )

    times = jnp.pad(even.times, (0, _SHORT_STRETCHES), mode="edge")
    unweighed = Phases(times, jnp.pad(even.weights, (0, _SHORT_STRETCHES)), even.repeats)
    none = jnp.int32(0)
    found = jax.lax.while_loop(
        goes_on, step, _Walk(switches.before(0.0, params), unweighed, none, none)
    ).phases
    return found._replace(weights=found.weights / found.weights.sum())
