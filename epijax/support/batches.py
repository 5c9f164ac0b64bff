"""One function over many rows of inputs, with one compilation."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

import jax
import numpy as np

from epijax.support.checks import MAX_VALUES, check_size
from epijax.support.compiling import quick_jit
from epijax.support.devices import across_devices
from epijax.support.progress import with_progress
from epijax.support.types import Tree

# For sizes that only the first block reveals. There is room for what callers keep beside a result.
_MOST_VALUES = 3 * MAX_VALUES
_Rows = TypeVar("_Rows")
_Shared = TypeVar("_Shared")


def map_blocks(
    function: Callable[[_Rows, _Shared], Tree],
    rows: _Rows,
    shared: _Shared,
    *,
    block: int,
    label: str,
) -> Tree:
    """`function(row, shared)` along the first axis of `rows`, stacked as NumPy arrays.

    Blocks are shared among the devices and cores. `function` is static, so an equal one is not
    compiled again. Long work shows its progress.
    """
    count, rows = len(jax.tree.leaves(rows)[0]), jax.tree.map(np.asarray, rows)
    shared_on = cache(partial(jax.device_put, shared))

    def rows_from(first: int) -> _Rows:
        # The last block repeats its last row, so that every block has one shape.
        chosen = np.minimum(first + np.arange(block), count - 1)
        return jax.tree.map(lambda leaf: leaf[chosen], rows)

    def run(first: int, device: "jax.Device | None") -> Tree:
        return jax.device_get(map_rows(function, rows_from(first), shared_on(device)))

    with jax.core.eval_context():
        shapes = map_rows.compile_ahead(function, rows_from(0), shared_on(None))
    each = sum(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(shapes))
    what = f"{label}: {count:,} of {each:,} values each"
    check_size(count * each, what, "Ask for fewer.", most=_MOST_VALUES)
    whole = jax.tree.map(lambda a: np.empty((count, *a.shape[1:]), a.dtype), shapes)
    with across_devices() as map_pieces:
        parts = map_pieces(run, firsts := range(0, count, block))
        for first in with_progress(firsts, label):
            part = next(parts)
            for into, leaf in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
                into[first : first + block] = leaf[: count - first]
    return whole


@quick_jit(1, level=None)
def map_rows(function: Callable[[_Rows, _Shared], Tree], rows: _Rows, shared: _Shared) -> Tree:
    """The same in one pure call. Rows run in turn, so none waits for another's loops."""
    return jax.lax.map(lambda row: function(row, shared), rows)
