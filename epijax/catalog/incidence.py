"""Incidence functions: new infections per unit time, from susceptible S and infectious I."""

from collections.abc import Callable

import jax.numpy as jnp

from epijax.support.types import Scalar

__all__ = ["beddington_deangelis", "bilinear", "contact", "non_monotone", "saturated", "standard"]


def bilinear(S: Scalar, I: Scalar, beta: Scalar) -> Scalar:
    """Mass action: beta S I."""
    return beta * S * I


def standard(S: Scalar, I: Scalar, N: Scalar, beta: Scalar) -> Scalar:
    """Frequency dependence: beta S I / N, and zero in an empty population."""
    return beta * S * I / jnp.where(N == 0, 1.0, N)


def saturated(S: Scalar, I: Scalar, beta: Scalar, c: Scalar) -> Scalar:
    """Caution that grows with prevalence: beta S I / (1 + c I)."""
    return beta * S * I / (1 + c * I)


def beddington_deangelis(S: Scalar, I: Scalar, beta: Scalar, a: Scalar, b: Scalar) -> Scalar:
    """Saturation in both classes: beta S I / (1 + a S + b I)."""
    return beta * S * I / (1 + a * S + b * I)


def non_monotone(
    S: Scalar, I: Scalar, k: Scalar, w: Scalar, p: Scalar = 1, q: Scalar = 2
) -> Scalar:
    """k I^p S / (1 + w I^q), which falls again at high prevalence when q > p.

    With p > 1 a first case infects no one, so R0 = 0; with p < 1 there is no finite R0.
    """
    return k * _power(I, p) * S / (1 + w * _power(I, q))


def contact(S: Scalar, I: Scalar, N: Scalar, rate: Callable[[Scalar], Scalar]) -> Scalar:
    """A general contact rate: rate(N) S I."""
    return rate(N) * S * I


def _power(base: Scalar, exponent: Scalar) -> Scalar:
    """base^exponent, with its true slope at zero and finite derivatives of that slope."""
    if isinstance(exponent, int):
        return base**exponent
    is_positive = base > 0
    at_zero = base * jnp.where(exponent == 1, 1.0, 0.0)
    at_zero = jnp.where(exponent < 1, jnp.sqrt(jnp.where(exponent < 1, 0 * base, 1.0)), at_zero)
    return jnp.where(is_positive, jnp.where(is_positive, base, 1.0) ** exponent, at_zero)
