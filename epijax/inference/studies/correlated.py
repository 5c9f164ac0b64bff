"""Errors that are correlated in time: each row's law, given the earlier rows of its stream.

The error is an autoregression of order one, which a scalar filter follows. It is added to a normal
mean, and its exponential multiplies a lognormal median or a Poisson mean. For counts, the filter
takes that factor as gamma when it meets a row and as lognormal between rows, with the same mean and
variance (West, Harrison and Migon 1985). With no correlation, each law is the independent one.
"""

from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.quantities import Quantity, Values
from epijax.inference.studies.rows import Rows
from epijax.support.types import Array, Scalar

CORRELATED_LIKELIHOODS = ("normal", "lognormal", "negative_binomial")
_TINY = 1e-60
_Pair = tuple[Array, Array]


@dataclass(frozen=True)
class Correlation:
    value: Quantity
    spacing: float
    """The usual time between rows, over which the errors have that correlation."""

    def with_last(self, values: Values, rows: Rows) -> jax.Array:
        """Of each row's error with that of the row before."""
        gaps = jnp.diff(jnp.asarray(rows.middle)) / self.spacing
        return jnp.pad(jnp.maximum(self.value.of(values), _TINY) ** gaps, (1, 0))


@dataclass(frozen=True)
class _Filter:
    """Its state is the mean and variance of the error, in units of its deviation."""

    kind: str
    xp: ModuleType

    def carried(self, error: _Pair, link: Array) -> _Pair:
        return link * error[0], 1 - link**2 * (1 - error[1])

    def law(self, error: _Pair, mean: Scalar, noise: Array) -> _Pair:
        """The likelihood's two arguments."""
        xp, (centre, variance) = self.xp, error
        if self.kind == "normal":
            return mean + noise * centre, noise * xp.sqrt(variance)
        if self.kind == "lognormal":
            return mean * xp.exp(noise * centre), noise * xp.sqrt(variance)
        whole = xp.log1p(noise) + 1e-15
        shift = xp.sqrt(whole) * centre + whole * (variance - 1) / 2
        return mean * xp.exp(shift), xp.expm1(whole * variance)

    def given(self, error: _Pair, mean: Array, noise: Array, datum: Array) -> _Pair:
        xp = self.xp
        if self.kind == "normal":
            return (datum - mean) / noise, 0 * mean
        if self.kind == "lognormal":
            return xp.log(xp.maximum(datum, _TINY) / xp.maximum(mean, _TINY)) / noise, 0 * mean
        (factor, k), whole = self.law(error, 1.0, noise), xp.log1p(noise) + 1e-15
        left = xp.log1p(k / (1 + k * datum))
        log_factor = xp.log(factor) + xp.log1p(k * datum) - xp.log1p(k * factor * xp.abs(mean))
        return (log_factor + (whole - left) / 2) / xp.sqrt(whole), left / whole


def conditional(kind: str, mean: Array, noise: Array, links: Array, rows: Rows) -> _Pair:
    """The likelihood's arguments for each row, given the rows seen before it."""
    scalar = _Filter(kind, jnp)

    def step(error: _Pair, row: tuple[jax.Array, ...]) -> tuple[_Pair, _Pair]:
        mean, noise, link, datum, is_seen = row
        error = scalar.carried(error, link)
        after = scalar.given(error, mean, noise, datum)
        kept = jax.tree.map(lambda a, b: jnp.where(is_seen, a, b), after, error)
        return kept, scalar.law(error, mean, noise)

    columns = jnp.broadcast_arrays(mean, noise, links, rows.values, rows.is_seen)
    start: _Pair = jnp.zeros(()), jnp.ones(())
    return jax.lax.scan(step, start, tuple(columns))[1]


def simulated(
    kind: str,
    rng: np.random.Generator,
    arguments: tuple[np.ndarray, np.ndarray, np.ndarray],
    rows: Rows,
) -> np.ndarray:
    """From means, noises and links with a first axis of draws: each row, given the earlier ones.

    A row that was not seen counts at its simulated value, so a forecast is a path.
    """
    scalar, columns = _Filter(kind, np), []
    error: _Pair = np.zeros(()), np.ones(())
    means, noises, links = (a.T for a in np.broadcast_arrays(*arguments))
    for j, (mean, noise, link) in enumerate(zip(means, noises, links, strict=True)):
        error = scalar.carried(error, link)
        law = map(np.asarray, scalar.law(error, mean, noise))
        columns.append(LIKELIHOODS[kind].draw(rng, *law))
        error = scalar.given(error, mean, noise, rows.values[j] if rows.is_seen[j] else columns[-1])
    return np.stack(columns, axis=1)
