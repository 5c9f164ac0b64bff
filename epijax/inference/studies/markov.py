"""A stochastic study as a swarm of particles, and the compiled filters that run on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from epijax.core.model import system_of
from epijax.core.pulses import Pulse, is_valid, next_due, times_acted
from epijax.inference.filters.particle import Pass, bootstrap
from epijax.inference.studies.diffusion import Samples
from epijax.inference.studies.hidden import Hidden
from epijax.inference.studies.joint import Data, Joint, Weights
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.quantities import Values
from epijax.solvers.stochastic.swarm import binomial_step, exit_rates, pulsed
from epijax.solvers.stochastic.variates import unit_gamma
from epijax.support.checks import check_size
from epijax.support.compiling import quick_jit
from epijax.support.errors import StudyError
from epijax.support.types import Array, Tree

_MOST_ON_ONE_CORE = 16_000


class Swarm(NamedTuple):
    """Particles lie along the last axis."""

    x: jax.Array
    drift: jax.Array
    tallies: jax.Array
    is_sound: jax.Array
    """False once a particle has met a negative start or rate, or one that is not finite."""


@dataclass(frozen=True)
class _Chain:
    hidden: Hidden
    joint: Joint
    scope: Values
    axes: object = None
    """0 for each leaf of `scope` that differs between particles."""

    def each(self, function: Callable[..., Tree], *arrays: jax.Array) -> Tree:
        """`function(scope, ...)` of every particle."""
        return jax.vmap(function, (self.axes, *[-1] * len(arrays)), -1)(self.scope, *arrays)

    def start(self, count: int) -> Swarm:
        hidden = self.hidden
        x = jnp.round(self.each(lambda scope, _: hidden.start(scope), jnp.zeros(count)))
        is_sound = jnp.all((x >= 0) & (x < np.inf), axis=0)
        blank = (
            jnp.zeros((n, count)) for n in (len(hidden.dynamics.drift), sum(hidden.tally_sizes))
        )
        return Swarm(jnp.where(is_sound[None], x, 0.0), next(blank), next(blank), is_sound)

    def advance(self, key: jax.Array, swarm: Swarm, k: jax.Array) -> Swarm:
        hidden, count = self.hidden, len(swarm.is_sound)
        system, dynamics, (first, length, steps) = hidden.system, hidden.dynamics, hidden.steps(k)
        noise, volatility = (
            [self.each(lambda scope, _, q=q: jnp.asarray(q.of(scope)), swarm.x) for _, q in table]
            for table in (dynamics.noise, dynamics.drift)
        )
        has_pulses = bool(self.joint.inputs.pulses or system.pulse_routes)

        def step(i: jax.Array, carry: tuple[Swarm, jax.Array]) -> tuple[Swarm, jax.Array]:
            (now, events), t = carry, first + (i + 0.5) * length
            keys = jax.random.split(jax.random.fold_in(key, i), 3 + len(noise))
            if has_pulses:
                now = self._pulsed(keys[1], now, jnp.where(i > 0, t - length, first), t, t)
            rates = self.each(
                lambda scope, x, drift: exit_rates(system, t, x, hidden.params(scope, t, drift)),
                now.x,
                now.drift,
            )
            for own, (name, _), sd in zip(keys[3:], dynamics.noise, noise, strict=True):
                rates[name] *= unit_gamma(own, sd**2 / length, count)[None, None]
            x, moves, is_sound = binomial_step(system, keys[0], now.x, rates, length)
            drift = now.drift
            if volatility:
                shocks = jax.random.normal(keys[2], drift.shape, jnp.float32)
                drift += jnp.stack(volatility) * jnp.sqrt(length) * shocks
            now = Swarm(x, drift, now.tallies, now.is_sound & is_sound)
            return now, events + hidden.events(moves)

        blank = jnp.zeros((sum(hidden.widths), count))
        swarm, events = jax.lax.fori_loop(0, steps, step, (swarm, blank))
        if has_pulses:
            # A row must see every pulse that comes before it, however shortly.
            t = first + (steps - 0.5) * length
            swarm = self._pulsed(jax.random.fold_in(key, steps), swarm, t, hidden.grid[k], t)
        return swarm._replace(
            tallies=self.each(partial(hidden.tallied, k=k), swarm.tallies, events)
        )

    def _pulsed(self, key: jax.Array, swarm: Swarm, since: Array, until: Array, t: Array) -> Swarm:
        """After the pulses between two times, in their order, with the parameters of `t`."""
        system = self.hidden.system

        def pulses(scope: Values, x: jax.Array, drift: jax.Array) -> list[Pulse]:
            own = system.terms(t, x, self.hidden.params(scope, t, drift)).pulses
            return [*(event.of(scope) for event in self.joint.inputs.pulses), *own]

        def due(j: int, *particle: Any) -> tuple[Pulse, Array, Array]:
            pulse = pulses(*particle)[j]
            amount = jnp.broadcast_to(pulse.amount, system.layout.shape).ravel()
            times = times_acted(pulse, until) - times_acted(pulse, since)
            return replace(pulse, amount=amount), times, is_valid(pulse) | (times == 0)

        def after(j: int, swarm: Swarm) -> Swarm:
            pulse, times, is_sound = self.each(partial(due, j), swarm.x, swarm.drift)
            pulse = replace(
                pulse, amount=jnp.where((is_sound & (times > 0))[None], pulse.amount, 0)
            )
            act = partial(pulsed, system, jax.random.fold_in(key, j), pulse=pulse, times=times)
            x = jax.lax.cond(jnp.any(times > 0), act, lambda same: same, swarm.x)
            return swarm._replace(x=x, is_sound=swarm.is_sound & is_sound)

        def next_times(*particle: Any) -> jax.Array:
            return jnp.stack([next_due(p, since, j) for j, p in enumerate(pulses(*particle))])

        count = len(self.joint.inputs.pulses) + len(system.pulse_routes)
        if count == 1:
            return after(0, swarm)
        # Particles differ in their times only in iterated filtering, where one order will do.
        order = jnp.argsort(self.each(next_times, swarm.x, swarm.drift).min(axis=1), stable=True)
        turns = [partial(after, j) for j in range(count)]
        return jax.lax.fori_loop(
            0, count, lambda i, now: jax.lax.switch(order[i], turns, now), swarm
        )

    def weigh(self, swarm: Swarm, k: jax.Array) -> jax.Array:
        def logs(scope: Values, x: jax.Array, tallies: jax.Array) -> jax.Array:
            terms = []
            for i, stream in enumerate(self.hidden.streams):
                mean, row = self.hidden.expected(scope, x, tallies, i, k), self.hidden.row(i, k)
                # The likelihoods keep a mean above zero for the optimiser's sake.
                is_ruled_out = (mean <= 0) & (row.values > 0) & row.is_seen & ~row.is_below
                is_ruled_out &= LIKELIHOODS[stream.likelihood].is_of_counts
                terms.append(
                    jnp.where(is_ruled_out, -np.inf, stream.log_likelihood(mean, scope, row))
                )
            return jnp.concatenate(terms)

        return jnp.where(swarm.is_sound[None], self.each(logs, swarm.x, swarm.tallies), -np.inf)

    def expected(self, swarm: Swarm, k: jax.Array) -> jax.Array:
        def means(scope: Values, x: jax.Array, tallies: jax.Array) -> jax.Array:
            streams = range(len(self.hidden.streams))
            return jnp.concatenate([self.hidden.expected(scope, x, tallies, i, k) for i in streams])

        return jnp.where(swarm.is_sound[None], self.each(means, swarm.x, swarm.tallies), np.nan)


def check_swarm(joint: Joint, data: Data, particles: int) -> None:
    hidden = joint.hidden(data)
    each = hidden.system.layout.size + len(hidden.system.transitions[0]) + sum(hidden.tally_sizes)
    what = f"{particles:,} particles of {each:,} numbers"
    check_size(particles * each, what, "Take fewer particles.", StudyError)


class Record(NamedTuple):
    samples: Samples
    mean: jax.Array
    """Of the filtered states, over every particle."""
    unsound: jax.Array


def _are_few(joint: Joint, particles: int, *_: object) -> bool:
    """Whether a step is too small to share among cores."""
    return particles * system_of(joint.inputs.model).layout.block <= _MOST_ON_ONE_CORE


@quick_jit(3, level=None, one_core=_are_few)
def run_filter(
    joint: Joint, particles: int, kept: int, values: Values, data: Data, key: jax.Array
) -> Pass:
    """The records are a `Record` with `kept` particles, and the last swarm is left out."""
    chain = _Chain(hidden := joint.hidden(data), joint, joint.scope(values, data))
    key, own = jax.random.split(key)
    # Resampling keeps relatives together, so evenly spaced particles are a stratified sample.
    places = jnp.arange(kept) / max(kept, 1) + jax.random.uniform(own)
    chosen = (places * particles).astype(int) % particles

    def record(predicted: Swarm, filtered: Swarm, k: jax.Array) -> Record | None:
        if not kept:
            return None
        before, after = jax.tree.map(lambda leaf: leaf[..., chosen], (predicted, filtered))
        states = jnp.where(after.is_sound[None], jnp.concatenate([after.x, after.drift]), np.nan)
        samples = Samples(chain.expected(before, k), states)
        return Record(samples, filtered.x.mean(axis=1), jnp.sum(~predicted.is_sound))

    is_seen = hidden.is_seen.any(axis=1)
    found = bootstrap(key, chain.start(particles), is_seen, chain.advance, chain.weigh, record)
    return found._replace(last=None)


@quick_jit(2, level=None, one_core=_are_few)
def noisy_terms(joint: Joint, particles: int, z: Array, data: Data, key: Array, call: int) -> Array:
    """The filter's log likelihood, the log prior and the log Jacobian, as `Weights` has them."""
    values, log_jacobian = joint.constrain(z)
    found = run_filter(joint, particles, 0, values, data, jax.random.fold_in(key, call))
    return jnp.stack([found.shares.sum(), joint.log_prior(values), log_jacobian])


def _mapped_axes(function: Callable[[Array], Tree], rows: Array) -> Tree:
    """For each leaf of the function's result: 0 if it depends on the row, and otherwise None."""
    found, watched = [], custom_vmap(lambda tree: tree)

    @watched.def_vmap
    def _(size: int, is_mapped: list[Tree], tree: Tree) -> tuple[Tree, Tree]:
        found.append(is_mapped[0])
        return tree, is_mapped[0]

    jax.eval_shape(jax.vmap(lambda row: watched(function(row))), rows)
    return jax.tree.map(lambda is_mapped: 0 if is_mapped else None, found[0])


@quick_jit(1, level=None, one_core=lambda joint, z, *_: _are_few(joint, z.shape[1]))
def perturbed_filter(
    joint: Joint, z: Array, sds: tuple[Array, Array], weights: Weights, data: Data, key: jax.Array
) -> jax.Array:
    """One pass of IF2 (Ionides et al. 2015): each particle has its own `z`, a column, which walks.

    `sds` are those of its first step, and of one before each time with data. The weighted prior is
    spread evenly over those times.
    """
    hidden = joint.hidden(data)
    is_seen = hidden.is_seen.any(axis=1)

    def scope(own: Array) -> Values:
        return joint.scope(joint.constrain(own)[0], data)

    # A covariate is the same for all, and must not be copied for each.
    axes = _mapped_axes(scope, z.T)

    def chain_at(z: Array) -> _Chain:
        return _Chain(hidden, joint, jax.vmap(scope, 1, axes)(z), axes)

    def walked(key: jax.Array, z: Array, sd: Array) -> Array:
        return z + sd[:, None] * jax.random.normal(key, z.shape, jnp.float32)

    def advance(key: jax.Array, both: tuple[Swarm, Array], k: jax.Array) -> tuple[Swarm, Array]:
        key, own = jax.random.split(key)
        z = walked(own, both[1], sds[1] * is_seen[k])
        return chain_at(z).advance(key, both[0], k), z

    def log_prior(z: Array) -> jax.Array:
        values, log_jacobian = joint.constrain(z)
        prior = jnp.where(weights.prior > 0, joint.log_prior(values), 0.0)
        return (prior + weights.jacobian * log_jacobian) / is_seen.sum()

    def weigh(both: tuple[Swarm, Array], k: jax.Array) -> jax.Array:
        logs = chain_at(both[1]).weigh(both[0], k).sum(axis=0)
        return (logs + jax.vmap(log_prior, 1)(both[1]))[None]

    key, own = jax.random.split(key)
    z = walked(own, z, sds[0])
    start = chain_at(z).start(z.shape[1]), z
    return bootstrap(key, start, is_seen, advance, weigh, lambda *_: None).last[1]
