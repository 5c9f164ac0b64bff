"""`ej.sweep`: one function over many cases, in this process or on a cluster."""

import functools
import importlib.util
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import epijax
from epijax.cluster.identity import Digests
from epijax.cluster.outcomes import Folder, Name, Outcome, Store, attempt, unpack
from epijax.cluster.sharing import SharedArguments
from epijax.support.display import Block, Table, Tabular, jsonable, pd
from epijax.support.errors import EpijaxError, brief, some, unknown_name, warn
from epijax.support.files import as_path, check_writable
from epijax.support.progress import progress_bar, takes_progress
from epijax.support.types import Frame

if TYPE_CHECKING:
    from distributed import Client

MAX_CASES = 1_000_000
_ROWS_SHOWN = 20
_NO_KEY = "of inputs that changed"

Cases = Mapping[Name, Mapping[str, object]]
Arrivals = Generator[tuple[Name, Outcome], None, None]


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Tabular):
    """`sweep[name]` is a case's result, and raises if the case failed."""

    results: dict[Name, Any]
    failures: dict[Name, str]
    warnings: tuple[str, ...]
    """Each begins with the name of its case, but for one on cases from another epijax."""
    reused: tuple[Name, ...]
    """The cases that were read from the folder."""

    def __getitem__(self, name: Name) -> Any:
        if name in self.failures:
            raise EpijaxError(f"{name!r} failed: {self.failures[name]}")
        if name not in self.results:
            raise EpijaxError(unknown_name("name", name, map(str, self.results)))
        return self.results[name]

    # Without this, Python would iterate by asking for cases 0, 1, 2 and so on.
    __iter__ = None
    _most_warnings = _ROWS_SHOWN

    def to_frame(self) -> Frame:
        """A row for each finished case, and a column for each key of its result."""
        rows = [v if isinstance(v, dict) else {"result": v} for v in self.results.values()]
        return pd.DataFrame(rows, pd.Index(list(self.results), name="case"))

    def to_dict(self) -> dict[str, Any]:
        return jsonable(vars(self))

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [
            f"{len(self.results)} of {len(self.results) + len(self.failures)} finished, of which "
            f"{len(self.reused)} in an earlier run."
        ]
        if rows := [(str(name), text) for name, text in self.failures.items()]:
            blocks.append(Table("Failures", ("name", "message"), rows[:_ROWS_SHOWN]))
        if max(len(rows), len(self.warnings)) > _ROWS_SHOWN:
            blocks.append("Only the first are shown: see `failures` and `warnings`.")
        return blocks


@takes_progress
def sweep(
    function: Callable[..., object],
    cases: Mapping[Any, Mapping[str, object]] | Iterable[Mapping[str, object]],
    *,
    scheduler: "str | Client | None" = None,
    folder: str | Path | None = None,
    progress: bool = True,
) -> Sweep:
    """Call `function(**arguments)` for each case, here or on a dask `scheduler`, alike.

    `cases` is a dict from names to arguments, or a list, named by position. The function returns
    plain data and arrays, and takes any seed as an argument. A case that fails is recorded, and the
    rest go on. With a `folder`, each result is written as it arrives, and a later call skips a
    finished case unless its arguments or the function have changed. It warns if such a case uses
    epijax and was computed by another version.
    """
    if not callable(function):
        raise EpijaxError(f"Expected a function to call for each case, not {brief(function)}.")
    named = _named(cases)
    store = None if folder is None else Folder(as_path(folder))
    if store:
        check_writable(store.path / "case.npz")
    result, on_versions = run_cases(function, named, scheduler, store, "Cases")
    for name, text in list(result.failures.items())[:1]:
        warn(f"{len(result.failures)} of {len(named)} failed. The first is {name!r}: {text}")
    if result.warnings:
        warn(f"Warning 1 of {len(result.warnings)} is from {result.warnings[0]}")
    warn(*on_versions)
    return replace(result, warnings=(*on_versions, *result.warnings))


def run_cases(
    function: Callable[..., object],
    cases: Mapping[Any, Mapping[str, object]],
    scheduler: object,
    store: Store | None,
    label: str,
) -> tuple[Sweep, tuple[str, ...]]:
    """The sweep, and a warning if it reuses what another version of epijax computed."""
    run = _runner(scheduler)
    digests = Digests()
    keys, using_epijax, files = _keys(function, cases, digests) if store else ({}, set(), {})
    done = {name: found for name in keys if store and (found := store.find(name, keys[name]))}
    reused = tuple(done)
    if left := {name: arguments for name, arguments in cases.items() if name not in done}:
        with progress_bar(label, len(left)) as advance, closing(run(function, left)) as arrivals:
            try:
                for name, outcome in arrivals:
                    # Regions are read before any is fitted, so a later edit does not reach them.
                    watched = files[name] if isinstance(store, Folder) else ()
                    if changed := next(filter(digests.has_changed, watched), None):
                        keys[name] = _NO_KEY
                        outcome = replace(outcome, warnings=(_edited(changed), *outcome.warnings))
                    done[name] = store.keep(name, keys[name], outcome) if store else outcome
                    advance(1)
            finally:
                digests.note_imports()
    if reused and digests.lookups:
        warn(
            f"Cases were reused, but their code calls {min(digests.lookups)}, and a change to what "
            "that finds goes unnoticed. Pass it as an argument, or give a new folder after an edit."
        )
    result = Sweep(
        results={name: done[name].value for name in cases if done[name].error is None},
        failures={name: error for name in cases if (error := done[name].error) is not None},
        warnings=tuple(f"{name}: {text}" for name in cases for text in done[name].warnings),
        reused=reused,
    )
    return result, _version_warnings({n: done[n].version for n in reused if n in using_epijax})


def _edited(file: str) -> str:
    return (
        f"{file} changed while the sweep ran, so cases may have read different contents. This "
        "result will not be reused: repeat the call, and leave the file as it is until the end."
    )


def _version_warnings(versions: Mapping[Name, str]) -> tuple[str, ...]:
    others = {name: found for name, found in versions.items() if found != epijax.__version__}
    if not others:
        return ()
    return (
        f"Reused from epijax {some(sorted(set(others.values())))}, while this is "
        f"{epijax.__version__}: {some([repr(name) for name in others])}. Some results have been "
        "corrected between versions: see docs/upgrading.md. To recompute, give a new folder, or "
        "delete the files of these from this one.",
    )


def _runner(scheduler: object) -> Callable[..., Arrivals]:
    if scheduler is None:
        return _run_here
    if importlib.util.find_spec("distributed") is None:
        raise EpijaxError(
            "A scheduler needs dask.distributed. Run `pip install 'epijax[cluster]'`, or give no "
            "scheduler to run in this process."
        )
    from epijax.cluster.client import run_on_cluster

    return functools.partial(run_on_cluster, scheduler=scheduler)


def _run_here(function: Callable[..., object], cases: Cases) -> Arrivals:
    shared = SharedArguments(cases.values())
    for count, (name, arguments) in enumerate(cases.items(), 1):
        yield name, unpack(attempt(functools.partial(function, **arguments)))[1]
        # Not after every case, since the arguments may be large.
        if count in (1, len(cases)):
            shared.warn_if_changed()


def _keys(
    function: Callable[..., object], cases: Cases, digests: Digests
) -> tuple[dict[Name, str], set[Name], dict[Name, tuple[str, ...]]]:
    """Each case's key, the cases that reach epijax, and the files that each case reaches."""
    import jax

    common = digests((function, jax.config.read("jax_enable_x64")))
    function_uses_epijax = digests.epijax_uses > 0
    common_files = digests.take_files()
    keys, using_epijax, files = {}, set(), {}
    for name, case in cases.items():
        before = digests.epijax_uses
        keys[name] = digests((common, sorted(case.items())))
        files[name] = common_files + digests.take_files()
        if function_uses_epijax or digests.epijax_uses > before:
            using_epijax.add(name)
    if digests.opaque:
        warn(
            f"There is no telling whether a {min(digests.opaque)} has changed, so cases that use "
            "one are never skipped. Create it inside the function."
        )
    if digests.edited:
        warn(
            f"{min(digests.edited)} has changed since it was imported, and Python still runs the "
            "old code. Restart Python, or use importlib.reload."
        )
    return keys, using_epijax, files


def _named(cases: object) -> Cases:
    example = "such as {'low': {'beta': 0.2}, 'high': {'beta': 0.4}}"
    if isinstance(cases, str) or not isinstance(cases, Iterable):
        raise EpijaxError(f"`cases` must be a list or a dict of keyword arguments, {example}.")
    named = {}
    for name, arguments in cases.items() if isinstance(cases, Mapping) else enumerate(cases):
        if not isinstance(name, str | int):
            raise EpijaxError(f"A case's name must be text or a Python int, not {brief(name)}.")
        if not isinstance(arguments, Mapping) or not all(isinstance(k, str) for k in arguments):
            raise EpijaxError(f"Case {name!r} must be a dict of keyword arguments, {example}.")
        named[name] = arguments
        if len(named) > MAX_CASES:
            raise EpijaxError(f"There are over {MAX_CASES:,} cases. Do more in each, by jax.vmap.")
    return named
