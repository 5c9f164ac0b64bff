"""Independent pieces of work, spread over every device and core."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax

Spread = Callable[[Callable[[Any, Any], Any], Sequence[Any]], Iterator[Any]]


@contextmanager
def across_devices() -> Iterator[Spread]:
    """Yield `spread(function, pieces)`, which yields `function(piece, device)` for each in order.

    Pieces go to the devices in turn. Compiled code releases the interpreter, so threads also share
    one CPU device among its cores. With one device, `device` is None: an array placed there shares
    compiled code with one that was never placed.
    """
    devices: list[Any] = jax.local_devices() if jax.local_device_count() > 1 else [None]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(max(len(devices), cores or 1))

    def spread(function: Callable[[Any, Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
        return pool.map(function, pieces, (devices[i % len(devices)] for i in range(len(pieces))))

    try:
        yield spread
    finally:
        pool.shutdown(cancel_futures=True)
