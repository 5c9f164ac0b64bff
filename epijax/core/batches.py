"""One function over many rows of inputs, with one compilation."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from numbers import Integral
from typing import Any

import jax
import numpy as np

from epijax.core.errors import ModelError
from epijax.core.progress import progress_bar

_QUIET_SECONDS = 2.0


def checked_count(value: Any, name: str, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ModelError(
            f"`{name}` must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return int(value)


def map_blocks(
    function: Callable[[Any, Any], Any], rows: Any, shared: Any, *, block: int, label: str
) -> Any:
    """`function(row, shared)` along the first axis of `rows`, stacked as NumPy arrays.

    `function` is static, so an equal one is not compiled again. Long work shows its progress.
    """
    count = len(jax.tree.leaves(rows)[0])
    rows, shared = jax.tree.map(np.asarray, rows), jax.device_put(shared)
    blocks = []
    for first in with_progress(range(0, count, block), label):
        # The last block repeats its last row, so that every block has one shape.
        chosen = np.minimum(first + np.arange(block), count - 1)
        inputs = jax.tree.map(lambda leaf, chosen=chosen: leaf[chosen], rows)
        blocks.append(jax.device_get(map_rows(function, inputs, shared)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


@partial(jax.jit, static_argnums=0)
def map_rows(function: Callable[[Any, Any], Any], rows: Any, shared: Any) -> Any:
    """The same in one pure call. Rows run in turn, so none waits for another's loops."""
    return jax.lax.map(lambda row: function(row, shared), rows)


def with_progress(starts: range, label: str) -> Iterator[int]:
    """`starts`, with a bar once the work after the first, which compiles, has proved slow."""
    with ExitStack() as stack:
        advance, began = None, None
        for start in starts:
            yield start
            began = began or time.monotonic()
            done = min(start + starts.step, starts.stop)
            if advance is not None:
                advance(done - start)
            elif time.monotonic() - began > _QUIET_SECONDS:
                advance = stack.enter_context(progress_bar(label, starts.stop))
                advance(done)
