"""A worker's side of a sweep. Each of its threads hands cases to a lasting process of its own.

XLA reads its flags once, so only a fresh process is sure to have ours, whatever ran on the worker
before. A case that crashes then also spares the worker.
"""

import functools
import pickle
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

import epijax
from epijax.cluster.outcomes import Outcome, attempt, pack
from epijax.support.processes import Process

_MOST_SHARED = 256
_SECONDS_BETWEEN_LOOKS = 0.2
_thread = threading.local()


def release() -> str:
    """What must agree between two machines for code to pass from one to the other."""
    return f"epijax {epijax.__version__} on Python {sys.version_info[0]}.{sys.version_info[1]}"


@functools.lru_cache(maxsize=_MOST_SHARED)
def shared(pickled: bytes) -> object:
    """The same object for the same bytes, since compiled code is cached on identity."""
    return pickle.loads(pickled)


def run_case(job: bytes, clients_release: str, environment: dict[str, str]) -> bytes:
    """The packed outcome of a pickled call, under the client's `environment` variables."""
    if clients_release != release():
        error = f"The worker has {release()}, not {clients_release}. Install the same on both."
        return pack(Outcome(error=error))
    process = getattr(_thread, "process", None)
    if process is None or not process.is_ready or _thread.environment != environment:
        if process is not None:
            process.stop()
        process, _thread.environment = Process(_answer, environment), environment
        _thread.process = process
    process.send(job)
    if (packed := _reply(process)) is not None:
        return packed
    error = (
        f"The process that ran the case ended with code {process.stop()}. It may have run out of "
        "memory: see the worker's log."
    )
    return pack(Outcome(error=error))


def _reply(process: Process) -> bytes | None:
    """Wait for the case, and stop it if its client has given it up or gone.

    dask cannot stop a thread. It only marks the task as cancelled, and lets it run on.
    """
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    while task.state != "cancelled":
        with suppress(queue.Empty):
            return process.receive(_SECONDS_BETWEEN_LOOKS)
    process.stop()
    # Should it be wanted again after all, it starts afresh.
    raise distributed.Reschedule


def _answer(job: bytes) -> Iterator[bytes]:
    yield attempt(functools.partial(_call, job))


def _call(job: bytes) -> object:
    function, arguments = pickle.loads(job)
    return function(**arguments)
