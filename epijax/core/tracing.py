"""JAX's complaints about a user's function, put in the modeller's terms."""

import os
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

from epijax.support.errors import EpijaxError, ModelError

_OWN_FOLDER = os.path.join(Path(__file__).parents[1], "")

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
def users_code(who: str, arguments: str | None = None) -> Iterator[None]:
    """Turn any failure while tracing a user's function into a `ModelError` that shows the line.

    `arguments` are those that the function is called with, as in "t, y, p".
    """
    try:
        yield
    except EpijaxError as error:
        raise ModelError(f"{who}: {error}{_users_line(error)}") from None
    except Exception as error:
        remedy = next((text for kind, text in _REMEDIES.items() if isinstance(error, kind)), None)
        cause = remedy or _plain_cause(error, arguments)
        raise ModelError(f"{who} {cause}{_users_line(error)}") from error


def _plain_cause(error: Exception, arguments: str | None) -> str:
    text = str(error).partition("\n")[0]
    if text.startswith("xor does not accept"):
        return "uses `^`, which is not a power in Python. Write `**`."
    cause = f"fails with {type(error).__name__}: {text}"
    is_miscalled = "positional argument" in text or re.search("Tracer has no attr|0-d array", text)
    if arguments and is_miscalled:
        return f"{cause.rstrip('.')}. It must take ({arguments}), in that order."
    return cause


def _users_line(error: BaseException) -> str:
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        is_library = "-packages" in frame.filename or frame.filename.endswith(
            ("contextlib.py", "runpy>", "runpy.py")
        )
        if not is_library and not frame.filename.startswith(_OWN_FOLDER):
            return f"\n  {Path(frame.filename).name}, line {frame.lineno}: {frame.line}"
    return ""
