"""Incidence functions: new infections per unit time, from susceptible S and infectious I."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

__all__ = ["beddington_deangelis", "bilinear", "contact", "non_monotone", "saturated", "standard"]


def bilinear(S: Any, I: Any, beta: Any) -> Any:
    """Mass action: beta S I."""
    return beta * S * I


def standard(S: Any, I: Any, N: Any, beta: Any) -> Any:
    """Frequency dependence: beta S I / N, and zero in an empty population."""
    return beta * S * I / jnp.where(N == 0, 1.0, N)


def saturated(S: Any, I: Any, beta: Any, c: Any) -> Any:
    """Caution that grows with prevalence: beta S I / (1 + c I)."""
    return beta * S * I / (1 + c * I)


def beddington_deangelis(S: Any, I: Any, beta: Any, a: Any, b: Any) -> Any:
    """Saturation in both classes: beta S I / (1 + a S + b I)."""
    return beta * S * I / (1 + a * S + b * I)


def non_monotone(S: Any, I: Any, k: Any, w: Any, p: Any = 1, q: Any = 2) -> Any:
    """k I^p S / (1 + w I^q), which falls again at high prevalence when q > p.

    With p > 1 a first case infects no one, so R0 = 0; with p < 1 there is no finite R0.
    """
    return k * _power(I, p) * S / (1 + w * _power(I, q))


def contact(S: Any, I: Any, N: Any, rate: Callable[[Any], Any]) -> Any:
    """A general contact rate: rate(N) S I."""
    return rate(N) * S * I


def _power(base: Any, exponent: Any) -> Any:
    """base^exponent, with its true slope at zero and finite derivatives of that slope."""
    if isinstance(exponent, int):
        return base**exponent
    is_positive = base > 0
    at_zero = base * jnp.where(exponent == 1, 1.0, 0.0)
    at_zero = jnp.where(exponent < 1, jnp.sqrt(jnp.where(exponent < 1, 0 * base, 1.0)), at_zero)
    return jnp.where(is_positive, jnp.where(is_positive, base, 1.0) ** exponent, at_zero)
