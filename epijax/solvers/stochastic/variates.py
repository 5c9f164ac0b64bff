"""Binomial and gamma variates for many particles at once.

JAX's own samplers repeat a rejection step until the last particle is served. These read one
uniform number for each binomial count, and skip whatever no particle needs. Under `vmap` nothing
is skipped, so particles are an axis of the arguments instead.

On a CPU, `log1p`, `erf_inv`, and `exp` or `log` in float64 take one entry at a time, and so does
any kernel that holds them. Polynomials in their place keep it in vector registers.
"""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from epijax.support.types import Array, Scalar

# Below this mean the quantile is a sum of probabilities. Above it, it is an expansion.
_SUMMED_BELOW = 12.0
# So many terms reach the highest uniform number, from means up to _RARE and from the rest.
_RARE, _TERMS = 0.1, (6, 40)
_LEAST_U = 2.0**-33
_DEEPEST = math.sqrt(-math.log(_LEAST_U))


def quick_key(*seeds: int) -> jax.Array:
    """A key for XLA's own generator, which on a CPU is twice as quick as JAX's default."""
    words = np.random.SeedSequence(seeds).generate_state(4)
    return jax.random.wrap_key_data(jnp.asarray(words), impl="rbg")


def uniforms(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """On the open unit interval, in steps of 2^-32."""
    if jnp.result_type(float) != np.float64:
        return (jax.random.bits(key, shape, jnp.uint32).astype(float) + 0.5) * 2.0**-32
    # SplitMix64 (Steele, Lea and Flood 2014) from a random start: it runs in vector registers.
    places = jnp.arange(np.prod(shape), dtype=jnp.uint64).reshape(shape)
    z = jax.random.bits(key, (), jnp.uint64) + places * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((z >> 32).astype(jnp.uint32).astype(float) + 0.5) * 2.0**-32


def binomial_quantile(u: jax.Array, people: Scalar, chance: Array) -> jax.Array:
    """The binomial count at the uniform `u`.

    It is exact below a mean of 12. Above, the law is within 2e-4 of exact in total variation.
    """
    is_flipped = chance > 0.5
    p = jnp.where(is_flipped, 1 - chance, chance)
    mean = jnp.broadcast_to(people * p, u.shape)
    is_small = mean < _SUMMED_BELOW
    sums = [partial(jnp.zeros_like, u), *(partial(_summed, u, people, p, n) for n in _TERMS)]
    tier = _any(is_small).astype(int) + _any(is_small & (mean > _RARE))
    small = jax.lax.switch(tier, sums)
    count = jax.lax.cond(
        _any(~is_small),
        lambda: jnp.where(is_small, small, _expanded(u, people, p)),
        lambda: small,
    )
    count = jnp.clip(count, 0, people)
    return jnp.where(is_flipped, people - count, count)


def _any(flags: jax.Array) -> jax.Array:
    """As a product, since on a CPU a reduction takes one entry at a time."""
    return jnp.vdot(flags.astype(jnp.float32), jnp.ones(flags.shape, jnp.float32)) > 0


def _summed(u: jax.Array, people: Scalar, p: Array, terms: int) -> jax.Array:
    odds, term = p / (1 - p), survival(-people * _log_complement(p))
    rise, left, count = (people + 1) * odds, u, jnp.zeros_like(u)
    for k in range(1, terms + 1):
        left = left - term
        count, term = count + (left > 0), term * (rise * (1 / k) - odds)
    return count


def _polynomial(x: jax.Array, coefficients: Sequence[Any]) -> Any:
    """By Estrin's scheme, whose products need not wait for one another. The constant is first."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = [
        low + high * x for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)
    ]
    return _polynomial(x * x, [*pairs, *coefficients[2 * len(pairs) :]])


def _log_complement(p: Array) -> jax.Array:
    """log(1 - p) up to p = 1/2, to 13 digits."""
    z = jnp.asarray(p / (2 - p))
    return -2 * z * _polynomial(z * z, [1 / k for k in range(1, 26, 2)])


def survival(hazard: Array) -> jax.Array:
    """exp(-hazard), to 13 digits down to 1e-17."""
    if jnp.result_type(hazard) != np.float64:
        return jnp.exp(-hazard)
    x = jnp.minimum(hazard, 40.0) * (-1 / 64)
    return _polynomial(x, [1 / math.factorial(k) for k in range(15)]) ** 64


def _expanded(u: jax.Array, people: Scalar, p: Array) -> jax.Array:
    """The Cornish-Fisher series of the quantile, to the term in 1 / variance."""
    w, q = _normal_quantile(u).astype(float), 1 - p
    sd = jnp.sqrt(jnp.maximum(people * p * q, 1.0))
    square, inverse = w * w, 1 / sd
    first = (2 + 2 * p + (q - p) * square) * (1 / 6)
    second = w * (14 * p * q - 2 - (1 + 2 * p * q) * square) * (1 / 72)
    third = (p - q) * (2 + p * q) * (16 - square * (7 + 3 * square)) * (1 / 1620)
    return jnp.floor(people * p + sd * w + first + inverse * (second + inverse * third))


def _normal_quantile(u: jax.Array) -> jax.Array:
    """To 1e-5, in single precision. Over 2u - 1, it is smooth in this depth (Giles 2010)."""
    depth = jnp.sqrt(-jnp.log(jnp.clip(4 * u * (1 - u), _LEAST_U, 1).astype(jnp.float32)))
    ratio = _polynomial(depth * (2 / _DEEPEST) - 1, _quantile_coefficients())
    return (2 * u - 1).astype(jnp.float32) * ratio


@cache
def _quantile_coefficients() -> list[float]:
    from scipy.special import ndtri

    def ratio(x: np.ndarray) -> Any:
        product = np.exp(-(((x + 1) * _DEEPEST / 2) ** 2))
        centred = np.sqrt(1 - product)
        return -ndtri(product / (2 + 2 * centred)) / centred

    return chebyshev.cheb2poly(chebyshev.chebinterpolate(ratio, 15)).tolist()


def unit_gamma(key: jax.Array, variance: Array, count: int) -> jax.Array:
    """`count` gamma variates of mean one, by the method of Marsaglia and Tsang."""
    shape = 1 / jnp.clip(variance, 1e-12, 1e12)
    # A variate of shape + 1, times a uniform number to the power 1 / shape, has the wanted shape.
    d = shape + 2 / 3
    c = 1 / jnp.sqrt(9 * d)

    def attempt(u: jax.Array) -> jax.Array:
        x = _normal_quantile(u[0])
        y = c * x
        # This form of the bound keeps its digits when the shape is large.
        series = y * y * y * y * (-1 / 4 + y * (1 / 5 + y * (-1 / 6 + y * (1 / 7))))
        logarithm = jnp.log((1 + y).astype(jnp.float32)) - y * (1 + y * (-1 / 2 + y * (1 / 3)))
        bound = 3 * d * jnp.where(jnp.abs(y) < 0.1, series, logarithm)
        return jnp.where(jnp.log(u[1].astype(jnp.float32)) < bound, d * (1 + y) ** 3, -1.0)

    def again(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        key, own = jax.random.split(carry[0])
        return key, jnp.where(carry[1] < 0, attempt(uniforms(own, (2, count))), carry[1])

    key, own = jax.random.split(key)
    u = uniforms(own, (3, count))
    is_sound = jnp.isfinite(shape)
    start = key, jnp.where(is_sound, attempt(u), jnp.nan)
    drawn = jax.lax.while_loop(lambda carry: _any(carry[1] < 0), again, start)[1]
    return drawn * jnp.exp(jnp.log(u[2].astype(jnp.float32)) / shape) / shape
