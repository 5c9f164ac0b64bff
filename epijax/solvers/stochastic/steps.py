"""Two ways to carry whole people across one interval: event by event, or in binomial steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.moves import OUTSIDE, destinations
from epijax.core.system import System
from epijax.core.types import Params, State, Time
from epijax.solvers.integrate import Status
from epijax.solvers.knots import Interval
from epijax.support.types import Array, Scalar

# Thinning looks this many expected events ahead, at this many times, and leaves this headroom.
_EVENTS_AHEAD, _LOOKS, _HEADROOM = 2.0, 4, 1.5
# Arrivals are binomial with this chance, which is Poisson to one part in a million. JAX's own
# Poisson sampler works in single precision.
_RARE = 1e-6
_LEAST_STEPS = 8


class Walk(NamedTuple):
    """A run so far. After a failure it stays at the time and state that caused it."""

    t: jax.Array
    x: jax.Array
    counts: jax.Array
    """The moves along each flow from each stratum, in this interval."""
    key: jax.Array
    steps: jax.Array
    status: jax.Array
    haste: jax.Array
    """For each entry of the state: those who left in binomial steps, and the same weighted by the
    step's length over their mean stay."""


@dataclass(frozen=True)
class Process:
    """The Markov jump process in which each flow moves one person at a time."""

    system: System

    @cached_property
    def _counters(self) -> np.ndarray:
        """The entry of `Walk.counts` that each transition adds to."""
        layout = self.system.layout
        fans = [destinations(route, layout) for route in self.system.routes.values()]
        return np.repeat(np.arange(len(fans) * layout.block), np.repeat(fans, layout.block))

    @cached_property
    def _exits(self) -> np.ndarray:
        """Column i lists the transitions out of entry i, padded with one past the last.

        Each transition from outside has a column of its own, after the entries.
        """
        sources, size = self.system.transitions[0], self.system.layout.size
        is_arrival = sources == OUTSIDE
        columns = np.where(is_arrival, size + np.cumsum(is_arrival) - 1, sources)
        order = np.argsort(columns, kind="stable")
        ranks = np.arange(len(order)) - np.searchsorted(columns[order], columns[order])
        table = np.full((ranks.max() + 1, size + is_arrival.sum()), len(sources))
        table[ranks, columns[order]] = order
        return table

    def rates(self, t: Time, x: jax.Array, params: Params) -> jax.Array:
        """Each transition's rate: zero from an empty source, and NaN if it is negative."""
        sources = self.system.transitions[0]
        rates = self.system.transition_rates(t, x, params)
        rates = jnp.where((sources == OUTSIDE) | (x[sources] > 0), rates, 0.0)
        rounding = 100 * jnp.finfo(x.dtype).eps * jnp.max(jnp.abs(rates))
        return jnp.where(rates >= -rounding, jnp.maximum(rates, 0.0), jnp.nan)

    def broken_flow(self, t: Time, x: State, params: Params) -> str | None:
        """The first flow whose rate is negative or not finite, if there is one."""
        sources, rates = self.system.transitions[0], self.system.transition_rates(t, x, params)
        is_broken = ((sources == OUTSIDE) | (x[sources] > 0)) & ~((rates >= 0) & (rates < np.inf))
        flows = self._counters[np.asarray(is_broken)] // self.system.layout.block
        return list(self.system.routes)[flows[0]] if len(flows) else None

    def exact(
        self, walk: Walk, interval: Interval, params: Params, max_steps: int, reach: "Scalar | None"
    ) -> Walk:
        """Gillespie's direct method. With a `reach`, rates vary in time and events are thinned."""
        last, held = interval.span[1], interval.held(params)

        def step(walk: Walk) -> Walk:
            def rates_at(t: Time) -> jax.Array:
                return self.rates(interval.inside(t), walk.x, held)

            key, own = jax.random.split(walk.key)
            wait, pick = jax.random.uniform(own, (2,), walk.x.dtype)
            running = jnp.cumsum(rates_at(walk.t))
            bound, end = running[-1], last
            if reach is not None:
                end = jnp.minimum(last, walk.t + jnp.minimum(reach, _EVENTS_AHEAD / bound))
                looks = walk.t + (end - walk.t) * np.linspace(0, 1, _LOOKS + 1)[1:]
                bound = _HEADROOM * jnp.maximum(bound, jax.vmap(rates_at)(looks).sum(axis=1).max())
            t = jnp.where(bound > 0, jnp.minimum(walk.t - jnp.log1p(-wait) / bound, end), end)
            if reach is not None:
                running = jnp.cumsum(rates_at(t))
            status = jnp.select(
                [~jnp.isfinite(bound + running[-1]), running[-1] > bound, walk.steps >= max_steps],
                [Status.NOT_FINITE, Status.RATE_SPIKE, Status.STEP_LIMIT],
                Status.OK,
            ).astype(walk.status.dtype)
            which = jnp.argmax(running > pick * bound)
            happens = (t < end) & (running[-1] > pick * bound) & (status == Status.OK)
            walk = walk._replace(t=t, key=key, steps=walk.steps + happens, status=status)
            return self._moved(walk, which, happens.astype(walk.x.dtype))

        if interval.stretch:
            walk = walk._replace(t=jnp.where(interval.stretch.is_instant, last, walk.t))
        return jax.lax.while_loop(lambda w: (w.t < last) & (w.status == Status.OK), step, walk)

    def binomial(self, walk: Walk, interval: Interval, params: Params, dt: Scalar) -> Walk:
        """Equal steps of at most `dt`. Each person leaves with chance 1 - exp(-hazard * step)."""
        first, last = interval.span
        count, size = jnp.ceil((last - first) / dt * (1 - 1e-9)), len(walk.x)
        if interval.stretch:
            # A stretch between two switches may be a whole spike, however short it is.
            is_cut = (interval.stretch.is_first == 0) & (interval.stretch.crossed >= 0)
            count = jnp.maximum(count, _LEAST_STEPS * is_cut)
            count = jnp.where(interval.stretch.is_instant, 0, count)
        length = (last - first) / jnp.maximum(count, 1)

        def step(walk: Walk) -> Walk:
            t = first + (walk.steps + 0.5) * length
            rates = self.rates(t, walk.x, interval.held(params))
            is_sound = jnp.isfinite(rates.sum())
            table = jnp.where(is_sound, jnp.append(rates, 0.0)[self._exits], 0.0)
            expected = length * table.sum(axis=0)
            hazard = expected[:size] / jnp.maximum(walk.x, 1)
            pool = jnp.ceil(jnp.maximum(expected[size:], 1) / _RARE)
            people = jnp.concatenate([walk.x, pool])
            chance = jnp.concatenate([-jnp.expm1(-hazard), expected[size:] / pool])
            key, own = jax.random.split(walk.key)
            taken = _divide(own, people, chance, table)
            moves = jnp.zeros(len(rates) + 1).at[self._exits].set(taken)[:-1]
            left = taken.sum(axis=0)[:size]
            walk = walk._replace(
                t=t,
                key=key,
                steps=walk.steps + 1,
                status=jnp.where(is_sound, walk.status, Status.NOT_FINITE),
                haste=walk.haste + jnp.stack([left, left * hazard]),
            )
            return self._moved(walk, np.arange(len(rates)), moves)

        walk = walk._replace(steps=jnp.zeros_like(walk.steps))
        return jax.lax.while_loop(lambda w: (w.steps < count) & (w.status == Status.OK), step, walk)

    def _moved(self, walk: Walk, which: Array, people: jax.Array) -> Walk:
        x = walk.x
        for sign, ends in zip((-1, 1), self.system.transitions, strict=True):
            end = jnp.asarray(ends)[which]
            x = x.at[end].add(jnp.where(end == OUTSIDE, 0.0, sign * people))
        counts = walk.counts.at[jnp.asarray(self._counters)[which]].add(people)
        return walk._replace(x=x, counts=counts)


def binomial_draw(key: jax.Array, people: jax.Array, chance: Array) -> jax.Array:
    """Binomial counts. Sure outcomes are kept from the sampler, whose loops need 0 < p < 1."""
    is_open = (people > 0) & (chance > 0) & (chance < 1)
    drawn = jax.random.binomial(
        key, jnp.where(is_open, people, 1.0), jnp.where(is_open, chance, 0.5), dtype=people.dtype
    )
    return jnp.where(is_open, drawn, jnp.where(chance >= 1, people, 0.0))


def _divide(key: jax.Array, people: jax.Array, chance: jax.Array, table: jax.Array) -> jax.Array:
    """A multinomial draw for each column: people leave with `chance`, by rows as `table` weighs."""
    later = jnp.cumsum(table[::-1], axis=0)[::-1]
    per_rate = chance / jnp.where(later[0] > 0, later[0], 1.0)
    # Of those whom earlier rows have not taken, the share that this row takes.
    open_share = (1 - chance)[None] + per_rate[None] * later
    shares = per_rate[None] * table / jnp.where(open_share > 0, open_share, 1.0)

    def take(left: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        taken = binomial_draw(row[0], left, row[1])
        return left - taken, taken

    return jax.lax.scan(take, people, (jax.random.split(key, len(table)), shares))[1]
