"""What a case comes to, and how that is kept: as JSON and arrays, in which nothing is code."""

import hashlib
import io
import json
import re
import traceback
import warnings
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

import epijax
from epijax.cluster.definitions import FIRST_RELEASE
from epijax.support.errors import EpijaxError
from epijax.support.files import check_writable, writing

Name = str | int
CaseName = TypeVar("CaseName", contravariant=True)
_LONGEST_STEM = 40


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()
    version: str = field(default_factory=lambda: epijax.__version__)
    """Of the epijax that computed it."""


class Store(Protocol[CaseName]):
    """Where outcomes wait for the next run. `key` is the digest of a case's function and inputs."""

    def find(self, name: CaseName, key: str) -> Outcome | None:
        """The finished outcome of exactly this case, if there is one."""

    def keep(self, name: CaseName, key: str, outcome: Outcome) -> Outcome:
        """Write the outcome, and return what is to stay in memory."""


@dataclass(frozen=True)
class Folder:
    """One `.npz` file for each case. A result that is superseded is set aside, never lost."""

    path: Path

    def find(self, name: Name, key: str) -> Outcome | None:
        stored_key, outcome = self._read(name)
        if outcome and stored_key == key and outcome.error is None:
            return outcome
        if self._file(name).exists():
            check_writable(self._file(name))
        return None

    def keep(self, name: Name, key: str, outcome: Outcome) -> Outcome:
        old = self._read(name)[1]
        with writing(self._file(name), keep_old=old is None or old.error is None) as stream:
            stream.write(pack(outcome, name=name, key=key))
        return outcome

    def _read(self, name: Name) -> tuple[str | None, Outcome | None]:
        """Nothing, if the file is missing or damaged."""
        try:
            packed = self._file(name).read_bytes()
            with zipfile.ZipFile(io.BytesIO(packed)) as archive:
                return (None, None) if archive.testzip() else unpack(packed)
        except Exception:  # A broken archive raises errors of many kinds.
            return None, None

    def _file(self, name: Name) -> Path:
        return self.path / f"{file_stem(name)}.npz"


def file_stem(name: Name) -> str:
    """Readable, and distinct for each name even on a file system that ignores case."""
    readable = re.sub(r"\W+", "_", str(name)).strip("_")[:_LONGEST_STEM]
    return f"{readable or 'case'}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:10]}"


def attempt(call: Callable[[], object]) -> bytes:
    """Run a case, and pack its value or its failure. It is the same on every machine."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for category in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        try:
            value = call()
            messages = tuple(dict.fromkeys(str(warning.message) for warning in caught))
            return pack(Outcome(value, warnings=messages))
        except (Exception, SystemExit) as error:
            return pack(Outcome(error=explain(error)))


def explain(error: BaseException) -> str:
    if isinstance(error, EpijaxError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((f for f in reversed(frames) if "-packages" not in f.filename), None)
    # Not the file's name, which is lost on the way to a worker.
    place = f" (in {frame.name}, line {frame.lineno})" if frame else ""
    return f"{type(error).__name__}: {error}{place}"


def pack(outcome: Outcome, **labels: Name) -> bytes:
    arrays: list[np.ndarray] = []
    header = labels | vars(outcome) | {"value": _encode(outcome.value, arrays)}
    stream = io.BytesIO()
    np.savez(stream, *arrays, header=np.frombuffer(json.dumps(header).encode(), np.uint8))
    return stream.getvalue()


def unpack(packed: bytes) -> tuple[str | None, Outcome]:
    """The key, if it was packed with one, and the outcome."""
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].tobytes())
        value = _decode(header["value"], arrays)
    version = header.get("version", FIRST_RELEASE)
    return header.get("key"), Outcome(value, header["error"], tuple(header["warnings"]), version)


def _encode(value: object, arrays: list[np.ndarray]) -> object:
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping):
        return {"dict": [[_encode(part, arrays) for part in item] for item in value.items()]}
    if isinstance(value, list | tuple):
        entries = [_encode(entry, arrays) for entry in value]
        return entries if isinstance(value, list) else {"tuple": entries}
    if isinstance(value, str):
        return str(value)
    # A table or a masked array would lose its labels or its mask.
    is_array = type(value) is np.ndarray or type(value).__name__ == "ArrayImpl"
    if (is_array or isinstance(value, np.generic | complex)) and _is_kept(np.asarray(value).dtype):
        arrays.append(np.asarray(value))
        return {"array": f"arr_{len(arrays) - 1}"}
    raise EpijaxError(
        f"The result holds a {type(value).__name__}, which is not plain data. Return numbers, "
        "text, arrays of them, lists and dicts; most results have .to_dict()."
    )


def _is_kept(dtype: np.dtype) -> bool:
    """Whether an .npz file can hold it. Types such as bfloat16 would come back as raw bytes."""
    return not dtype.hasobject and (dtype.names is not None or np.dtype(dtype.str) == dtype)


def _decode(value: object, arrays: Mapping[str, np.ndarray]) -> Any:
    match value:
        case {"dict": items}:
            return {_decode(key, arrays): _decode(entry, arrays) for key, entry in items}
        case {"tuple": entries}:
            return tuple(_decode(entries, arrays))
        case {"array": name}:
            return arrays[name][()]
        case list():
            return [_decode(entry, arrays) for entry in value]
    return value
