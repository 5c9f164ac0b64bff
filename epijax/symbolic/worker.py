"""Algebra under a time limit that holds: it runs in another process, which can be killed.

Neither SymPy nor z3 can be interrupted reliably from inside. The process imports no JAX, and is
kept for the next task unless it overran.
"""

import atexit
import pickle
import queue
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Real
from typing import Any

from epijax.support.errors import AnalysisError, brief
from epijax.support.processes import Process

# The order of SymPy's sets, and so of z3's search, must not change from run to run.
_ENVIRONMENT = {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
_ENDED = ("end", "the process that does the algebra stopped")
_idle: list[Process] = []


class Budget:
    """Seconds of algebra, to be shared among tasks."""

    def __init__(self, time_limit: object) -> None:
        if not isinstance(time_limit, Real) or not float(time_limit) > 0:
            raise AnalysisError(
                f"The time limit must be a positive number, not {brief(time_limit)}."
            )
        self.seconds = self.left = min(float(time_limit), threading.TIMEOUT_MAX)

    def run(
        self, share: float, function: Callable[..., Iterator[object]], *arguments: object
    ) -> tuple[list[Any], str | None]:
        """What `function(*arguments)` yields in this share of the time left, and why it stopped.

        The reason is None if it finished.
        """
        begun, task = time.monotonic(), pickle.dumps((function, arguments))
        deadline, worker = begun + share * self.left, _take_worker()

        def receive() -> tuple[str, Any]:
            return worker.receive(max(deadline - time.monotonic(), 0)) or _ENDED

        results: list[Any] = []
        cause = f"its part of the time limit of {self.seconds:g} s ran out"
        try:
            with suppress(queue.Empty):
                worker.send(task)
                while (reply := receive())[0] == "result":
                    results.append(reply[1])
                cause = reply[1]
        finally:
            self.left = max(self.left - (time.monotonic() - begun), 0.0)
            if cause is None:
                _idle.append(worker)
            else:
                worker.stop()
        return results, cause


def warm_up() -> None:
    """Have a process ready, so that it loads SymPy while this one compiles."""
    _idle.append(_take_worker())


def _take_worker() -> Process:
    with suppress(IndexError):
        while not (worker := _idle.pop()).is_ready:
            worker.stop()
        return worker
    return Process(_answer, _ENVIRONMENT, quiet=True, imports=("sympy",))


@atexit.register
def _stop_idle_workers() -> None:
    for worker in _idle:
        worker.stop()


def _answer(task: bytes) -> Iterator[tuple[str, object]]:
    try:
        function, arguments = pickle.loads(task)
        for result in function(*arguments):
            yield "result", result
        yield "end", None
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1].name
        yield "end", f"the algebra failed in {place} with {error!r:.200}"
