"""A digest of a function or its arguments: the same in every process, and new after any change."""

import builtins
import copyreg
import functools
import hashlib
import importlib
import os
import pickle
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from epijax.cluster.definitions import Described, definition, library_release
from epijax.cluster.imports import (
    imported,
    is_users,
    is_users_folder,
    names_in,
    names_reached,
    specs_loaded,
)
from epijax.core.model import Model

# Bookkeeping that differs between two runs of the same code.
_INCIDENTAL = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_INCIDENTAL |= {"__dataclass_fields__", "__dataclass_params__", "__annotations__", "__module__"}
# These reach code or values by a name that is known only when they run.
_LOOKUPS = {"eval": eval, "exec": exec, "globals": globals, "__import__": __import__}
_LOOKUPS |= {"import_module": importlib.import_module}
_LOOKUP_ATTRIBUTES = {"import_module", "__subclasses__"}

_as_imported: dict[Path, tuple[object, bytes]] = {}
"""The spec of each loaded file that a sweep has met, and the digest of the text that it ran."""


class Digests:
    """`digests(value)` covers all that the value reaches.

    The user's functions count by their code and the globals that they name, libraries by their
    version, and a path by the contents of its file too. epijax's own version does not count.
    Nothing may change between calls.
    """

    def __init__(self) -> None:
        self.opaque: set[str] = set()
        """Types whose contents could not be read. They get a digest that never matches."""
        self.lookups: set[str] = set()
        """Functions such as `eval`, which reach what no digest can follow."""
        self.edited: set[Path] = set()
        """Files that have changed since this process imported them."""
        self.epijax_uses = 0
        """Grows during each call whose value reaches epijax."""
        self._known: dict[int, tuple[object, str, bool, tuple[str, ...]]] = {}
        self._met: list[str] = []
        self._stamps: dict[str, object] = {}
        self._changed: set[str] = set()
        self._open: dict[int, int] = {}
        self._cycles = 0
        self._file = functools.cache(self._first_digest)
        self._sources: dict[str, list[Path]] = {}
        self._imported = functools.cache(imported)

    def __call__(self, value: object) -> str:
        if value is None or type(value) in (bool, int, float, complex):
            return repr(value)
        if id(value) in self._known:
            _, known, uses_epijax, files = self._known[id(value)]
            self._met += files
            self.epijax_uses += uses_epijax
            return known
        if id(value) in self._open:
            self._cycles += 1
            return f"{len(self._open) - self._open[id(value)]} levels up"
        self._open[id(value)], cycles, uses = len(self._open), self._cycles, self.epijax_uses
        self.epijax_uses += _is_from_epijax(value)
        met = len(self._met)
        counted = definition(value) if type(value) is Model else value
        if not isinstance(counted, Described):
            counted = Described(type(value).__qualname__, self._parts(value))
        digest = hashlib.sha256(counted.kind.encode())
        for part in counted.parts:
            digest.update(hashlib.sha256(part).digest() if type(part) is bytes else b"")
            digest.update(b"," if type(part) is bytes else f"{self(part)},".encode())
        del self._open[id(value)]
        # Inside a cycle, a digest depends on where the cycle was entered.
        if cycles == self._cycles:
            files = tuple(set(self._met[met:]))
            self._known[id(value)] = (value, digest.hexdigest(), self.epijax_uses > uses, files)
        return digest.hexdigest()

    def take_files(self) -> tuple[str, ...]:
        """The files that were reached since the last call, less those that Python imports once."""
        met, self._met = set(self._met), []
        if met:
            met -= {str(file) for files in self._sources.values() for file in files}
        return tuple(sorted(met))

    def has_changed(self, file: str) -> bool:
        """Whether a file has been seen to differ from what was digested."""
        if file not in self._changed and (stamp := _stamp(file)) != self._stamps[file]:
            self._stamps[file] = stamp
            if _file_digest(file) != self._file(file):
                self._changed.add(file)
        return file in self._changed

    def _first_digest(self, text: str) -> bytes:
        if (stamp := _stamp(text)) is None:
            return b""
        self._stamps[text] = stamp
        return _file_digest(text)

    def _contents(self, text: str) -> bytes:
        if digest := self._file(text):
            self._met.append(text)
        return digest

    def note_imports(self) -> None:
        """Call it once the cases have run, since they import files as those were when digested."""
        for package in self._sources:
            self._note_import(package)

    def _note_import(self, package: str) -> None:
        loaded = specs_loaded(package)
        for file in loaded.keys() & self._sources[package]:
            now = self._file(str(file))
            if file not in _as_imported or _as_imported[file][0] is not loaded[file]:
                _as_imported[file] = loaded[file], now
            elif _as_imported[file][1] != now:
                self.edited.add(file)

    def _source_parts(self, packages: Mapping[str, list[Path]]) -> Iterator[object]:
        for package, files in packages.items():
            if files and package not in self._sources:
                self._sources[package] = files
                self._note_import(package)
            yield from files
            # Python runs the old text, whose results must not pass for those of the new.
            yield from (_as_imported[file][1] for file in files if file in self.edited)

    def _parts(self, value: Any) -> Iterator[object]:
        yield from filter(None, map(self._contents, _texts_in(value)))
        if isinstance(value, str | os.PathLike):
            text = str(os.fspath(value))
            yield from (text.encode(errors="surrogatepass"), self._contents(text))
        elif isinstance(value, bytes | bytearray):
            yield bytes(value)
        elif type(value) in (list, tuple):
            yield from value
        elif type(value) is dict or type(value).__name__ == "mappingproxy":
            yield from value.items()
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self, value))
        elif type(value) is np.ndarray or type(value).__name__ == "ArrayImpl":
            yield from _array_parts(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_exceptiontable, value.co_consts)
            yield repr((value.co_names, value.co_varnames, value.co_argcount)).encode()
        elif isinstance(value, FunctionType):
            yield from self._function_parts(value)
        elif isinstance(value, ModuleType):
            yield _module_part(value)
        elif isinstance(value, type):
            yield from _class_parts(value)
        else:
            yield from self._object_parts(value)

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        code, module = function.__code__, function.__globals__.get("__name__")
        is_own = is_users(module)
        if is_own or "<locals>" in code.co_qualname:
            yield from (function.__defaults__, function.__kwdefaults__)
            for cell in function.__closure__ or ():
                try:
                    yield cell.cell_contents
                except ValueError:
                    yield None
        if not is_own:
            yield from (code.co_qualname.encode(), library_release(module))
            return
        yield from (code, vars(function))
        self.lookups |= _LOOKUP_ATTRIBUTES.intersection(names_in(code))
        for is_import, name in names_reached(function):
            if is_import:
                packages = self._imported(name)
                self.epijax_uses += "epijax" in packages
                yield list(self._source_parts(packages))
            else:
                found = function.__globals__.get(name, vars(builtins).get(name))
                self.lookups |= {key for key, lookup in _LOOKUPS.items() if lookup is found}
                yield function.__globals__.get(name)

    def _object_parts(self, value: object) -> Iterator[object]:
        if isinstance(value, property):
            yield value.fget
        elif isinstance(value, functools.cached_property):
            yield value.func
        elif type(value).__name__ in ("Jaxpr", "member_descriptor"):
            yield str(value).encode()
        elif hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):
            # Decorators such as jax.jit and functools.cache.
            yield value.__wrapped__
        else:
            try:
                reducer = copyreg.dispatch_table.get(type(value))
                recipe = reducer(value) if reducer else value.__reduce_ex__(4)
                if isinstance(recipe, str):
                    # This raises if the name does not lead back to it, as with np.frompyfunc.
                    pickle.dumps(value)
            except Exception:
                self.opaque.add(type(value).__name__)
                recipe = (os.urandom(16),)
            for part in (recipe,) if isinstance(recipe, str) else recipe:
                yield list(part) if isinstance(part, Iterator) else _without_caches(part, value)


def _array_parts(value: object) -> Iterator[object]:
    array = np.asarray(value)
    yield repr((array.dtype, array.shape)).encode()
    yield array.tolist() if array.dtype.hasobject else array.tobytes()


def _texts_in(value: Any) -> Iterable[str]:
    """The entries of an array of text, which the walk meets only as bytes. Any may be a path."""
    dtype = getattr(value, "dtype", None) if hasattr(type(value), "tolist") else None
    if getattr(dtype, "kind", None) not in ("U", "T") and getattr(dtype, "type", None) is not str:
        return []
    return [] if isinstance(value, str) else sorted(set(map(str, np.ravel(value).tolist())))


def _module_part(module: ModuleType) -> object:
    if not is_users(module.__name__) and not is_users_folder(module):
        return library_release(module.__name__)
    return {k: v for k, v in vars(module).items() if not k.startswith("__") or k == "__getattr__"}


def _is_from_epijax(value: object) -> bool:
    if isinstance(value, ModuleType):
        module = value.__name__
    else:
        module = (value if isinstance(value, FunctionType | type) else type(value)).__module__
    return str(module).partition(".")[0] == "epijax"


def _class_parts(kind: type) -> Iterator[object]:
    yield kind.__qualname__.encode()
    if is_users(kind.__module__):
        yield from (kind.__bases__, {k: v for k, v in vars(kind).items() if k not in _INCIDENTAL})
        if is_users(type(kind).__module__):
            yield type(kind)
    else:
        yield library_release(kind.__module__)


def _without_caches(state: object, owner: object) -> object:
    if not isinstance(state, Mapping):
        return state
    return {
        key: entry
        for key, entry in state.items()
        if not isinstance(getattr(type(owner), str(key), None), functools.cached_property)
    }


def _path_in(text: str) -> str:
    """The file that the text names, as a path or as `file.py:name`."""
    path = text.rpartition(":")[0] if ".py:" in text else text
    return os.path.expanduser(path) if path.startswith("~/") else path


def _stamp(text: str) -> tuple[int, ...] | None:
    """What any write to the file changes, and is cheaper to look at than its contents."""
    try:
        found = os.stat(_path_in(text))
    except (OSError, ValueError):
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _file_digest(text: str) -> bytes:
    """Of the file that the text names; empty if there is none."""
    path = _path_in(text)
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return b""
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
