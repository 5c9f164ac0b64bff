"""Treatment functions: people treated per unit time, from the infectious I."""

import jax.numpy as jnp

from epijax.support.types import Scalar

__all__ = ["capped", "saturated"]


def saturated(I: Scalar, c: Scalar, alpha: Scalar) -> Scalar:
    """c I / (1 + alpha I): a rate c per head at low prevalence, and c / alpha in all at most."""
    return c * I / (1 + alpha * I)


def capped(I: Scalar, rate: Scalar, capacity: Scalar) -> Scalar:
    """rate min(I, capacity): proportional until `capacity` patients, and constant beyond."""
    return rate * jnp.minimum(I, capacity)
