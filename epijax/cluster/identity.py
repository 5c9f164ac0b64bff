"""A digest of a function or its arguments: the same in every process, and new after any change."""

import copyreg
import dis
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from epijax.cluster.definitions import Described, definition, library_release
from epijax.core.model import Model

_LIBRARIES = tuple(
    os.path.join(folder, "")
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    )
)
# Bookkeeping that differs between two runs of the same code.
_INCIDENTAL = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_INCIDENTAL |= {"__dataclass_fields__", "__dataclass_params__", "__annotations__", "__module__"}


def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own Python code, rather than an installed library."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    return _is_users_file(getattr(module, "__dict__", {}).get("__file__"))


def _is_users_file(file: object) -> bool:
    if not isinstance(file, str):
        return False
    return file.endswith(".py") and not file.startswith(_LIBRARIES) and "-packages" not in file


class Digests:
    """`digests(value)` covers all that the value reaches.

    The user's functions count by their code and the globals that they name, libraries by their
    version, and a path by the contents of its file too. Nothing may change between calls.
    """

    def __init__(self) -> None:
        self.opaque: set[str] = set()
        """Types whose contents could not be read. They get a digest that never matches."""
        self._known: dict[int, tuple[object, str]] = {}
        self._open: dict[int, int] = {}
        self._cycles = 0
        self._file = functools.cache(_file_digest)

    def __call__(self, value: object) -> str:
        if value is None or type(value) in (bool, int, float, complex):
            return repr(value)
        if id(value) in self._known:
            return self._known[id(value)][1]
        if id(value) in self._open:
            self._cycles += 1
            return f"{len(self._open) - self._open[id(value)]} levels up"
        self._open[id(value)], cycles = len(self._open), self._cycles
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
            self._known[id(value)] = (value, digest.hexdigest())
        return digest.hexdigest()

    def _parts(self, value: Any) -> Iterator[object]:
        if isinstance(value, str | os.PathLike):
            text = str(os.fspath(value))
            yield from (text.encode(errors="surrogatepass"), self._file(text))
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
            yield from _function_parts(value)
        elif isinstance(value, ModuleType):
            members = {k: v for k, v in vars(value).items() if not k.startswith("__")}
            yield members if is_users(value.__name__) else library_release(value.__name__)
        elif isinstance(value, type):
            yield from _class_parts(value)
        else:
            yield from self._object_parts(value)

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
            except Exception:
                self.opaque.add(type(value).__name__)
                recipe = (os.urandom(16),)
            for part in (recipe,) if isinstance(recipe, str) else recipe:
                yield list(part) if isinstance(part, Iterator) else _without_caches(part, value)


def _array_parts(value: object) -> Iterator[object]:
    array = np.asarray(value)
    yield repr((array.dtype, array.shape)).encode()
    yield array.tolist() if array.dtype.hasobject else array.tobytes()


def _function_parts(function: FunctionType) -> Iterator[object]:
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
    for instruction in _instructions(code):
        name = instruction.argval
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield function.__globals__.get(name)
        elif instruction.opname == "IMPORT_NAME" and name:
            yield _imported(name.partition(".")[0])


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imported(name: str) -> list[Path]:
    """The user's files behind an import that is made inside a function."""
    try:
        origin = getattr(importlib.util.find_spec(name), "origin", None)
    except ValueError:
        return []
    if origin is None or not _is_users_file(origin):
        return []
    file = Path(origin)
    return sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]


def _class_parts(kind: type) -> Iterator[object]:
    yield kind.__qualname__.encode()
    if is_users(kind.__module__):
        yield from (kind.__bases__, {k: v for k, v in vars(kind).items() if k not in _INCIDENTAL})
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


def _file_digest(text: str) -> bytes:
    """Of the file that the text names, as a path or as `file.py:name`; empty if there is none."""
    path = text.rpartition(":")[0] if ".py:" in text else text
    path = os.path.expanduser(path) if path.startswith("~/") else path
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return b""
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
