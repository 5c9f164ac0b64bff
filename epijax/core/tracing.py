"""JAX's complaints about a user's function, put in the modeller's terms."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

from epijax.core.errors import EpijaxError, ModelError

_OWN_FOLDER = str(Path(__file__).parent)

_REMEDIES: dict[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: (
        "uses a Python `if`, `and`, `or`, `min` or `max` on a value that JAX traces (the time, a "
        "compartment or a parameter). Write `jnp.where(condition, a, b)`, `jnp.minimum` or "
        "`jnp.maximum` instead. For a change at a known time, pass `ej.steps` as the parameter."
    ),
    jax.errors.TracerArrayConversionError: (
        "passes a traced value to NumPy. Use `jax.numpy` in its place."
    ),
    jax.errors.TracerIntegerConversionError: (
        "uses a traced value as a count or an index. Keep whole numbers that shape the model "
        "outside its parameters, and index `jnp` arrays rather than lists."
    ),
    jax.errors.ConcretizationTypeError: (
        "turns a traced value into a Python number, as `float`, `int` and the `math` module do. "
        "Use `jax.numpy` in their place."
    ),
}


@contextmanager
def users_code(who: str) -> Iterator[None]:
    """Turn any failure while tracing a user's function into a `ModelError` that shows the line."""
    try:
        yield
    except EpijaxError as error:
        raise ModelError(f"{who}: {error}{_users_line(error)}") from None
    except Exception as error:
        remedy = next((text for kind, text in _REMEDIES.items() if isinstance(error, kind)), None)
        cause = remedy or f"fails with {type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise ModelError(f"{who} {cause}{_users_line(error)}") from error


def _users_line(error: BaseException) -> str:
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        is_library = "-packages" in frame.filename or frame.filename.endswith("contextlib.py")
        if not is_library and not frame.filename.startswith(_OWN_FOLDER):
            return f"\n  {Path(frame.filename).name}, line {frame.lineno}: {frame.line}"
    return ""
