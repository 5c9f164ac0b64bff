"""Limits on processor time, which other work on the machine does not use up."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SHORTEST_WAIT = 0.005


@contextmanager
def processor_limit(seconds: float, stop: Callable[[], object]) -> Iterator[None]:
    """Call `stop` from another thread, again and again, once this process has used `seconds`."""
    deadline, is_done = time.process_time() + seconds, threading.Event()

    def watch() -> None:
        while not is_done.wait(min(max(deadline - time.process_time(), _SHORTEST_WAIT), 60)):
            if time.process_time() >= deadline:
                stop()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_done.set()
        watcher.join()
