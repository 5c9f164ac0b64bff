"""Treatment functions: people treated per unit time, from the infectious I."""

from typing import Any

import jax.numpy as jnp

__all__ = ["capped", "saturated"]


def saturated(I: Any, c: Any, alpha: Any) -> Any:
    """c I / (1 + alpha I): a rate c per head at low prevalence, and c / alpha in all at most."""
    return c * I / (1 + alpha * I)


def capped(I: Any, rate: Any, capacity: Any) -> Any:
    """rate min(I, capacity): proportional until `capacity` patients, and constant beyond."""
    return rate * jnp.minimum(I, capacity)
