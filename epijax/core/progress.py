"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LOG_LINES = 10.0


@contextmanager
def progress_bar(label: str, total: int, *, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Yield `advance(count)`. A terminal or notebook gets a bar; a log gets a line now and then."""
    if not show:
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, markup=False)
    if not (console.is_terminal or console.is_jupyter):
        yield _log_lines(label, total)
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count: bar.advance(task, count)


def _log_lines(label: str, total: int) -> Callable[[int], None]:
    done, last_line = 0, time.monotonic()
    print(f"{label} ...", file=sys.stderr)

    def advance(count: int) -> None:
        nonlocal done, last_line
        done += count
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LOG_LINES:
            last_line = time.monotonic()
            print(f"{label}: {done} of {total}", file=sys.stderr)

    return advance
