"""The expected value and the likelihood of every row of data, from a solution."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, logsumexp
from numpyro.distributions import Distribution

from epijax.core.calls import value_at
from epijax.core.layout import Layout
from epijax.core.schedules import Schedule
from epijax.inference.studies.combined import mean_over
from epijax.inference.studies.correlated import Correlation, conditional
from epijax.inference.studies.delays import Delay
from epijax.inference.studies.inputs import keyed
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.quantities import NOW, Quantity, Rule, Values
from epijax.inference.studies.rows import Rows
from epijax.solvers.solve import Solution
from epijax.support.types import Array

Selection = tuple[tuple[str, tuple[int, ...]], ...]
"""Compartments or flows, each with the strata that count."""


@dataclass(frozen=True)
class PerRow:
    """A number that may vary in time, as each row has it."""

    rule: Rule
    parts: int = 0
    """Of the row's period, over which it is averaged. With none, it is read at the middle."""

    def of(self, values: Values, rows: Rows) -> Array:
        value = self.rule.of(values)
        if not isinstance(value, Schedule):
            return value
        if not self.parts:
            return value(rows.middle)
        return mean_over(value, rows.first, rows.last, self.parts)


@dataclass(frozen=True)
class Along:
    """An expression that may read each row's flows, and the state at its end."""

    rule: Rule
    parts: int = 1
    """Of the row's period, at whose middles it is read."""

    def of(self, values: Values, solved: Values, rows: Rows) -> jax.Array:
        def row(own: Values) -> jax.Array:
            return value_at(self.rule.of({**values, **own}), own[NOW])

        def at(offset: Array) -> jax.Array:
            return jax.vmap(row)({**solved, NOW: rows.middle + offset * rows.length})

        offsets = (np.arange(self.parts) + 0.5) / self.parts - 0.5
        return jax.vmap(at)(offsets).mean(axis=0) if self.parts > 1 else at(offsets[0])


@dataclass(frozen=True)
class Stream:
    name: str
    likelihood: str
    is_incidence: bool
    selected: Selection
    """What is summed or, with a `formula`, the flows that it reads."""
    formula: Along | None
    denominator: Along | None
    noise: PerRow | None
    reporting: PerRow
    background: PerRow
    delay: Quantity | None
    weekday_shares: Quantity | None
    truncation: Quantity | Delay | None
    has_limits: bool
    correlation: Correlation | None = None

    def expected(self, layout: Layout, solution: Solution, values: Values, rows: Rows) -> jax.Array:
        states = layout.unpack(solution.states[rows.at])
        solved = keyed("state", states)
        if self.formula is not None:
            flows = {}
            for name, _ in self.selected:
                cells = solution.incidence[name].reshape(-1, layout.block)
                counts = jax.vmap(lambda one: self._by_row(one, values, rows), 1, 1)(cells)
                flows[name] = counts.reshape(-1, *layout.shape)
            measured = self.formula.of(values, {**solved, **keyed("flow", flows)}, rows)
        else:
            series = solution.incidence if self.is_incidence else states
            parts = [
                series[name].reshape(len(series[name]), -1)[:, np.array(cells)].sum(axis=1)
                for name, cells in self.selected
            ]
            measured = sum(parts[1:], parts[0])
            measured = self._by_row(measured, values, rows) if self.is_incidence else measured
        if self.denominator is not None:
            measured = measured / self.denominator.of(values, solved, rows)
        mean = self.reporting.of(values, rows) * measured
        mean = mean + self.background.of(values, rows) * rows.length
        if self.weekday_shares is not None:
            mean = mean * 7 * jnp.asarray(self.weekday_shares.of(values))[rows.weekday]
        return mean * self.completeness(values, rows) * rows.trials

    def _by_row(self, counts: jax.Array, values: Values, rows: Rows) -> jax.Array:
        """From the counts between the times of the grid, after any delay."""
        if self.delay is None:
            return jax.ops.segment_sum(counts, rows.bins, len(rows.at))
        daily = jax.ops.segment_sum(counts, rows.bins, len(rows.row_of_day))
        reported = jnp.convolve(daily, self.delay.of(values))[: len(daily)]
        return jax.ops.segment_sum(reported, rows.row_of_day, len(rows.at))

    def completeness(self, values: Values, rows: Rows) -> Array:
        """The share of its final value that each row holds. Rows yet to come are final."""
        if self.truncation is None:
            return np.ones(())
        if isinstance(self.truncation, Delay):
            now = jnp.max(jnp.where(rows.age >= 0, rows.last, 0.0))
            since = jnp.maximum(now - rows.last, 0.0)
            arrived = self.truncation.arrived(values, since, since + rows.length)
            return jnp.where(rows.age >= 0, arrived, 1.0)
        shares = jnp.append(self.truncation.of(values), 1.0)
        return shares[jnp.minimum(rows.age, len(shares) - 1)]

    def noise_at(self, values: Values, rows: Rows) -> Array:
        """The likelihood's second argument."""
        if self.noise is None:
            return rows.trials
        noise = self.noise.of(values, rows)
        if LIKELIHOODS[self.likelihood].has_reporting:
            return jnp.stack(
                jnp.broadcast_arrays(noise, self.reporting.of(values, rows), rows.trials)[:2]
            )
        has_trials = LIKELIHOODS[self.likelihood].has_trials
        return jnp.stack(jnp.broadcast_arrays(noise, rows.trials)) if has_trials else noise

    def distribution(self, mean: Array, values: Values, rows: Rows) -> Distribution:
        """Of each row, given the earlier ones if errors are correlated."""
        noise = self.noise_at(values, rows)
        if self.correlation is not None:
            links = self.correlation.with_last(values, rows)
            mean, noise = conditional(self.likelihood, mean, noise, links, rows)
        return LIKELIHOODS[self.likelihood].distribution(mean, noise)

    def log_likelihood(self, mean: Array, values: Values, rows: Rows) -> jax.Array:
        """Of each row. That of a value below its limit is the chance of being so."""
        law = self.distribution(mean, values, rows)
        if not self.has_limits:
            return jnp.where(rows.is_seen, law.log_prob(rows.values), 0.0)
        if LIKELIHOODS[self.likelihood].is_of_counts:
            most = rows.trials if LIKELIHOODS[self.likelihood].has_trials else np.inf
            with jax.numpy_rank_promotion("allow"):
                is_under = (rows.counts_below < rows.limit) & (rows.counts_below <= most)
                each = law.log_prob(jnp.where(is_under, rows.counts_below, 0.0))
            below = logsumexp(each, axis=0, where=is_under)
        else:
            limit = jnp.log(rows.limit) if self.likelihood == "lognormal" else rows.limit
            below = log_ndtr((limit - law.loc) / law.scale)
        detected = law.log_prob(jnp.where(rows.is_below, 1.0, rows.values))
        return jnp.where(rows.is_below, below, jnp.where(rows.is_seen, detected, 0.0))
