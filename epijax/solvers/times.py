"""The times at which a run is read."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import ModelError
from epijax.support.types import Array

MAX_OUTPUT_VALUES = 200_000_000


def output_times(ts: ArrayLike, values_per_time: int) -> Array:
    """The times of a run as a checked array."""
    ts = as_floats(ts, "`ts`")
    if ts.ndim != 1 or len(ts) < 2:
        raise ModelError(
            f"`ts` has shape {ts.shape}, but it must list two or more times, the first being the "
            "start. For daily values over 100 days, pass jnp.arange(101)."
        )
    if not is_traced(ts) and np.any(np.diff(ts) <= 0):
        at = int(np.argmax(np.diff(ts) <= 0))
        raise ModelError(f"`ts` must increase, but {ts[at + 1]:g} follows {ts[at]:g}. Sort it.")
    if len(ts) * values_per_time > MAX_OUTPUT_VALUES:
        raise ModelError(
            f"{len(ts):,} times of {values_per_time:,} values each are above the limit of "
            f"{MAX_OUTPUT_VALUES:,} values. Ask for fewer times; accuracy does not depend on them."
        )
    return ts


def subdivided(ts: np.ndarray, least: int) -> np.ndarray:
    """`ts` with its intervals split equally, until none is over 1/`least` of the whole."""
    parts = np.ceil(np.diff(ts) / (ts[-1] - ts[0]) * least * (1 - 1e-9)).astype(int)
    pieces = map(partial(np.linspace, endpoint=False), ts[:-1], ts[1:], parts)
    return np.concatenate([*pieces, ts[-1:]]).astype(ts.dtype)


def even_times(first: float, last: float, every: float) -> np.ndarray:
    """From `first` in steps of `every`, and then `last` itself."""
    steps = math.ceil((last - first) / every * (1 - 1e-12))
    return np.append(first + every * np.arange(steps), last)
