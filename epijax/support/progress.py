"""Progress of long work, on standard error."""

import functools
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

_SECONDS_BETWEEN_LOG_LINES = 10.0
_QUIET_SECONDS = 2.0
_P = ParamSpec("_P")
_R = TypeVar("_R")
_is_shown = ContextVar("is_shown", default=True)


def takes_progress(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make the keyword `progress=False` hide every bar within the call, however deep."""

    @functools.wraps(function)
    def call(*args: _P.args, **options: _P.kwargs) -> _R:
        token = _is_shown.set(_is_shown.get() and bool(options.get("progress", True)))
        try:
            return function(*args, **options)
        finally:
            _is_shown.reset(token)

    return call


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield `advance(count)`. A bar where one can be drawn, and else a line now and then."""
    if not (_is_shown.get() and total):
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, markup=False)
    if console.is_jupyter:
        can_redraw = importlib.util.find_spec("ipywidgets") is not None
    else:
        can_redraw = console.is_terminal and not console.is_dumb_terminal
    if not can_redraw:
        yield _log_lines(label, total)
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count: bar.advance(task, count)


def with_progress(starts: range, label: str) -> Iterator[int]:
    """`starts`, with a bar once the work after the first, which compiles, has proved slow."""
    with ExitStack() as stack:
        advance, began = None, None
        for start in starts:
            yield start
            began = began or time.monotonic()
            done = min(start + starts.step, starts.stop)
            if advance is not None:
                advance(done - start)
            elif time.monotonic() - began > _QUIET_SECONDS:
                advance = stack.enter_context(progress_bar(label, starts.stop))
                advance(done)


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
