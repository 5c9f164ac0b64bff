"""What goes to standard output: the result, and nothing else."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any


@contextmanager
def result_printer(as_json: bool) -> Iterator[Callable[[Any], None]]:
    """Yield `show(result)`, which prints the result or its `to_dict()`.

    Any other printing in the block, as by a user's model file, goes to standard error.
    """
    from epijax.core.display import jsonable

    out = sys.stdout

    def show(result: Any) -> None:
        text = json.dumps(jsonable(result.to_dict()), allow_nan=False) if as_json else result
        print(text, file=out, flush=True)

    with redirect_stdout(sys.stderr):
        yield show


def announce(path: Path) -> None:
    print(f"Wrote {path}", file=sys.stderr)
