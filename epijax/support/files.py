"""Writing outputs so that a failure never leaves half a file or harms the old one."""

import csv
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from epijax.support.errors import EpijaxError, brief

_reserved: set[Path] = set()
"""The outputs of the command that is running."""


def as_path(path: object) -> Path:
    """A user's path, with `~` for the home folder, which no shell expands inside Python."""
    if not isinstance(path, str | os.PathLike):
        raise EpijaxError(f"Expected a path, as text or a pathlib.Path, not {brief(path)}.")
    # Unlike Path.expanduser, this leaves alone a name such as ~cases.csv.
    return Path(os.path.expanduser(path))


@contextmanager
def reserving_outputs() -> Iterator[None]:
    try:
        yield
    finally:
        _reserved.clear()


def reserve_output(path: Path) -> None:
    check_writable(path)
    if path.resolve() in _reserved:
        raise EpijaxError(f"Two outputs would be written to {path}. Give each its own name.")
    _reserved.add(path.resolve())


def protect_input(path: str | Path) -> None:
    """Refuse to go on if a file that is about to be read would later be written over."""
    if _reserved and as_path(path).resolve() in _reserved:
        raise EpijaxError(f"{path} is the file being read. Write to another path.")


def check_writable(path: str | Path) -> None:
    """Refuse a path that cannot be written, before any long work is spent on its contents."""
    target = as_path(path)
    if target.is_dir():
        raise EpijaxError(f"Cannot write {target}: it is a folder. Give a file name.")
    folder = next(parent for parent in target.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise EpijaxError(
            f"Cannot write {target}: {folder} is not a writable folder. Choose another."
        )


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A scratch path that replaces `path` if the block ends well."""
    check_writable(path)
    target = as_path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise EpijaxError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: str | Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table in which no user's text can run as a spreadsheet formula."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell
