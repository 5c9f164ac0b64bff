"""Pulses: people who move at one instant, as on a vaccination day."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from epijax.core.layout import Layout
from epijax.core.schedules import increasing_times, positive_time
from epijax.core.values import by_stratum
from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import ModelError, brief, unknown_name
from epijax.support.types import Array, Scalar

MAX_REPEATS = 1_000_000
BAD_PULSE = "a pulse has a fraction outside 0 to 1, or a negative count. Check its parameters."


class Pulse(eqx.Module):
    """Made by `ej.pulse`. A JAX pytree of its times and its amount."""

    times: Array
    amount: Any
    """As the user wrote it, until `resolve_pulses` makes it an array of strata."""
    source: str | None = eqx.field(static=True)
    target: str | None = eqx.field(static=True)
    is_fraction: bool = eqx.field(static=True)
    every: "Array | None" = None
    assigns: tuple[str, ...] = eqx.field(static=True, default=())
    """If any, no one moves: each of these compartments takes its entry of the amount."""

    def _with_amount(self, amount: Array) -> "Pulse":
        return replace(self, amount=amount)


Pulses = Pulse | Sequence[Pulse]


def pulse(
    at: ArrayLike,
    source: str | None,
    target: str | None,
    *,
    fraction: object = None,
    count: object = None,
    every: ArrayLike | None = None,
) -> Pulse:
    """Move a `fraction` of `source`, or a `count` of people, to `target` at the time or times `at`.

    A count takes no more than the source holds. `None` is outside the population, as in `ej.flow`.
    With strata, give an array or a dict by label; one fraction serves them all. An output at the
    pulse's own time shows the state just before it. With `every`, it acts again after each such
    interval. Solutions can be differentiated in the times and in the amount.

    Pass a pulse to a run, or return it among a model's flows to make it part of the model. There,
    its times may depend on the parameters, and its amount on the state too.
    """
    if (fraction is None) == (count is None):
        raise ModelError("A pulse needs either `fraction` or `count`. Give exactly one.")
    if source == target:
        raise ModelError(f"A pulse from {source} to {target} changes nothing. Give it two ends.")
    if source is None and count is None:
        raise ModelError("A pulse from outside has nothing to take a fraction of. Give `count`.")
    times = increasing_times(as_floats(at, "The time of a pulse").reshape(-1))
    interval = None if every is None else positive_time(every, "The interval between pulses")
    amount = fraction if count is None else count
    return Pulse(times, amount, source, target, count is None, interval)


def assignment(at: Scalar, values: Mapping[str, Scalar], every: "Scalar | None") -> Pulse:
    """A pulse that gives compartments new values, all at once, as an event of SBML does."""
    times, amount = jnp.reshape(at, 1), jnp.array([*values.values()], float)
    interval = None if every is None else jnp.asarray(every)
    return Pulse(times, amount, None, None, False, interval, tuple(values))


def resolve_pulses(layout: Layout, pulses: Pulses, ts: Array) -> tuple[Pulse, ...]:
    """The pulses checked against a model and a run, with an amount for every stratum."""
    listed: Any = pulses if isinstance(pulses, list | tuple) else [pulses]
    if not all(isinstance(entry, Pulse) for entry in listed):
        raise ModelError(f"`pulses` must be a list of ej.pulse(...), not {brief(pulses)}.")
    return tuple(_during(by_strata(layout, entry), ts) for entry in listed)


def by_strata(layout: Layout, pulse: Pulse) -> Pulse:
    """The pulse checked against a model, with an amount for every stratum."""
    if pulse.assigns:
        return pulse
    for end in (pulse.source, pulse.target):
        if end is not None and end not in layout.compartments:
            raise ModelError(f"In a pulse: {unknown_name('compartment', end, layout.compartments)}")
    what = f"The {'fraction' if pulse.is_fraction else 'count'} of a pulse"
    amount = by_stratum(layout, pulse.amount, what)
    is_single = not isinstance(pulse.amount, Mapping) and not as_floats(pulse.amount, what).ndim
    if is_single and layout.block > 1 and not pulse.is_fraction:
        raise ModelError(
            f"{what} is one number, which could mean in all or in each stratum. Give an array, or "
            "a dict by label."
        )
    if not is_traced(amount) and np.any((amount < 0) | (pulse.is_fraction & (amount > 1))):
        allowed = "between 0 and 1" if pulse.is_fraction else "zero or more"
        raise ModelError(f"{what} is {pulse.amount}, but it must be {allowed}.")
    return pulse._with_amount(amount)


def _during(pulse: Pulse, ts: Array) -> Pulse:
    """With each repeat listed, and refused if it would never act."""
    if pulse.every is not None:
        pulse = replace(pulse, times=_repeats(pulse.times, pulse.every, ts), every=None)
    if not is_traced((pulse.times, ts)) and not np.any(is_during(pulse.times, ts)):
        raise ModelError(
            f"A pulse at t = {pulse.times.tolist()} would never act: the run takes pulses from "
            f"{ts[0]:g} up to, but not at, {ts[-1]:g}. Move the pulse, or lengthen the run."
        )
    return pulse


def _repeats(times: Array, every: Array, ts: Array) -> np.ndarray:
    if is_traced((times, every, ts)):
        raise ModelError(
            "A repeating pulse that is passed to a run needs fixed times. To transform them, "
            "return the pulse among the model's flows."
        )
    count = max(int(np.ceil((ts[-1] - times[0]) / every)), 1)
    if count * len(times) > MAX_REPEATS:
        raise ModelError(
            f"A pulse every {every:g} acts over {MAX_REPEATS:,} times. Make it a flow."
        )
    found = np.sort(np.add.outer(every * np.arange(count), times), axis=None)
    # Rounding must not put a pulse before an output that is meant to coincide with it.
    nearest = np.asarray(ts)[np.minimum(np.searchsorted(ts, found), len(ts) - 1)]
    return np.where(nearest - found <= _slack() * np.abs(nearest), np.fmax(nearest, found), found)


def _slack() -> float:
    return 8 * float(jnp.finfo(jnp.result_type(float)).eps)


def times_acted(pulse: Pulse, t: Scalar, rank: int = 0) -> jax.Array:
    """How often the pulse has acted before `t`.

    Each `rank` delays it by more than rounding can, so pulses that coincide act in their order.
    """
    return jnp.sum(_acted_from_each_time(pulse, t, rank))


def next_due(pulse: Pulse, t: Scalar, rank: int) -> jax.Array:
    """When the pulse next acts, from `t` on, delayed by its `rank` likewise. Never is infinity."""
    times, acted = jnp.asarray(pulse.times), _acted_from_each_time(pulse, t, 0)
    gap = np.inf if pulse.every is None else pulse.every
    first = jnp.where(acted > 0, times + acted * gap, times).min()
    return first * (1 + 2 * rank * _slack() * jnp.sign(first))


def _acted_from_each_time(pulse: Pulse, t: Scalar, rank: int) -> jax.Array:
    times, slack = jnp.asarray(pulse.times), (1 + 2 * rank) * _slack()
    since = (t - times) * (1 - slack) - slack * jnp.abs(times)
    if pulse.every is None:
        return (since > 0).astype(float)
    return jnp.maximum(jnp.ceil(since / pulse.every), 0)


def is_during(times: Array, ts: Array) -> Array:
    return (times >= ts[0]) & (times < ts[-1])


def is_valid(pulse: Pulse) -> jax.Array:
    """The check on the amount, for when it is traced."""
    return jnp.all((pulse.amount >= 0) & (pulse.amount <= (1 if pulse.is_fraction else np.inf)))


def after_pulse(
    layout: Layout, x: jax.Array, pulse: Pulse, share: Callable[..., jax.Array] = jnp.multiply
) -> jax.Array:
    """The state after the pulse. `share(people, fraction)` is how many move."""
    parts, moved = layout.unpack(x), pulse.amount
    parts |= {name: moved[i] for i, name in enumerate(pulse.assigns)}
    if pulse.source is not None:
        held = parts[pulse.source]
        moved = share(held, moved) if pulse.is_fraction else _at_most(moved, held)
        parts[pulse.source] = held - moved
    if pulse.target is not None:
        parts[pulse.target] = parts[pulse.target] + moved
    return layout.pack(parts)


def _at_most(count: Array, held: jax.Array) -> jax.Array:
    # Rounding can leave a source a hair below zero, and it then gives no one.
    return jnp.where(count <= held, count, jnp.where(held < 0, 0.0, held))
