"""Algebra under a time limit that holds: it runs in another process, which can be killed.

Neither SymPy nor z3 can be interrupted reliably from inside. The process imports no JAX, and is
kept for the next task unless it overran. The limit is on its processor time, so that a result does
not depend on how busy the machine is.
"""

import atexit
import os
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
from epijax.symbolic.stopwatch import processor_limit

# The order of SymPy's sets, and so of z3's search, must not change from run to run.
_ENVIRONMENT = {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
OUT_OF_TIME = "ran out"
"""How every reason for stopping ends if time was the cause."""
_OVERRAN = 75  # The exit code of a process that has used its time.
# The last resort, for a process that gets almost no share of a processor.
_PATIENCE, _START_UP = 20, 10.0
_idle: list[Process] = []


class Budget:
    """Seconds of processor time for algebra, to be shared among tasks."""

    def __init__(self, time_limit: object) -> None:
        if not isinstance(time_limit, Real) or not float(time_limit) > 0:
            raise AnalysisError(
                f"The time limit must be a positive number, not {brief(time_limit)}."
            )
        self.seconds = self.left = min(float(time_limit), threading.TIMEOUT_MAX / 100)

    def run(
        self, share: float, function: Callable[..., Iterator[object]], *arguments: object
    ) -> tuple[list[Any], str | None]:
        """What `function(*arguments)` yields in this share of the time left, and why it stopped.

        The reason is None if it finished.
        """
        allowed = used = share * self.left
        task, worker = pickle.dumps((function, arguments, allowed)), _take_worker()
        deadline = time.monotonic() + _START_UP + _PATIENCE * allowed
        results: list[Any] = []
        cause: str | None = f"its part of the time limit of {self.seconds:g} s {OUT_OF_TIME}"
        is_reusable = False
        try:
            worker.send(task)
            while reply := worker.receive(max(deadline - time.monotonic(), 0)):
                if reply[0] == "end":
                    (cause, used), is_reusable = reply[1], True
                    break
                results.append(reply[1])
            if not is_reusable and worker.stop() != _OVERRAN:
                cause, used = "the process that does the algebra stopped", 0.0
        except queue.Empty:
            cause = f"the algebra hardly got a processor, and by the clock {cause}"
        finally:
            self.left = max(self.left - used, 0.0)
            if is_reusable:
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


def seed_algebra() -> None:
    """SymPy factors by way of random points, and an unlucky draw can cost minutes."""
    from sympy.core.random import seed

    seed(0)


def _answer(task: bytes) -> Iterator[tuple[str, object]]:
    begun, cause = time.process_time(), None
    try:
        function, arguments, seconds = pickle.loads(task)
        begun = time.process_time()  # Imports are not charged: only a new process has them to do.
        seed_algebra()
        with processor_limit(seconds, lambda: os._exit(_OVERRAN)):
            for result in function(*arguments):
                if time.process_time() - begun > seconds:
                    os._exit(_OVERRAN)
                yield "result", result
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1].name
        cause = f"the algebra failed in {place} with {error!r:.200}"
    yield "end", (cause, time.process_time() - begun)
