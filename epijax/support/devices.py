"""Independent pieces of work, shared among every device and core."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax

from epijax.support.types import Tree


@contextmanager
def across_devices() -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield `map_pieces(function, pieces)`, which yields each `function(piece, device)` in order.

    Pieces go to the devices in turn. Compiled code releases the interpreter, so threads also share
    one CPU device among its cores. With one device, `device` is None: an array placed there shares
    compiled code with one that was never placed. Use `compile_ahead` first, or every thread
    compiles.
    """
    devices = jax.local_devices() if jax.local_device_count() > 1 else [None]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(max(len(devices), cores or 1))

    def map_pieces(function: Callable[..., Tree], pieces: Sequence[object]) -> Iterator[Tree]:
        calls = [(piece, devices[i % len(devices)]) for i, piece in enumerate(pieces)]
        yield from pool.map(lambda call: function(*call), calls)

    try:
        yield map_pieces
    finally:
        pool.shutdown(cancel_futures=True)
