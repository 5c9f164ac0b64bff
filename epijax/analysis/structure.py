"""The split of a model into uninfected and infected entries, and where the infected came from."""

import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.flow_graph import of_doubtful_kind, susceptible_sources
from epijax.core.model import Model, system_of
from epijax.core.pulses import after_pulse, times_acted
from epijax.core.system import System
from epijax.core.types import Params, State, Time
from epijax.support.types import Scalar

_MOST_FOLDED = 200


class Probe(NamedTuple):
    """What the rates look like at arbitrary positive states."""

    is_read: jax.Array
    """Whether any rate depends on each entry. The others only count, as deaths do."""
    rate: jax.Array
    """The order of the fastest rate per head without infection."""
    has_arrivals: jax.Array
    """Whether infection arises while every infected entry is empty, and every other is not."""


@dataclass(frozen=True, eq=False)
class Structure:
    """Hashed by identity, so it can be static under `jit`. Get it from `structure_of`."""

    system: System
    sources: dict[str, tuple[str, ...]]
    """The susceptible compartments that feed each infected one."""

    @cached_property
    def uninfected(self) -> np.ndarray:
        return np.flatnonzero(~self.system.layout.is_infected)

    @cached_property
    def infected(self) -> np.ndarray:
        return np.flatnonzero(self.system.layout.is_infected)

    @cached_property
    def targets(self) -> np.ndarray:
        """The positions among the infected entries at which new infections arrive."""
        layout = self.system.layout
        names = {route.target for route in self.system.routes.values() if route.is_infection}
        return np.flatnonzero(np.repeat([name in names for name in layout.infected], layout.block))

    @cached_property
    def is_susceptible(self) -> np.ndarray:
        layout = self.system.layout
        names = {name for own in self.sources.values() for name in own}
        return np.repeat([name in names for name in layout.compartments], layout.block)

    @cached_property
    def reservoirs(self) -> tuple[str, ...]:
        """The infected compartments that no one moves into, which may have any unit."""
        return tuple(name for name in self.system.layout.infected if name not in self.sources)

    @cached_property
    def doubtful(self) -> set[str]:
        """The infected compartments that the cure may mistake for people, or for pathogen."""
        return set() if self.system.net_flows else of_doubtful_kind(self.system, self.sources)

    def split(self, x: State) -> tuple[jax.Array, jax.Array]:
        """The uninfected entries of a state, and the infected."""
        layout = self.system.layout
        rows = dict(zip(layout.compartments, x.reshape(-1, layout.block), strict=True))
        infected = [rows.pop(name) for name in layout.infected]
        return jnp.concatenate([x[:0], *rows.values()]), jnp.concatenate([x[:0], *infected])

    def join(self, uninfected: jax.Array, infected: Scalar = 0.0) -> jax.Array:
        """The inverse of `split`. One number stands for every infected entry."""
        layout = self.system.layout
        infected = jnp.broadcast_to(infected, self.infected.shape).astype(uninfected.dtype)
        free, ill = (iter(part.reshape(-1, layout.block)) for part in (uninfected, infected))
        rows = [next(ill if name in layout.infected else free) for name in layout.compartments]
        x = jnp.concatenate(rows)
        # XLA would spend seconds multiplying the zeros of a large state while it compiles.
        return jax.lax.optimization_barrier(x) if layout.size > _MOST_FOLDED else x

    def cured(self, x: State) -> jax.Array:
        """The state with its infected back among the susceptible of their own stratum.

        Several sources share them in proportion to their sizes; if all are empty, the first takes
        them. What has no source, such as pathogen in water, is dropped.
        """
        layout = self.system.layout
        before = layout.unpack(x)
        after = before | dict.fromkeys(layout.infected, jnp.zeros(layout.shape))
        for name, sources in self.sources.items():
            total = sum(before[source] for source in sources)
            for source in sources:
                share = before[source] / jnp.where(total > 0, total, 1.0)
                share = jnp.where(total > 0, share, float(source == sources[0]))
                after[source] = after[source] + before[name] * (share if sources[1:] else 1.0)
        return layout.pack(after)

    def pulse_rates(self, t: Time, x: State, params: Params) -> list[jax.Array]:
        """The change that each pulse of a periodic model makes, spread over the period."""
        period, layout = jnp.asarray(self.system.resolve_period(params)), self.system.layout
        return [
            (after_pulse(layout, jnp.asarray(x), pulse) - x) * times_acted(pulse, period) / period
            for pulse in self.system.pulses(t, x, params)
        ]

    def probe(
        self, times: jax.Array, size: Scalar, params: Params, weights: jax.Array | None = None
    ) -> Probe:
        """Differentiate a random sum of the rates: without infection, with it, and near zero.

        With `weights`, the times stand for those shares of a period, and pulses count too.
        """
        generator = np.random.default_rng(0)
        entries = self.system.layout.size
        shape = generator.uniform(0.5, 1.0, entries) / entries

        # What a case sheds is no rate per head, so a wrapped ODE's speeds leave it out.
        shed = [f"net_{name}" for name in self.reservoirs if self.system.net_flows and self.sources]

        def mixture(t: Time, x: State, shedding: Scalar) -> Scalar:
            found = self.system.rates(t, x, params)
            rates = [shedding * rate if name in shed else rate for name, rate in found.items()]
            rates += [] if weights is None else self.pulse_rates(t, x, params)
            return sum(jnp.sum(generator.uniform(0.5, 1.0, rate.shape) * rate) for rate in rates)

        is_infected = self.system.layout.is_infected
        states = size * np.tile([shape * ~is_infected, shape, 1e-6 * shape], (len(times), 1))
        shedding = np.tile([0.0, 1.0, 1.0], len(times))
        slopes = jax.vmap(jax.grad(mixture, 1))(jnp.repeat(times, 3), states, shedding)
        speeds = jnp.where(jnp.isfinite(slopes[::3]), jnp.abs(slopes[::3]), 0.0)
        speeds *= 1.0 if weights is None else jnp.minimum(weights * len(weights), 1.0)[:, None]
        # Net flows can hide the rates of the uninfected, as when births cancel deaths.
        rate = jnp.max(speeds * (~is_infected | self.system.net_flows)[None, :])
        is_read = jnp.any((slopes != 0) & (np.arange(len(slopes)) % 3 > 0)[:, None], axis=0)
        rate = jnp.where(rate > 0, rate, 1.0)
        arrives = self.has_arrivals(times, states[0], params, rate * size)
        return Probe(is_read, rate, arrives)

    def has_arrivals(self, times: jax.Array, x: State, params: Params, scale: Scalar) -> jax.Array:
        """Whether the infected entries ever move from a state in which all are empty."""
        changes = jax.vmap(lambda t: self.system.vector_field(t, x, params))(times)
        is_moving = jnp.abs(changes) > 100 * jnp.finfo(changes.dtype).eps * scale
        return jnp.any(is_moving & self.system.layout.is_infected[None, :])


_structures: weakref.WeakKeyDictionary[Model, Structure] = weakref.WeakKeyDictionary()


def structure_of(model: Model) -> Structure:
    system = system_of(model)
    if model not in _structures:
        _structures[model] = Structure(system, susceptible_sources(system))
    return _structures[model]
