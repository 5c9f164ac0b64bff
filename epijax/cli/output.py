"""What goes to standard output: the result, and nothing else."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from epijax.support.errors import EpijaxWarning


@contextmanager
def result_printer(as_json: bool) -> Iterator[Callable[[Any], None]]:
    """Yield `show(result)`, which prints the result or its `to_dict()`.

    Any other printing in the block, as by a user's model file, goes to standard error.
    """
    from epijax.support.display import jsonable

    out = sys.stdout

    def show(result: Any) -> None:
        text = json.dumps(jsonable(result.to_dict()), allow_nan=False) if as_json else result
        print(text, file=out, flush=True)

    with redirect_stdout(sys.stderr):
        yield show


class Several:
    """Results shown as one: in turn as text; in JSON, the first's keys and then the named ones."""

    def __init__(self, first: Any = None, /, **named: Any) -> None:
        self._first = first
        self._named = {name: result for name, result in named.items() if result is not None}

    def to_dict(self) -> dict[str, Any]:
        own = {} if self._first is None else self._first.to_dict()
        return own | {name: result.to_dict() for name, result in self._named.items()}

    def _blocks(self) -> list[Any]:
        results = filter(lambda result: result is not None, (self._first, *self._named.values()))
        return [block for result in results for block in result._blocks()]

    def __str__(self) -> str:
        from epijax.support.display import as_text

        return as_text(self._blocks())


@contextmanager
def warnings_in_results(as_json: bool) -> Iterator[None]:
    """For calls whose results print their own warnings: as text, once is enough."""
    with warnings.catch_warnings():
        if not as_json:
            warnings.simplefilter("ignore", EpijaxWarning)
        yield


def announce(path: Path) -> None:
    print(f"Wrote {path}", file=sys.stderr)


def write_table(path: Path | None, result: Any) -> None:
    if path:
        result.to_csv(path)
        announce(path)
