"""Compiled programs kept between runs of the command, and found again without tracing.

JAX's own cache is keyed by the lowered program, so it saves the compilation alone. These entries
are keyed by a signature of the function, its static arguments and the shapes of the rest. Like
JAX's, they are machine code, and the folder must be the user's own.
"""

import hashlib
import os
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from epijax.support.cache import programs_folder
from epijax.support.signatures import UnsignedError, signature_of

_MOST_BYTES = 200_000_000
_CHECKSUM = hashlib.sha256().digest_size


def entry_for(name: object, static: tuple[object, ...], dynamic: tuple[object, ...]) -> Path | None:
    """Where the program of such a call is kept, if it can be. `name` tells it from all others."""
    if (folder := programs_folder()) is None or jax.device_count() > 1:
        return None
    leaves, structure = jax.tree.flatten(dynamic)
    types = [(a.shape, str(a.dtype), a.weak_type) for a in map(jax.typeof, leaves)]  # type: ignore[attr-defined]
    try:
        return folder / signature_of((name, static, structure, types))
    except UnsignedError:
        return None


def program_at(
    entry: Path, dynamic: tuple[object, ...], compile_it: Callable[[], jax.stages.Compiled]
) -> jax.stages.Compiled:
    # An entry that is missing, damaged or cannot be written costs only a compilation.
    with suppress(Exception):
        return _read(entry, jax.tree.structure((dynamic, {})))
    program = compile_it()
    with suppress(Exception):
        _write(entry, program)
    return program


def _read(path: Path, structure: jax.tree_util.PyTreeDef) -> jax.stages.Compiled:
    from jax.experimental.serialize_executable import deserialize_and_load

    content = path.read_bytes()
    if hashlib.sha256(content[_CHECKSUM:]).digest() != content[:_CHECKSUM]:
        raise ValueError("The entry is damaged.")
    code, results = pickle.loads(zlib.decompress(content[_CHECKSUM:]))
    if b"lapack_" in code:
        # JAX loads LAPACK when it first lowers a call of it.
        jax.jit(jnp.linalg.cholesky).lower(np.eye(2))
    path.touch()
    return deserialize_and_load(code, structure, results)


def _write(path: Path, program: jax.stages.Compiled) -> None:
    from jax.experimental.serialize_executable import serialize

    code, _, results = serialize(program)
    # Results that hold an object which is known by its identity would come back with a copy.
    if pickle.loads(pickle.dumps(results)) != results:
        return
    content = zlib.compress(pickle.dumps((code, results)), 1)
    path.parent.mkdir(mode=0o700, exist_ok=True)
    path.write_bytes(hashlib.sha256(content).digest() + content)
    entries = [(entry.stat(), entry.path) for entry in os.scandir(path.parent)]
    room = _MOST_BYTES
    for status, entry in sorted(entries, key=lambda one: -one[0].st_mtime):
        if (room := room - status.st_size) < 0:
            os.unlink(entry)
