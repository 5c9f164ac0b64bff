"""A lasting Python process that answers requests, can be killed, and ends with its parent."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

Answer = Callable[[bytes], Iterator[object]]
"""From a request to its replies, none of which is None. A function at the top of a module."""


class Process:
    """`variables` join its environment, and it loads `imports` before any request arrives."""

    def __init__(
        self,
        answer: Answer,
        variables: Mapping[str, str],
        *,
        quiet: bool = False,
        imports: tuple[str, ...] = (),
    ) -> None:
        start = (
            f"import sys; sys.path[:] = sys.argv[1:]; import {', '.join((__name__, *imports))}; "
            f"from {answer.__module__} import {answer.__name__} as answer; {__name__}.serve(answer)"
        )
        self._owner = os.getpid()
        self._child: Any = subprocess.Popen(
            [sys.executable, "-c", start, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            env={**os.environ, **variables},
        )
        self._replies: queue.Queue[object] = queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_ready(self) -> bool:
        """Whether it runs, and is ours: a forked child must not share its parent's."""
        return self._owner == os.getpid() and self._child.poll() is None

    def send(self, request: bytes) -> None:
        def write() -> None:
            with suppress(OSError, ValueError):  # `receive` reports a dead process.
                pickle.dump(request, self._child.stdin)
                self._child.stdin.flush()

        # A process that is still starting does not read, and a deadline must not wait for it.
        threading.Thread(target=write, daemon=True).start()

    def receive(self, seconds: float | None = None) -> Any:
        """The next reply, or None if the process has ended. Raises `queue.Empty` if it is late."""
        return self._replies.get(timeout=seconds)

    def stop(self) -> int | None:
        """End the process if it is ours, and give its exit code."""
        if self._owner == os.getpid():
            self._child.kill()
            self._child.wait()
            with suppress(OSError):
                self._child.stdin.close()
        return self._child.returncode

    def _listen(self) -> None:
        with self._child.stdout as replies, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)


def serve(answer: Answer) -> None:
    """The other process."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever an answer reads or prints must stay out of the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(incoming))
        finally:
            # Even in the middle of an answer, so that a killed parent leaves nothing running.
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        for reply in answer(requests.get()):
            sys.stdout.flush()
            outgoing.write(pickle.dumps(reply))
            outgoing.flush()
