"""What goes to standard output: the result, and nothing else."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from epijax.support.display import Block, Result, blocks_of, jsonable
from epijax.support.errors import EpijaxWarning, RunWarning, WriteError
from epijax.support.files import write_error

_Result = TypeVar("_Result")


@contextmanager
def outputs(
    as_json: bool, report: Path | None, csv: Path | None = None
) -> Iterator[Callable[..., None]]:
    """Yield `show(result, table=result)`, which prints the result and writes the table to `csv`.

    The block writes the `report`, if one is asked for. Any other printing in it, as by a user's
    model file, goes to standard error.
    """
    out = sys.stdout

    def show(result: Result, table: Any = None) -> None:
        text = json.dumps(jsonable(result.to_dict()), allow_nan=False) if as_json else result
        try:
            print(text, file=out, flush=True)
        except OSError as error:
            # Or else Python would try again as it exits, and fail with a traceback.
            with suppress(OSError):
                out.close()
            raise write_error("the results", error) from error
        if csv:
            table = result if table is None else table
            table.to_csv(csv)
            announce(csv)

    with redirect_stdout(sys.stderr):
        yield show
    if report:
        announce(report)


class Several(Result):
    """Results shown as one: in turn as text; in JSON, the first's keys and then the named ones."""

    def __init__(self, first: Result | None = None, /, **named: Result | None) -> None:
        self._first = first
        self._named = {name: result for name, result in named.items() if result is not None}

    def to_dict(self) -> dict[str, Any]:
        own = {} if self._first is None else self._first.to_dict()
        return own | {name: result.to_dict() for name, result in self._named.items()}

    def _blocks(self) -> list[Block]:
        results = (self._first, *self._named.values())
        return [block for result in results if result is not None for block in blocks_of(result)]


@contextmanager
def warnings_in_results(as_json: bool) -> Iterator[None]:
    """For calls whose results print their own warnings: as text, once is enough."""
    with warnings.catch_warnings():
        if not as_json:
            warnings.simplefilter("ignore", EpijaxWarning)
        warnings.simplefilter("always", RunWarning)
        yield


@contextmanager
def stored(work: Callable[[], _Result], path: Path | None, as_json: bool) -> Iterator[_Result]:
    """Yield the result of `work`, which also writes it to `path`.

    If that write fails, the block still shows the result, and the error comes after it.
    """
    try:
        with warnings_in_results(as_json):
            result = work()
    except WriteError as error:
        if error.result is None:
            raise
        try:
            yield cast(_Result, error.result)
        except WriteError as another:
            raise WriteError(f"{error} {another}") from another
        raise
    if path:
        announce(path)
    yield result


def announce(path: Path) -> None:
    print(f"Wrote {path}", file=sys.stderr)
