"""Binomial and gamma variates for many particles at once.

JAX's own samplers repeat a rejection step until the last particle is served. These read one
uniform number for each binomial count, and skip whatever no particle needs. Under `vmap` nothing
is skipped, so particles are an axis of the arguments instead.
"""

import jax
import jax.numpy as jnp
import numpy as np

from epijax.support.types import Array, Scalar

# Below this mean the quantile is a sum of probabilities. Above it, it is an expansion.
_SUMMED_BELOW, _MOST_TERMS, _TERMS_AT_ONCE = 12.0, 60, 4
_BELOW_ONE = np.nextafter(np.float32(1), np.float32(0))
_Sum = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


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
    is_small = people * p < _SUMMED_BELOW

    def summed() -> jax.Array:
        return _summed(jnp.where(is_small, u, 0.0), people, p)

    def expanded() -> jax.Array:
        return _expanded(u, people, p)

    which = jnp.any(is_small).astype(int) + jnp.all(is_small)
    branches = expanded, lambda: jnp.where(is_small, summed(), expanded()), summed
    count = jnp.clip(jax.lax.switch(which, branches), 0, people)
    return jnp.where(is_flipped, people - count, count)


def _summed(u: jax.Array, people: Scalar, p: Array) -> jax.Array:
    odds, none = p / (1 - p), jnp.exp(people * _log_complement(p))

    def more(carry: _Sum) -> _Sum:
        k, term, left, count = carry
        for _ in range(_TERMS_AT_ONCE):
            count, term = count + (left > 0), term * ((people - k) * odds * (1 / (k + 1)))
            k, left = k + 1, left - term
        return k, term, left, count

    start = jnp.zeros(()), jnp.broadcast_to(none, u.shape), u - none, jnp.zeros_like(u)
    return jax.lax.while_loop(lambda c: (c[0] < _MOST_TERMS) & (c[2].max() > 0), more, start)[3]


def _log_complement(p: Array) -> jax.Array:
    """log(1 - p) up to p = 1/2, to 13 digits. Unlike `log1p`, it runs in vector registers."""
    z = jnp.asarray(p / (2 - p))
    series = jnp.full_like(z, 1 / 25)
    for k in range(23, 0, -2):
        series = series * (z * z) + 1 / k
    return -2 * z * series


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
    # Single precision is several times quicker, and its error is far below one person.
    centred = jnp.clip((2 * u - 1).astype(jnp.float32), -_BELOW_ONE, _BELOW_ONE)
    return np.float32(np.sqrt(2)) * jax.lax.erf_inv(centred)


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
    drawn = jax.lax.while_loop(lambda carry: jnp.any(carry[1] < 0), again, start)[1]
    return drawn * jnp.exp(jnp.log(u[2].astype(jnp.float32)) / shape) / shape
