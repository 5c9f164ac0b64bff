"""A study under the linear noise approximation, restarted at each datum (Fearnhead et al. 2014).

The state is the compartments, the logarithm of each drift, and the streams' tallies, in that order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.moves import OUTSIDE, destinations
from epijax.inference.filters import gaussian
from epijax.inference.filters.gaussian import Normal, Passage
from epijax.inference.studies.hidden import Hidden
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.quantities import Values
from epijax.support.checks import check_size
from epijax.support.errors import StudyError
from epijax.support.types import Array, Tree

_MOST_ENTRIES = 200
_TINY, _ROUNDING = 1e-30, 1e-9


class Samples(NamedTuple):
    """Draws, along the last axis, at each time of the grid."""

    expected: jax.Array
    """Each stream's expected value, given only the data before that time."""
    states: jax.Array
    """The compartments and the logarithms of the drifts, given the data up to that time."""


class Strains(NamedTuple):
    """What tells whether the approximation holds, at each time of the grid."""

    infected: jax.Array
    """In each stratum."""
    haste: jax.Array
    """The fastest rate of decay, times the step."""
    is_reversed: jax.Array
    """For each flow, whether its rate is negative at some step that leads to that time."""
    drifts: jax.Array
    """The size of each drift, which is the same at all times."""


def _kept_positive(before: jax.Array, after: jax.Array) -> jax.Array:
    """A count that one datum would more than halve falls less, and never to zero.

    The two pieces join with the same slope, since a corner would stall optimisers and NUTS.
    """
    is_low = (before > _TINY) & (after < before / 2)
    ratio = jnp.where(is_low, after / jnp.where(is_low, before, 1.0), 0.5)
    return jnp.where(is_low, before / (4 * (1 - ratio)), jnp.where(after < 0, 0.0, after))


@dataclass(frozen=True, eq=False)
class Diffusion:
    """Between two times it follows `y`: the compartments, the drifts, and the events since."""

    hidden: Hidden
    scope: Values

    @cached_property
    def _ends(self) -> tuple[int, int]:
        size = self.hidden.system.layout.size
        return size, size + len(self.hidden.dynamics.drift)

    @cached_property
    def _is_count(self) -> np.ndarray:
        place = np.arange(self._ends[1] + sum(self.hidden.tally_sizes))
        return (place < self._ends[0]) | (place >= self._ends[1])

    @cached_property
    def _flows(self) -> np.ndarray:
        """The flow and stratum of each transition, as one index."""
        system = self.hidden.system
        fans = [destinations(route, system.layout) for route in system.routes.values()]
        block = system.layout.block
        return np.repeat(np.arange(len(fans) * block), np.repeat(fans, block))

    @cached_property
    def _jumps(self) -> np.ndarray:
        """Column j is what transition j does to `y`."""
        system = self.hidden.system
        changes = np.zeros((self._ends[1], len(self._flows)))
        for sign, ends in zip((-1, 1), system.transitions, strict=True):
            np.add.at(changes, (ends, np.arange(len(ends))), sign * (ends != OUTSIDE))
        cells = np.arange(len(system.routes) * system.layout.block)
        moves = np.split((cells[:, None] == self._flows).astype(float), len(system.routes))
        with jax.ensure_compile_time_eval():
            events = self.hidden.events(dict(zip(system.routes, moves, strict=True)))
        return np.vstack([changes, events])

    def _rates(self, t: jax.Array, y: jax.Array) -> jax.Array:
        x, drift, _ = jnp.split(y, self._ends)
        return self.hidden.system.transition_rates(t, x, self.hidden.params(self.scope, t, drift))

    def _change(self, moves: jax.Array) -> jax.Array:
        return gaussian.product(jnp.asarray(self._jumps), moves[:, None])[:, 0]

    def _field(self, t: jax.Array, y: jax.Array) -> jax.Array:
        return self._change(self._rates(t, y))

    def _shocks(self, rates: jax.Array) -> list[Array]:
        """What a unit of each white noise does to `y`."""
        system, dynamics = self.hidden.system, self.hidden.dynamics
        owner = np.array(list(system.routes))[self._flows // system.layout.block]
        units = np.eye(len(self._jumps))[self._ends[0] :]
        return [
            *(sd.of(self.scope) * self._change(rates * (owner == k)) for k, sd in dynamics.noise),
            *(sd.of(self.scope) * units[i] for i, (_, sd) in enumerate(dynamics.drift)),
        ]

    def _diffusion(self, t: jax.Array, y: jax.Array) -> jax.Array:
        rates, jumps = self._rates(t, y), jnp.asarray(self._jumps)
        own = gaussian.product(jumps * jnp.abs(rates)[None], jumps.T)
        shocks = map(jnp.asarray, self._shocks(rates))
        return sum((jnp.outer(shock, shock) for shock in shocks), own)

    def _stepped(self, step: Callable[..., Tree], start: Tree, k: jax.Array) -> Tree:
        """`step(t, length, carry, i)` through interval k, in a loop that has a gradient."""
        first, length, count = self.hidden.steps(k)

        def body(carry: Tree, i: jax.Array) -> tuple[Tree, None]:
            def taken() -> Tree:
                return step(first + i * length, length, carry, i)

            return jax.lax.cond(i < count, taken, lambda: carry), None

        return jax.lax.scan(body, start, jnp.arange(self.hidden.dynamics.most_steps))[0]

    def _leaving(self, state: jax.Array) -> jax.Array:
        return jnp.pad(state[: self._ends[1]], (0, sum(self.hidden.widths)))

    def _arrived(self, state: jax.Array, y: jax.Array, k: jax.Array) -> jax.Array:
        core = self._ends[1]
        return jnp.concatenate(
            [y[:core], self.hidden.tallied(self.scope, state[core:], y[core:], k)]
        )

    def _predicted(self, law: Normal, k: jax.Array) -> Normal:
        @jax.checkpoint
        def step(t: jax.Array, length: jax.Array, passage: Passage, _: object) -> Passage:
            return gaussian.lna_step(self._field, self._diffusion, t, length, passage)

        end = self._stepped(step, gaussian.departure(self._leaving(law.mean)), k)

        def carried(state: jax.Array) -> jax.Array:
            return self._arrived(state, jnp.sum(end.slope * self._leaving(state)[None], axis=1), k)

        fresh = gaussian.mapped(lambda y: self._arrived(0 * law.mean, y, k), end.noise)
        covariance = gaussian.mapped(carried, law.covariance) + fresh
        return Normal(self._arrived(law.mean, end.mean, k), (covariance + covariance.T) / 2)

    def _expected(self, state: jax.Array, i: int, k: jax.Array) -> jax.Array:
        x, _, tallies = jnp.split(state, self._ends)
        return self.hidden.expected(self.scope, x, tallies, i, k)[0]

    def _weighed(self, law: Normal, i: int, k: jax.Array) -> tuple[Normal, jax.Array]:
        """The datum keeps its own kind of law, widened by the variance of its expected value."""
        stream, row = self.hidden.streams[i], self.hidden.row(i, k)
        is_seen, datum, kind = row.is_seen[0], row.values[0], stream.likelihood
        mean, slope = jax.value_and_grad(self._expected)(law.mean, i, k)
        # A row that is not seen may have no finite value, which would spoil the gradient.
        mean, slope = jnp.where(is_seen, mean, 1.0), jnp.where(is_seen, slope, 0.0)
        mean = mean if kind == "normal" else jnp.maximum(mean, _TINY)
        shared = jnp.sum(law.covariance * slope[None], axis=1)
        doubt = jnp.maximum(jnp.sum(shared * slope), 0.0)
        noise = jnp.ravel(stream.noise_at(self.scope, row))[0] if stream.noise else 0.0
        residual = datum - mean
        if kind == "normal":
            variance = noise**2 + doubt
            noise = jnp.sqrt(variance)
        elif kind == "lognormal":
            shared, variance = shared / mean, noise**2 + doubt / mean**2
            residual, noise = jnp.log(datum / mean), jnp.sqrt(variance)
        else:
            kind, noise = "negative_binomial", noise + (1 + noise) * doubt / mean**2
            variance = mean + noise * mean**2
        share = LIKELIHOODS[kind].distribution(mean, noise).log_prob(datum)
        after = gaussian.updated(law, shared, residual, variance)
        kept = jnp.where(self._is_count, _kept_positive(law.mean, after.mean), after.mean)
        return after._replace(mean=kept), jnp.where(is_seen, share, 0.0)

    def filtered(self) -> tuple[jax.Array, Normal]:
        """The shares of the log likelihood, as (times, streams), and the laws of the state."""
        size = len(self._is_count)
        what, remedy = "The Gaussian filter's state", "Use fewer strata, or fix and shorten delays."
        check_size(size, what, remedy, StudyError, _MOST_ENTRIES)

        def step(law: Normal, k: jax.Array) -> tuple[Normal, tuple[jax.Array, Normal]]:
            law, shares = self._predicted(law, k), []
            for i in range(len(self.hidden.streams)):
                law, share = self._weighed(law, i, k)
                shares.append(share)
            return law, (jnp.stack(shares), law)

        x = self.hidden.start(self.scope)
        x = jnp.where(jnp.all(x >= 0), x, np.nan)
        start = Normal(jnp.pad(x, (0, size - len(x))), jnp.zeros((size, size)))
        return jax.lax.scan(step, start, jnp.arange(len(self.hidden.grid)))[1]

    def samples(self, laws: Normal, key: jax.Array, count: int) -> Samples:
        """Drawn from the filtered law at each datum, and run on as the nonlinear diffusion."""
        streams = range(len(self.hidden.streams))
        is_count = np.pad(self._is_count[: self._ends[1]], (0, sum(self.hidden.widths)))

        def shaken(key: jax.Array, t: jax.Array, length: jax.Array, y: jax.Array) -> jax.Array:
            shocks = self._shocks(rates := self._rates(t, y))
            z = jnp.sqrt(length) * jax.random.normal(key, (len(rates) + len(shocks),))
            y = y + self._change(jnp.sqrt(jnp.abs(rates)) * z[len(shocks) :])
            y = sum((z[j] * shock for j, shock in enumerate(shocks)), y)
            return jnp.where(is_count, jnp.maximum(y, 0.0), y)

        def run(key: jax.Array, state: jax.Array, k: jax.Array) -> jax.Array:
            def step(t: jax.Array, length: jax.Array, y: jax.Array, i: jax.Array) -> jax.Array:
                y = gaussian.runge_kutta(self._field, t, length / 2, y)
                y = shaken(jax.random.fold_in(key, i), t + length / 2, length, y)
                return gaussian.runge_kutta(self._field, t + length / 2, length / 2, y)

            return self._arrived(state, self._stepped(step, self._leaving(state), k), k)

        def step(states: jax.Array, at: tuple[jax.Array, Normal]) -> tuple[jax.Array, Samples]:
            k, law = at
            keys = jax.random.split(jax.random.fold_in(key, k), count + 1)
            states = jax.vmap(run, (0, 0, None))(keys[1:], states, k)
            means = [jax.vmap(lambda s, i=i: self._expected(s, i, k))(states) for i in streams]
            states = jax.lax.cond(
                self.hidden.is_seen[k].any(),
                lambda: gaussian.draws(keys[0], law, jnp.asarray(self._is_count), count),
                lambda: states,
            )
            return states, Samples(jnp.stack(means), states[:, : self._ends[1]].T)

        start = jnp.tile(laws.mean[0], (count, 1))
        return jax.lax.scan(step, start, (jnp.arange(len(laws.mean)), laws))[1]

    def strains(self) -> Strains:
        means, layout = self.filtered()[1].mean, self.hidden.system.layout

        def haste(k: jax.Array, state: jax.Array) -> jax.Array:
            first, length, _ = self.hidden.steps(k)
            jacobian = jax.jacfwd(self._field, 1)(first + length / 2, self._leaving(state))
            return length * jnp.max(-jnp.diag(jacobian))

        def is_reversed(k: jax.Array, state: jax.Array) -> jax.Array:
            def step(t: jax.Array, length: jax.Array, found: jax.Array, _: object) -> jax.Array:
                rates = self._rates(t + length / 2, self._leaving(state))
                return found | (rates < -_ROUNDING * jnp.abs(rates).max())

            found = self._stepped(step, jnp.zeros(len(self._flows), bool), k)
            return jax.ops.segment_sum(found.astype(int), self._flows // layout.block, flows) > 0

        flows, times = len(self.hidden.system.routes), jnp.arange(len(means))
        counted = layout.is_infected if layout.infected else np.ones(layout.size, bool)
        infected = means[:, np.flatnonzero(counted).reshape(-1, layout.block)].sum(axis=1)
        drifts = jnp.array([size.of(self.scope) for _, size in self.hidden.dynamics.drift])
        hastes, reversals = (jax.vmap(f)(times, means) for f in (haste, is_reversed))
        return Strains(infected, hastes, reversals, drifts)
