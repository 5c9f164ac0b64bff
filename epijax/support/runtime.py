"""Process-wide JAX settings, made on `import epijax` without importing JAX."""

import os
import sys

# XLA compiles a loop that touches fewer bytes than this into one kernel, instead of dispatching
# each operation. It is read once, when the backend starts, and `jit` cannot set it. Such a
# kernel multiplies by a transposed matrix slowly, so the limit is no higher than our solves need.
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_SMALL_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_SMALL_LOOP_BYTES = 96_000


def configure() -> None:
    """Turn on float64 and the fused-loop flag, unless the user's environment says otherwise."""
    if "JAX_ENABLE_X64" not in os.environ:
        os.environ["JAX_ENABLE_X64"] = "1"
        if "jax" in sys.modules:
            sys.modules["jax"].config.update("jax_enable_x64", True)
    if os.environ.get("EPIJAX_XLA_FLAGS") != "0":
        os.environ["XLA_FLAGS"] = with_small_loop_flag(os.environ.get("XLA_FLAGS", ""))


def with_small_loop_flag(flags: str) -> str:
    """Add our option to the user's `XLA_FLAGS`, keeping all of theirs. A file is left alone."""
    # XLA takes any text that does not start with a dash for the name of a file of flags.
    if _SMALL_LOOP_OPTION in flags or flags.strip()[:1] not in ("", "-"):
        return flags
    ours = f"{_EXTRA_OPTIONS}{_SMALL_LOOP_OPTION}={_SMALL_LOOP_BYTES}"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{ours},", 1)
    return f"{flags} {ours}".strip()
