"""Users' numbers as arrays, checked whenever their values can be seen."""

import jax
import jax.numpy as jnp
import numpy as np

from epijax.support.checks import check_size, length_of
from epijax.support.errors import ModelError, brief
from epijax.support.types import Array


def is_traced(tree: object) -> bool:
    """Whether any leaf is inside a JAX transformation, so that its value cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_floats(value: object, what: str) -> Array:
    """`value` as a finite float array. Concrete values stay NumPy, and so visible under `jit`."""
    dtype = jnp.result_type(float)
    if is_traced(value):
        return jnp.asarray(value, dtype=dtype)
    if isinstance(value, range):
        check_size(length_of(value), what, "Give fewer.")
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{what} must be a number or an array of numbers, not {brief(value)}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{what} must be finite, but it is {value}.")
    return array.astype(dtype)


def with_shape(array: Array, shape: tuple[int, ...], what: str, remedy: str) -> Array:
    """`array` in the given shape. A single number stands for every entry."""
    if array.shape == shape:
        return array
    if array.shape == ():
        return (jnp if is_traced(array) else np).broadcast_to(array, shape)
    raise ModelError(f"{what} has shape {array.shape}, but the model needs {shape}. {remedy}")
