"""The command's cache of compiled code, with the real JAX in processes of its own."""

import os
import subprocess
import sys
import zlib

import pytest

from epijax.support.cache import mend

PROGRAM = """
import sys
from epijax.support.cache import keep_compiled_code
keep_compiled_code()
import jax
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
for name in sys.argv[1:]:
    jax.jit(getattr(jax.lax, name))(1.0)
print(sum(event.endswith("cache_hits") for event in events))
"""


def hits(folder, *functions):
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    environment |= {"EPIJAX_CACHE": str(folder), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    command = [sys.executable, "-c", PROGRAM, *functions]
    return int(subprocess.check_output(command, env=environment))


@pytest.mark.long
def test_caching_goes_on_after_entries_were_half_written(tmp_path):
    assert hits(tmp_path, "sin", "cos", "exp") == 0
    for name in ("sin", "cos"):
        (entry,) = tmp_path.glob(f"jit_{name}-*-cache")
        entry.write_bytes(entry.read_bytes()[:100])
    for name in ("sin", "exp"):
        next(tmp_path.glob(f"jit_{name}-*-atime")).unlink()
    assert hits(tmp_path, "sin", "cos", "exp", "log") == 1
    assert hits(tmp_path, "sin", "cos", "exp", "log") == 4


def test_mending_leaves_other_files_and_notices_later_damage(tmp_path):
    (other := tmp_path / "my-cache").write_text("notes")
    (entry := tmp_path / f"jit_f-{'0' * 64}-cache").write_bytes(zlib.compress(b"code"))
    mend(tmp_path)
    assert entry.exists()
    entry.write_bytes(b"")
    mend(tmp_path)
    assert list(tmp_path.glob("[!.]*")) == [other]
