"""The one writer of outputs: a failure never leaves half a file, and never harms the old one."""

import codecs
import csv
import errno
import os
import stat
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from epijax.support.errors import EpijaxError, WriteError, brief

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
"""How every saved fit begins."""
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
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
    """Outputs that are reserved in the block are released at its end."""
    before = set(_reserved)
    try:
        yield
    finally:
        _reserved.intersection_update(before)


def reserve_output(path: Path, *, is_fit: bool = False) -> None:
    check_writable(path, is_fit=is_fit)
    if is_stream(path):
        return
    if path.resolve() in _reserved:
        raise EpijaxError(f"Two outputs would be written to {path}. Give each its own name.")
    _reserved.add(path.resolve())


def protect_input(path: str | Path) -> None:
    """Refuse to go on if a file that is about to be read would later be written over."""
    if _reserved and as_path(path).resolve() in _reserved:
        raise EpijaxError(f"{path} is the file being read. Write to another path.")


def is_stream(path: Path) -> bool:
    """Whether it is a pipe, a device or our own output: written through, and never replaced."""
    if not os.path.exists(path) or path.is_dir():
        return False
    return not path.is_file() or _own_output(path) is not None


def check_writable(path: str | Path, *, is_fit: bool = False) -> None:
    """Refuse a path that cannot be written, before any long work is spent on its contents.

    Only a fit replaces a saved fit. `inference.fits.replacing` says which.
    """
    target = as_path(path)
    with _explaining_failure(target):
        if target.is_dir():
            raise WriteError(f"Cannot write {target}: it is a folder. Give a file name.")
        with suppress(FileNotFoundError, NotADirectoryError):
            # The mode too, since the superuser has access to everything.
            if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
                raise WriteError(
                    f"Cannot write {target}: it is read-only. Change its mode, or choose another."
                )
        if is_stream(target):
            return
        folder = next(parent for parent in target.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise WriteError(
                f"Cannot write {target}: {folder} is not a writable folder. Choose another."
            )
        if not is_fit and begins_with(target, HDF5_SIGNATURE):
            raise WriteError(
                f"Cannot write {target}: it is a saved fit, or another netCDF file, and would be "
                "lost. Delete it, or choose another name."
            )


def begins_with(path: Path, signature: bytes) -> bool:
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(len(signature)) == signature
    return False


def write_error(destination: object, error: OSError) -> WriteError:
    is_full = error.errno in _NO_ROOM
    remedy = "Make room, or choose another disk." if is_full else "Choose another path."
    return WriteError(f"Cannot write {destination}: {error.strerror or error}. {remedy}")


@contextmanager
def _explaining_failure(destination: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_error(destination, error) from error


@contextmanager
def holding(result: object) -> Iterator[None]:
    """If the block fails to write, its error carries `result`, so that the work is not lost."""
    try:
        yield
    except (EpijaxError, MemoryError) as error:
        is_explained = isinstance(error, EpijaxError)
        failure = WriteError(error if is_explained else "There is too little memory to save it.")
        failure.result = result
        raise failure from error


@contextmanager
def writing(
    path: str | Path, *, is_fit: bool = False, keep_old: bool = False
) -> Iterator[BinaryIO]:
    """A stream whose bytes replace the file at `path`, whole and on disk, if the block ends well.

    The file keeps its mode and owner, and a symbolic link keeps pointing to it. With `keep_old`,
    what it held is set aside.
    """
    path = as_path(path)
    check_writable(path, is_fit=is_fit)
    with _explaining_failure(path):
        if is_stream(path):
            own = _own_output(path)
            with open(path if own is None else os.dup(own), "wb") as stream:
                yield stream
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with scratch.open("xb") as stream:
                _copy_access(target, scratch)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if keep_old:
                set_aside(target)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
        _sync_folder(target.parent)


def set_aside(path: Path) -> None:
    """Rename a stored result to `.outdated`, so that it is neither lost nor taken for current."""
    if path.is_file():
        check_writable(path, is_fit=True)
        with _explaining_failure(outdated := path.with_suffix(".outdated")):
            path.replace(outdated)


def write_text(path: str | Path, text: str) -> None:
    with writing(path) as stream:
        stream.write(text.encode("utf-8"))


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table in which no user's text can run as a spreadsheet formula."""
    with writing(path) as stream:
        writer = csv.writer(codecs.getwriter("utf-8")(stream))
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula else cell


def _own_output(path: Path) -> int | None:
    """The descriptor behind a path such as /dev/stdout, which may lead to an ordinary file."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _copy_access(old: Path, new: Path) -> None:
    if not old.exists():
        return
    status = old.stat()
    # Each in turn: only the superuser may give a file away, and some disks have no modes at all.
    for owner in ((-1, status.st_gid), (status.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, *owner)
    with suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))


def _sync_folder(folder: Path) -> None:
    """Make a renaming outlast a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
