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


def checked_seconds(time_limit: Any) -> float:
    if not isinstance(time_limit, Real) or not float(time_limit) > 0:
        raise AnalysisError(f"The time limit must be a positive number of seconds: {time_limit!r}.")
    return float(time_limit)


class Task:
    """Runs the generator `function(*arguments)`, from now until `seconds` have passed.

    Iterating gives what it yields. Afterwards `problem` is None, or says why it did not finish.
    Leaving the `with` block ends the work.
    """

    def __init__(self, seconds: float, function: Callable[..., Iterator], *arguments: Any) -> None:
        self._deadline = time.monotonic() + seconds
        self.problem: str | None = f"the time limit of {seconds:.3g} s was reached"
        self._message = pickle.dumps((function, arguments))

    def __enter__(self) -> "Task":
        self._worker = _take_worker()
        self._worker.send(self._message)
        return self

    def __iter__(self) -> Iterator[Any]:
        with suppress(queue.Empty):
            while True:
                left = max(self._deadline - time.monotonic(), 0)
                kind, content = self._worker.replies.get(timeout=min(left, threading.TIMEOUT_MAX))
                if kind == "end":
                    self.problem = content
                    return
                yield content

    def __exit__(self, *error: object) -> None:
        if self.problem is None:
            _idle.append(self._worker)
        else:
            self._worker.stop()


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
        with suppress(OSError):  # The listener reports a dead process.
            self.process.stdin.write(message)
            self.process.stdin.flush()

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
