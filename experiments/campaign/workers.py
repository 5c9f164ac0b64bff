"""Examines seeds in child processes, which are replaced as they age, hang or die."""

import gc
import itertools
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Collection, Iterable, Iterator
from multiprocessing.connection import Connection, wait

from .verdicts import CRASHED

_MODELS_EACH = 40
"""Compiled code is never given back, so a process is replaced after this many models."""
_NO_HOISTING = "--xla_disable_hlo_passes=while-loop-invariant-code-motion"
_ONE_MODULE = "--xla_cpu_parallel_codegen_split_count=1"


def compile_quickly(level: int = 0) -> None:
    """Set the environment for processes that have yet to import JAX."""
    os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
    ours = f"--xla_backend_optimization_level={level} {_NO_HOISTING} {_ONE_MODULE}"
    flags = f"{os.environ.get('XLA_FLAGS', '')} {ours}".strip()
    # XLA aborts on a flag that it does not know, and its newer versions lack this one.
    both = f"{flags} --xla_cpu_use_fusion_emitters=false"
    probe = [sys.executable, "-c", "import jax; jax.devices()"]
    ran = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": both}, capture_output=True)
    os.environ["XLA_FLAGS"] = flags if ran.returncode else both


def _serve(connection: Connection, also: Collection[str] | None) -> None:
    from .examine import examine

    gc.set_threshold(200_000)  # tracing makes objects that live on, and collections walk them all
    while True:
        connection.send(examine(connection.recv(), also))


class _Worker:
    def __init__(self, also: Collection[str] | None) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, also), daemon=True)
        self.process.start()
        theirs.close()
        self.count = 0

    def begin(self, seed: int, patience: float) -> "_Worker":
        self.seed, self.deadline, self.count = seed, time.monotonic() + patience, self.count + 1
        self.connection.send(seed)
        return self

    def finish(self) -> dict:
        """The record, or that of a crash if there is none to read."""
        reason = "It ran out of time."
        if self.connection.poll():
            try:
                record = self.connection.recv()
            except (EOFError, OSError):
                reason = "The process died."
            else:
                if self.count == _MODELS_EACH:
                    self.stop()
                return record
        self.stop()
        failure = {"checks": {"process": CRASHED}, "reasons": {"process": reason}}
        return {"seed": self.seed, "verdict": CRASHED, "kinds": [], **failure, "seconds": {}}

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def records(
    seeds: Iterable[int], processes: int, patience: float, also: Collection[str] | None = None
) -> Iterator[dict]:
    """A record for each seed, as they finish. A model has `patience` seconds."""
    waiting = iter(seeds)
    busy = [_Worker(also).begin(seed, patience) for seed in itertools.islice(waiting, processes)]
    try:
        while busy:
            ready = wait([worker.connection for worker in busy], timeout=1.0)
            for worker in list(busy):
                if worker.connection in ready or time.monotonic() > worker.deadline:
                    yield worker.finish()
                    busy.remove(worker)
                    if (seed := next(waiting, None)) is None:
                        worker.stop()
                    else:
                        worker = _Worker(also) if worker.connection.closed else worker
                        busy.append(worker.begin(seed, patience))
    finally:
        for worker in busy:
            worker.stop()
