"""A worker's side of a sweep. Each of its threads hands cases to a lasting process of its own.

XLA reads its flags once, so only a fresh process is sure to have ours, whatever ran on the worker
before. A case that crashes then also spares the worker.
"""

import functools
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import epijax
from epijax.solvers.sweep.outcomes import Outcome, attempt, pack

_MOST_SHARED = 256
_thread = threading.local()


def release() -> str:
    """What must agree between two machines for code to pass from one to the other."""
    return f"epijax {epijax.__version__} on Python {sys.version_info[0]}.{sys.version_info[1]}"


@functools.lru_cache(maxsize=_MOST_SHARED)
def shared(pickled: bytes) -> Any:
    """The same object for the same bytes, since compiled code is cached on identity."""
    return pickle.loads(pickled)


def run_case(job: bytes, clients_release: str, settings: dict[str, str]) -> bytes:
    """The packed outcome of a pickled call, under the client's environment `settings`."""
    if clients_release != release():
        error = f"The worker has {release()}, not {clients_release}. Install the same on both."
        return pack(Outcome(error=error))
    process = getattr(_thread, "process", None)
    if process is None or process.poll() is not None or _thread.settings != settings:
        if process is not None:
            _stop(process)
        process = _thread.process = _start(settings)
        _thread.settings = settings
    try:
        pickle.dump(job, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        error = (
            f"The process that ran the case ended with code {_stop(process)}. It may have run out "
            "of memory: see the worker's log."
        )
        return pack(Outcome(error=error))


def _start(settings: dict[str, str]) -> Any:
    return subprocess.Popen(
        [sys.executable, "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )


def _stop(process: Any) -> int:
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe.close()
    return process.wait()


def serve() -> None:
    """Answer each job on standard input, until the worker goes."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a case reads or prints must stay out of the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            # Even in mid-case, so that a killed worker leaves nothing running.
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer = attempt(functools.partial(_call, jobs.get()))
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()


def _call(job: bytes) -> Any:
    function, arguments = pickle.loads(job)
    return function(**arguments)
