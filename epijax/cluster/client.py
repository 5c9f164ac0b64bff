"""The client's side of a sweep on dask.distributed."""

import functools
import importlib
import io
import itertools
import os
import sys
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager

import cloudpickle
import distributed
import jax

from epijax.cluster.imports import is_users
from epijax.cluster.outcomes import Name, Outcome, explain, unpack
from epijax.cluster.worker import release, run_case, shared
from epijax.core.model import Model, system_of
from epijax.core.system import System
from epijax.support.errors import EpijaxError, RunWarning, warn

_MOST_IN_FLIGHT = 2_000
_SECONDS_A_PAUSE, _SECONDS_BETWEEN_LOOKS = 0.02, 1.0
_LOST = (
    "The scheduler was lost, or cancelled the work. With a folder, finished cases are kept: repeat "
    "the same call or command to go on."
)
_COMPILED = (Model, System, type(jax.jit(abs)))
_CACHED = type(functools.cache(abs))


def run_on_cluster(
    function: Callable[..., object], cases: Mapping[Name, Mapping[str, object]], scheduler: object
) -> Generator[tuple[Name, Outcome], None, None]:
    """Each outcome as it arrives. The scheduler gives a lost worker's cases to another."""
    environment = {
        "JAX_ENABLE_X64": str(int(jax.config.read("jax_enable_x64"))),
        "EPIJAX_XLA_FLAGS": os.environ.get("EPIJAX_XLA_FLAGS", "1"),
    }
    waiting, names, parcels = iter(cases), {}, _Parcels(function)
    with _connected(scheduler) as client, _users_code_by_value():
        arrivals = distributed.as_completed(loop=client.loop, with_results=True, raise_errors=False)
        watch = _Watch(client)

        def submit(count: int) -> None:
            for name in itertools.islice(waiting, count):
                job, key = parcels.job(name, cases[name]), f"epijax-{uuid.uuid4().hex}"
                future = client.submit(run_case, job, release(), environment, key=key)
                names[future] = name
                arrivals.add(future)

        try:
            submit(_MOST_IN_FLIGHT)
            while names:
                while not arrivals.has_ready():
                    watch.pause()
                future, result = next(arrivals)
                yield names.pop(future), _outcome(result)
                future.release()
                submit(1)
        finally:
            # A worker stops a case that nobody wants any more.
            for future in names:
                future.release()


class _Watch:
    """Says so whenever the cases are left without a worker. A queue may yet bring one."""

    def __init__(self, client: distributed.Client) -> None:
        self._client, self._has_workers, self._looked = client, True, time.monotonic()
        self._look("The scheduler has no workers yet, so the cases wait. Start one: `dask worker`.")

    def pause(self) -> None:
        time.sleep(_SECONDS_A_PAUSE)
        if time.monotonic() - self._looked > _SECONDS_BETWEEN_LOOKS:
            self._look(
                "The last worker is gone, so the cases wait for another. Start one with `dask "
                "worker`, or press Ctrl-C: with a folder, finished cases are kept."
            )

    def _look(self, warning: str) -> None:
        try:
            has_workers = bool(self._client.nthreads())
        except (OSError, RuntimeError, AttributeError):  # The last is that of a closed client.
            raise EpijaxError(_LOST) from None
        if self._has_workers and not has_workers:
            warn(warning, category=RunWarning)
        self._has_workers, self._looked = has_workers, time.monotonic()


def _outcome(result: object) -> Outcome:
    """From what `as_completed` gives: a value, a cancellation, or an error's `exc_info`."""
    if isinstance(result, bytes):
        return unpack(result)[1]
    if isinstance(result, tuple | list):
        return Outcome(error=explain(result[1]))
    raise EpijaxError(_LOST)


@contextmanager
def _connected(scheduler: object) -> Iterator[distributed.Client]:
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    example = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise EpijaxError(f"{scheduler!r} is not a scheduler's address or a Client. {example}")
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EpijaxError(f"Cannot reach the scheduler {scheduler} ({error}). {example}") from None
    with client:
        yield client


@contextmanager
def _users_code_by_value() -> Iterator[None]:
    """Send the user's own modules whole, since workers may lack them or hold an older copy."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in already and is_users(name) and getattr(module, "__name__", None) == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Parcels:
    """Pickles calls. Whatever owns compiled code goes as a parcel, which a worker opens once."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        self._made: dict[int, tuple[object, bytes | None]] = {}

    def job(self, name: Name, arguments: Mapping[str, object]) -> bytes:
        try:
            return self._dumps((self._function, dict(arguments)))
        except Exception as error:
            raise EpijaxError(
                f"Case {name!r} cannot be sent to a worker: {error}. Create that object inside the "
                "function instead."
            ) from error

    def _dumps(self, value: object) -> bytes:
        recipe = self._recipe

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, part: object) -> object:
                return recipe(part) or super().reducer_override(part)

        stream = io.BytesIO()
        Pickler(stream).dump(value)
        return stream.getvalue()

    def _recipe(self, part: object) -> object:
        if isinstance(part, Model) and (home := _library_home(part)):
            return _from_library, home
        if isinstance(part, _COMPILED) or part is self._function:
            if id(part) not in self._made:
                # None while it is being made, so that it goes into its own parcel as it is.
                self._made[id(part)] = (part, None)
                self._made[id(part)] = (part, self._dumps(part))
            if parcel := self._made[id(part)][1]:
                return shared, (parcel,)
        if isinstance(part, _CACHED) and is_users(part.__module__):
            # It would go by name, which means nothing on a worker.
            return functools.partial(_cached, **part.cache_parameters()), (part.__wrapped__,)
        return None


def _library_home(model: Model) -> tuple[str, str] | None:
    module = getattr(system_of(model).function, "__module__", None)
    if module is None or is_users(module):
        return None
    return (module, model.name) if getattr(sys.modules[module], model.name, None) is model else None


def _from_library(module: str, name: str) -> Model:
    return getattr(importlib.import_module(module), name)


def _cached(function: Callable[..., object], maxsize: int | None, typed: bool) -> object:
    return functools.lru_cache(maxsize, typed)(function)
