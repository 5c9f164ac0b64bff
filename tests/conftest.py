import gc
import json
import os
import signal
import sys
from pathlib import Path

import hypothesis
import matplotlib
import pytest
from interface import check_json_keys

import epijax  # noqa: F401  (its settings must come before JAX starts)

sys.path.append(str(Path(__file__).parents[1]))
from experiments.campaign.workers import compile_quickly

# Compiling is most of the suite's time. `EPIJAX_TEST_FLAGS=0` compiles as users do.
_HAS_LEVEL = "optimization_level" in os.environ.get("XLA_FLAGS", "")
if os.environ.get("EPIJAX_TEST_FLAGS") != "0" and not _HAS_LEVEL:
    compile_quickly(level=1)
# A shell's background job ignores interrupts, and the tests that send one would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["EPIJAX_CACHE"] = "0"
# Tracing makes millions of objects that live on, and each full collection walks them all.
gc.set_threshold(200_000)
matplotlib.use("Agg")
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def shared():
    """The folder of real files beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("no folder of real files beside the checkout")
    return folder


@pytest.fixture
def cli(capsys):
    """Run the command in this process: `code, out, err = cli("models", "--json")`."""
    from epijax.cli.main import main

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        captured = capsys.readouterr()
        if "--json" in args and not stop.value.code:
            check_json_keys(args[0], json.loads(captured.out))
        return stop.value.code or 0, captured.out, captured.err

    return run
