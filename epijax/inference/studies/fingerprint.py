"""A model's fingerprint: what it does at arbitrary points, by which a saved fit knows it again."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from epijax.core.model import Model, system_of
from epijax.core.system import System
from epijax.core.types import Params
from epijax.support.display import jsonable
from epijax.support.types import Json

_TIMES, _SIZES = np.array([0.37, 137.0]), np.array([0.1, 1000.0])


def fingerprint(model: Model) -> dict[str, Json]:
    """The model's names, and its derivatives at arbitrary points."""
    return _fingerprint(system_of(model))


def is_same_model(stored: Mapping[str, Any], model: Model) -> bool:
    """But for rounding, which differs between versions of JAX and between processors."""
    now: dict[str, Any] = fingerprint(model)
    return stored["names"] == now["names"] and _close(stored["rates"], now["rates"])


@functools.lru_cache(maxsize=16)
def _fingerprint(system: System) -> dict[str, Json]:
    params: Params = {
        name: value if callable(value) else np.full(np.shape(value), 0.2 + 0.5 / (2 + i))
        for i, (name, value) in enumerate(sorted(system.default_params.items()))
    }

    def field(t: jax.Array, size: jax.Array) -> jax.Array:
        return system.vector_field(t, size * (1.5 + np.sin(np.arange(system.layout.size))), params)

    rates = jax.jit(jax.vmap(field))(_TIMES, _SIZES)
    names = [[*system.layout.labels], [*sorted(system.param_names)]]
    return jsonable({"names": names, "rates": rates, "pulses": {}})


def _close(first: Json, second: Json) -> bool:
    a, b = np.array(first, dtype=float), np.array(second, dtype=float)
    size = np.abs(np.nan_to_num(a)).max(axis=1, keepdims=True)
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-5, atol=1e-9 * size, equal_nan=True)
