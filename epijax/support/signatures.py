"""A digest of all that decides a compiled program, or a refusal to give one.

Library code counts by its name, since the digest of the environment covers its text. A user's code
can read anything, so it counts only through an object that vouches for it with a `signature`.
"""

import functools
import hashlib
import io
import os
import pickle
import platform
from importlib import metadata
from pathlib import Path
from types import FunctionType, MappingProxyType
from typing import Any

import jax

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "diffrax", "numpyro", "optax")
_TRUSTED = {"epijax", "builtins", "copyreg", "functools", "collections", "_operator", *_LIBRARIES}


class UnsignedError(Exception):
    """Something is reached whose effect on the program cannot be known without tracing it."""


def signature_of(value: object) -> str:
    try:
        text = _walked((value, _environment(), sorted(jax.config.values.items())))
    except Exception as error:  # An object can refuse to be taken apart in any way.
        raise UnsignedError from error
    return hashlib.sha256(text).hexdigest()


def _walked(value: object) -> bytes:
    text = io.BytesIO()
    signer = _Signer(text, pickle.HIGHEST_PROTOCOL)
    # With no memo, equal values give equal bytes whether or not they are one object.
    signer.fast = True
    signer.dump(value)
    return text.getvalue()


@functools.cache
def _environment() -> tuple[object, ...]:
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    versions = jax.__version__, *map(metadata.version, _LIBRARIES)
    # Code is compiled for one processor, and a home folder may be shared among many.
    machine = platform.python_version(), platform.node(), platform.machine(), os.cpu_count()
    return source.digest(), versions, machine, os.environ.get("XLA_FLAGS"), _processor()


def _processor() -> list[str]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else [platform.processor()]
    return sorted(
        {line for line in lines if line.startswith(("flags", "Features"))} or set(lines[:1])
    )


class _Signer(pickle.Pickler):
    """Pickle is only the walk: what it writes is hashed, and never read."""

    def persistent_id(self, value: Any) -> list[bytes] | None:
        # The order of a set of strings changes from one process to the next.
        return sorted(map(_walked, value)) if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            module = _trusted(value.__globals__.get("__name__"))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            code = value.__code__
            name = module, code.co_qualname, code.co_firstlineno, code.co_code
            return tuple, ((*name, cells, value.__defaults__, value.__kwdefaults__),)
        kind = value if isinstance(value, type) else type(value)
        _trusted(kind.__module__)
        if kind is value:
            return NotImplemented
        if isinstance(getattr(kind, "signature", None), functools.cached_property):
            return tuple, ((kind, value.signature),)
        if kind is MappingProxyType:
            return tuple, ((dict(value),),)
        # numpyro sets the attributes of its distributions in the order of a set.
        if (caches := _cached_in(value)) or kind.__module__.startswith("numpyro."):
            return tuple, ((kind, sorted(kv for kv in vars(value).items() if kv[0] not in caches)),)
        return NotImplemented


def _trusted(module: object) -> object:
    if str(module).partition(".")[0] not in _TRUSTED:
        raise UnsignedError(module)
    return module


def _cached_in(value: object) -> set[str]:
    members = (item for kind in type(value).__mro__ for item in vars(kind).items())
    return {name for name, member in members if isinstance(member, functools.cached_property)}
