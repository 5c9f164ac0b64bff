"""The linear noise approximation, and the Kalman filter's steps on it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from epijax.support.types import Scalar, Tree

# A Runge-Kutta step reads the clock this far inside its ends, so a switch there is on one side.
_INSIDE = 1e-7
# Up to this size, a fused product is quicker than a call to the library.
_SMALL = 16
Field = Callable[[jax.Array, jax.Array], jax.Array]


class Normal(NamedTuple):
    mean: jax.Array
    covariance: jax.Array


class Passage(NamedTuple):
    """From a start x near the mean's, the end is normal about `mean + slope (x - start)`."""

    mean: jax.Array
    slope: jax.Array
    noise: jax.Array


def product(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.sum(a[:, :, None] * b[None], axis=1) if len(b) <= _SMALL else a @ b


def runge_kutta(field: Callable[[jax.Array, Tree], Tree], t: Scalar, h: Scalar, y: Tree) -> Tree:
    """One classical step of fourth order."""

    def stage(carry: tuple[Tree, Tree], row: jax.Array) -> tuple[tuple[Tree, Tree], None]:
        (last, total), (share, weight) = carry, row
        inside = jnp.asarray(t + h * jnp.clip(share, _INSIDE, 1 - _INSIDE))
        slope = field(inside, jax.tree.map(lambda a, b: a + h * share * b, y, last))
        return (slope, jax.tree.map(lambda a, b: a + h * weight * b, total, slope)), None

    tableau = jnp.array([[0, 1 / 6], [0.5, 1 / 3], [0.5, 1 / 3], [1, 1 / 6]])
    return jax.lax.scan(stage, (jax.tree.map(jnp.zeros_like, y), y), tableau)[0][1]


def departure(mean: jax.Array) -> Passage:
    return Passage(mean, jnp.eye(len(mean)), jnp.zeros((len(mean), len(mean))))


def lna_step(field: Field, diffusion: Field, t: Scalar, h: Scalar, passage: Passage) -> Passage:
    """Advance m' = f, Phi' = J Phi and Q' = J Q + Q J^T + G, where J is the Jacobian of f at m.

    Q is Simpson's sum of Phi G Phi^T, so it is a covariance however long the step. Runge-Kutta on Q
    itself gives negative variances once precise data have removed most of Q.
    """

    def tangent(t: jax.Array, now: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        return field(t, now[0]), product(jax.jacfwd(field, 1)(t, now[0]), now[1])

    def shaken(now: Passage, share: Scalar, weight: Scalar) -> Passage:
        inside = jnp.asarray(t + h * jnp.clip(share, _INSIDE, 1 - _INSIDE))
        return now._replace(noise=now.noise + h * weight * diffusion(inside, now.mean))

    def half(now: Passage, row: jax.Array) -> tuple[Passage, None]:
        now, start = shaken(now, *row), (now.mean, jnp.eye(len(now.mean)))
        mean, slope = runge_kutta(tangent, t + h * row[0], h / 2, start)
        noise = product(product(slope, now.noise), slope.T)
        return Passage(mean, product(slope, now.slope), noise), None

    return shaken(jax.lax.scan(half, passage, jnp.array([[0, 1 / 6], [0.5, 2 / 3]]))[0], 1.0, 1 / 6)


def mapped(linear: Callable[[jax.Array], jax.Array], covariance: jax.Array) -> jax.Array:
    """The covariance of a linear function, whose matrix is never formed."""
    return jax.vmap(linear)(jax.vmap(linear)(covariance).T)


def updated(law: Normal, shared: jax.Array, residual: Scalar, variance: Scalar) -> Normal:
    """Given one datum of this `variance`, whose covariance with the state is `shared`."""
    gain = shared / variance
    return Normal(law.mean + gain * residual, law.covariance - jnp.outer(gain, shared))


def draws(key: jax.Array, law: Normal, is_count: jax.Array, count: int) -> jax.Array:
    """Rows with about this mean and covariance, in which counts are lognormal and so positive."""
    sd = jnp.sqrt(jnp.maximum(jnp.diag(law.covariance), 0.0))
    unit = jnp.where(sd > 0, sd, 1.0)
    variances, axes = jnp.linalg.eigh(law.covariance / jnp.outer(unit, unit))
    root = axes * jnp.sqrt(jnp.maximum(variances, 0.0))[None]
    z = jax.random.normal(key, (count, len(sd))) @ root.T
    spread = jnp.sqrt(jnp.log1p((sd / jnp.maximum(law.mean, 1e-100)) ** 2))[None]
    positive = law.mean[None] * jnp.exp(spread * z - spread**2 / 2)
    return jnp.where(is_count[None], positive, law.mean[None] + sd[None] * z)
