"""Compiled code kept between runs of the command."""

import importlib
import os
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_dir

_MOST_BYTES = 500_000_000
_ENTRIES = f"*-{'[0-9a-f]' * 64}-cache"
_ZSTD_SIGNATURE = b"\x28\xb5\x2f\xfd"
_programs: Path | None = None


def programs_folder() -> Path | None:
    """Where whole programs are kept, if `keep_compiled_code` has turned that on."""
    return _programs


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless `EPIJAX_CACHE=0` or the user has set up their own.

    Entries are keyed by the whole program, so a changed model is never served an old one.
    """
    global _programs
    folder = os.environ.get("EPIJAX_CACHE") or user_cache_dir("epijax")
    if folder == "0" or "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return
    with suppress(OSError):  # As when another run holds the lock. The next one mends it.
        mend(Path(folder))
    os.environ["JAX_COMPILATION_CACHE_DIR"], _programs = folder, Path(folder, "programs")
    os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.02")
    # An entry that cannot be read or written costs only a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def mend(folder: Path) -> None:
    """Clear up after a run that was killed, or met a full disk, while JAX wrote an entry.

    JAX writes `KEY-cache` in place, and then `KEY-atime`. It never rewrites an entry that was cut
    short, and it adds none at all while one lacks its time. Each entry is checked once.
    """
    stamp = folder / ".checked"
    checked = stamp.stat().st_mtime_ns if stamp.exists() else 0

    def suspects() -> list[Path]:
        entries = (entry for entry in folder.glob(_ENTRIES) if entry.is_file())
        return [e for e in entries if e.stat().st_mtime_ns >= checked or not _time_of(e).exists()]

    if not suspects():
        return
    from filelock import FileLock

    # JAX's own lock, so that an entry which is being written is left alone.
    with FileLock(folder / ".lockfile", timeout=1):
        for entry in suspects():
            if not _is_whole(entry.read_bytes()):
                entry.unlink()
                _time_of(entry).unlink(missing_ok=True)
            elif not _time_of(entry).exists():
                _time_of(entry).write_bytes(time.time_ns().to_bytes(8, "little"))
        stamp.touch()


def _time_of(entry: Path) -> Path:
    return entry.with_name(f"{entry.name.removesuffix('-cache')}-atime")


def _is_whole(packed: bytes) -> bool:
    """Whether it decompresses, by whichever library JAX found."""
    for name in ("compression.zstd", "zstandard") if packed[:4] == _ZSTD_SIGNATURE else ("zlib",):
        with suppress(Exception):  # Each library has an error of its own.
            return bool(importlib.import_module(name).decompress(packed))
    return False
