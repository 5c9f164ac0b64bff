"""Algebra under a time limit that holds: it runs in another process, which can be killed.

Neither SymPy nor z3 can be interrupted reliably from inside. The process imports no JAX, and is
kept for the next task unless it overran.
"""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Real
from typing import Any

from epijax.core.errors import AnalysisError

_START = f"import sys; sys.path[:] = sys.argv[1:]; import sympy, {__name__} as w; w.serve()"
_idle: list["_Worker"] = []


class Budget:
    """Seconds of algebra, to be shared among tasks."""

    def __init__(self, time_limit: Any) -> None:
        if not isinstance(time_limit, Real) or not float(time_limit) > 0:
            raise AnalysisError(f"The time limit must be a positive number, not {time_limit!r}.")
        self.seconds = self.left = min(float(time_limit), threading.TIMEOUT_MAX)

    def run(
        self, share: float, function: Callable[..., Iterator], *arguments: Any
    ) -> tuple[list[Any], str | None]:
        """What `function(*arguments)` yields in this share of the time left, and why it stopped.

        The reason is None if it finished.
        """
        begun, message = time.monotonic(), pickle.dumps((function, arguments))
        deadline, worker = begun + share * self.left, _take_worker()
        results: list[Any] = []
        problem = f"its part of the time limit of {self.seconds:g} s ran out"
        try:
            with suppress(queue.Empty):
                worker.send(message)
                while (reply := worker.receive(deadline))[0] == "result":
                    results.append(reply[1])
                problem = reply[1]
        finally:
            self.left = max(self.left - (time.monotonic() - begun), 0.0)
            if problem is None:
                _idle.append(worker)
            else:
                worker.stop()
        return results, problem


def warm_up() -> None:
    """Have a process ready, so that it loads SymPy while this one compiles."""
    _idle.append(_take_worker())


class _Worker:
    def __init__(self) -> None:
        self.owner = os.getpid()
        self.process: Any = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            # The order of SymPy's sets, and so of z3's search, must not change from run to run.
            env={**os.environ, "PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"},
        )
        self.replies: queue.Queue[tuple[str, Any]] = queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, message: bytes) -> None:
        def write() -> None:
            with suppress(OSError, ValueError):  # The listener reports a dead process.
                self.process.stdin.write(message)
                self.process.stdin.flush()

        # A process that is still starting does not read, and the deadline must not wait for it.
        threading.Thread(target=write, daemon=True).start()

    def receive(self, deadline: float) -> tuple[str, Any]:
        return self.replies.get(timeout=max(deadline - time.monotonic(), 0))

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()

    def _listen(self) -> None:
        with self.process.stdout as replies, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self.replies.put(pickle.load(replies))
        self.replies.put(("end", "the process that does the algebra stopped"))


def _take_worker() -> _Worker:
    with suppress(IndexError):
        while True:
            worker = _idle.pop()
            if worker.owner == os.getpid():  # A forked child must not share its parent's.
                if worker.process.poll() is None:
                    return worker
                worker.stop()
    return _Worker()


@atexit.register
def _stop_idle_workers() -> None:
    for worker in _idle:
        if worker.owner == os.getpid():
            worker.stop()


def serve() -> None:
    """The other process. It ends when its parent does, even in the middle of a task."""
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    tasks: queue.Queue[Any] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    def reply(kind: str, content: Any) -> None:
        replies.write(pickle.dumps((kind, content)))
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = tasks.get()
        try:
            for result in function(*arguments):
                reply("result", result)
            reply("end", None)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1].name
            reply("end", f"the algebra failed in {place} with {error!r:.200}")
