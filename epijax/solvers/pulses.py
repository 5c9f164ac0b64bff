"""Pulses: people who move at one instant, as on a vaccination day."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from epijax.core.layout import Layout
from epijax.core.schedules import increasing_times
from epijax.core.values import by_stratum
from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import ModelError, brief, unknown_name
from epijax.support.types import Array


class Pulse(eqx.Module):
    """Made by `ej.pulse`. A JAX pytree of its times and its amount."""

    times: Array
    amount: Any
    """As the user wrote it, until `resolve_pulses` makes it an array of strata."""
    source: str | None = eqx.field(static=True)
    target: str | None = eqx.field(static=True)
    is_fraction: bool = eqx.field(static=True)

    def _with_amount(self, amount: Array) -> "Pulse":
        return Pulse(self.times, amount, self.source, self.target, self.is_fraction)


Pulses = Pulse | Sequence[Pulse]


def pulse(
    at: ArrayLike,
    source: str | None,
    target: str | None,
    *,
    fraction: object = None,
    count: object = None,
) -> Pulse:
    """Move a `fraction` of `source`, or a `count` of people, to `target` at the time or times `at`.

    A count takes no more than the source holds. `None` is outside the population, as in `ej.flow`.
    With strata, give an array or a dict by label; one fraction serves them all. An output at the
    pulse's own time shows the state just before it. Solutions can be differentiated in the times
    and in the amount.
    """
    if (fraction is None) == (count is None):
        raise ModelError("A pulse needs either `fraction` or `count`. Give exactly one.")
    if source == target:
        raise ModelError(f"A pulse from {source} to {target} changes nothing. Give it two ends.")
    if source is None and count is None:
        raise ModelError("A pulse from outside has nothing to take a fraction of. Give `count`.")
    times = increasing_times(as_floats(at, "The time of a pulse").reshape(-1))
    return Pulse(times, fraction if count is None else count, source, target, count is None)


def resolve_pulses(layout: Layout, pulses: Pulses, ts: Array) -> tuple[Pulse, ...]:
    """The pulses checked against a model and a run, with an amount for every stratum."""
    listed: Any = pulses if isinstance(pulses, list | tuple) else [pulses]
    if not all(isinstance(entry, Pulse) for entry in listed):
        raise ModelError(f"`pulses` must be a list of ej.pulse(...), not {brief(pulses)}.")
    return tuple(_resolve(layout, entry, ts) for entry in listed)


def _resolve(layout: Layout, pulse: Pulse, ts: Array) -> Pulse:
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
    if not is_traced((pulse.times, ts)) and not np.any(is_during(pulse.times, ts)):
        raise ModelError(
            f"A pulse at t = {pulse.times.tolist()} would never act: the run takes pulses from "
            f"{ts[0]:g} up to, but not at, {ts[-1]:g}. Move the pulse, or lengthen the run."
        )
    return pulse._with_amount(amount)


def is_during(times: Array, ts: Array) -> Array:
    return (times >= ts[0]) & (times < ts[-1])


def is_valid(pulse: Pulse) -> jax.Array:
    """The check on the amount, for when it is traced."""
    return jnp.all((pulse.amount >= 0) & (pulse.amount <= (1 if pulse.is_fraction else np.inf)))


def after_pulse(
    layout: Layout, x: jax.Array, pulse: Pulse, is_due: jax.Array, share: Callable[..., jax.Array]
) -> jax.Array:
    """The state after the pulse if it is due. `share(people, fraction)` is how many move."""
    parts, moved = layout.unpack(x), pulse.amount
    if pulse.source is not None:
        held = parts[pulse.source]
        moved = share(held, moved) if pulse.is_fraction else _at_most(moved, held)
        parts[pulse.source] = held - moved
    if pulse.target is not None:
        parts[pulse.target] = parts[pulse.target] + moved
    return jnp.where(is_due, layout.pack(parts), x)


def _at_most(count: Array, held: jax.Array) -> jax.Array:
    # Rounding can leave a source a hair below zero, and it then gives no one.
    return jnp.where(count <= held, count, jnp.maximum(held, 0.0))
