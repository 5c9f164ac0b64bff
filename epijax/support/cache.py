"""Compiled code kept between runs of the command."""

import os
import sys
import warnings

from platformdirs import user_cache_dir

_MOST_BYTES = 500_000_000


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless `EPIJAX_CACHE=0` or the user has set up their own.

    Entries are keyed by the whole program, so a changed model is never served an old one.
    """
    folder = os.environ.get("EPIJAX_CACHE") or user_cache_dir("epijax")
    if folder == "0" or "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.02")
    # An entry that cannot be read or written costs only a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
