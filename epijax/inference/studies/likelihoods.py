"""How observations scatter about their expected values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr
from numpyro import distributions

from epijax.support.types import Array

_STIRLING_FROM = 1e4
_LARGEST_POISSON_MEAN = 1e18
_LEAST_SPREAD = 1e-8


@dataclass(frozen=True)
class Likelihood:
    """Each function takes the expected value and the value of the `noise` option."""

    noise: str | None
    """The option that sets the scatter."""
    distribution: Callable[[Array, Array], distributions.Distribution]
    variance: Callable[[Array, Array], Array]
    draw: Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]
    """Sampling in NumPy, which has nothing to compile."""
    needs: str
    accepts: Callable[[np.ndarray], np.ndarray]
    has_trials: bool = False
    """If it has a `noise` option too, the second argument is that and the trials, as two rows."""
    has_reporting: bool = False
    """The second argument is then the noise and the share reported, as two rows."""

    @property
    def is_of_counts(self) -> bool:
        return self.needs == _COUNTS


class _NegativeBinomial(distributions.NegativeBinomial2):
    """With a log probability that keeps its digits in the Poisson limit, and at tiny means."""

    def log_prob(self, value: Array) -> jax.Array:
        size, mean = self.concentration, self.concentration / self.rate
        small, large = jnp.minimum(size, _STIRLING_FROM), jnp.maximum(size, _STIRLING_FROM)
        rising = jnp.where(
            size < _STIRLING_FROM,
            gammaln(value + small) - gammaln(small) - value * jnp.log(small),
            (value + large - 0.5) * jnp.log1p(value / large)
            - value
            - value / (12 * large * (value + large)),
        )
        poisson_part = value * jnp.log(mean) - gammaln(value + 1.0)
        return rising + poisson_part - (size + value) * jnp.log1p(mean / size)


class _RoundedNormal(distributions.Normal):
    """Rounded to whole numbers, with all that is negative counted as zero."""

    def log_prob(self, value: Array) -> jax.Array:
        # Both edges are mirrored into the lower tail, where their difference keeps its digits.
        middle, half = (value - self.loc) / self.scale, 0.5 / self.scale
        middle = jnp.where(value > 0, -jnp.abs(middle), middle)
        upper, lower = log_ndtr(middle + half), log_ndtr(middle - half)
        gap = jnp.minimum(lower - upper, -1e-30)
        return upper + jnp.where(value > 0, jnp.log(-jnp.expm1(gap)), 0.0)


def _reported_variance(mean: Any, k: Any, share: Any) -> Any:
    """That of binomial reporting, with overdispersion (He, Ionides and King 2010)."""
    return abs(mean) * (1 - share) * (share < 1) + k * mean**2 + 1e-6


def _draw_rounded(rng: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
    sd = np.sqrt(_reported_variance(mean, noise[..., 0, :], noise[..., 1, :]))
    return np.maximum(np.round(rng.normal(mean, sd)), 0)


def _above_zero(mean: Array) -> jax.Array:
    # Low enough to leave a slope out of any trough, high enough that derivatives cannot overflow.
    return jnp.maximum(mean, 0.0) + float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.2


def _chance(mean: Array, trials: Array) -> jax.Array:
    eps = jnp.finfo(jnp.result_type(float)).eps
    return jnp.minimum(_above_zero(mean) / jnp.maximum(trials, 1), 1 - eps)


def _beta_binomial(mean: Array, noise: Array) -> distributions.Distribution:
    size, trials = 1 / jnp.maximum(noise[0], _LEAST_SPREAD), noise[1]
    chance = _chance(mean, trials)
    return distributions.BetaBinomial(size * chance, size * (1 - chance), trials, **_UNCHECKED)


def _beta_binomial_variance(mean: Array, noise: Array) -> Array:
    k, trials = noise
    return mean * (1 - mean / np.maximum(trials, 1)) * (1 + (trials - 1) * k / (1 + k))


def _draw_beta_binomial(
    rng: np.random.Generator, mean: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    size, trials = 1 / np.maximum(noise[..., 0, :], _LEAST_SPREAD), noise[..., 1, :]
    chance = np.clip(mean / np.maximum(trials, 1), 1e-15, 1 - 1e-15)
    return rng.binomial(trials.astype(np.int64), rng.beta(size * chance, size * (1 - chance)))


def _draw_poisson(rng: np.random.Generator, mean: np.ndarray, _: object = None) -> np.ndarray:
    return rng.poisson(np.clip(mean, 0, _LARGEST_POISSON_MEAN))


def _draw_negative_binomial(
    rng: np.random.Generator, mean: np.ndarray, k: np.ndarray
) -> np.ndarray:
    k = np.maximum(k, 1e-15)
    return _draw_poisson(rng, rng.gamma(1 / k, k * np.maximum(mean, 0)))


def _is_count(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & (values == np.round(values))


_COUNTS = "whole numbers of zero or more"
_UNCHECKED = {"validate_args": False}

LIKELIHOODS = {
    "poisson": Likelihood(
        None,
        lambda m, _: distributions.Poisson(_above_zero(m), **_UNCHECKED),
        lambda m, _: m,
        _draw_poisson,
        _COUNTS,
        _is_count,
    ),
    "negative_binomial": Likelihood(
        "overdispersion",
        lambda m, k: _NegativeBinomial(_above_zero(m), 1 / jnp.maximum(k, 1e-15), **_UNCHECKED),
        lambda m, k: m + k * m**2,
        _draw_negative_binomial,
        _COUNTS,
        _is_count,
    ),
    "binomial": Likelihood(
        None,
        lambda m, n: distributions.BinomialProbs(_chance(m, n), n, **_UNCHECKED),
        lambda m, n: m * (1 - m / np.maximum(n, 1)),
        lambda rng, m, n: rng.binomial(n.astype(np.int64), np.clip(m / np.maximum(n, 1), 0, 1)),
        _COUNTS,
        _is_count,
        has_trials=True,
    ),
    "beta_binomial": Likelihood(
        "overdispersion",
        _beta_binomial,
        _beta_binomial_variance,
        _draw_beta_binomial,
        _COUNTS,
        _is_count,
        has_trials=True,
    ),
    "rounded_normal": Likelihood(
        "overdispersion",
        lambda m, k: _RoundedNormal(m, jnp.sqrt(_reported_variance(m, k[0], k[1])), **_UNCHECKED),
        lambda m, k: _reported_variance(m, k[0], k[1]),
        _draw_rounded,
        _COUNTS,
        _is_count,
        has_reporting=True,
    ),
    "normal": Likelihood(
        "sd",
        lambda m, sd: distributions.Normal(m, sd, **_UNCHECKED),
        lambda m, sd: sd**2 + 0 * m,
        lambda rng, m, sd: rng.normal(m, sd),
        "finite numbers",
        np.isfinite,
    ),
    "lognormal": Likelihood(
        "sd",
        lambda m, sd: distributions.LogNormal(jnp.log(_above_zero(m)), sd, **_UNCHECKED),
        # The variance that gives the Fisher information of the median.
        lambda m, sd: (m * sd) ** 2,
        lambda rng, m, sd: np.maximum(m, 0) * rng.lognormal(0 * m, sd),
        "positive numbers",
        lambda values: values > 0,
    ),
}
