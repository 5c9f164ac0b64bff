"""Time whole commands against an earlier release: a first run with an empty cache, then a second.

    git worktree add ../released 154a098
    python experiments/benchmarks/commands.py ../released [REPEATS]

The two checkouts take turns in one environment, and the best of the repeats is kept.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parents[2]
COMMANDS = (
    f"fit {HERE / 'fitting' / 'boarding_school.toml'} --report report.html",
    "analyze sihr_capacity",
    "bifurcate sihr_capacity --vary beta=5e-5:1.2e-3",
    "prove seirs_treatment --set beta=0.001",
)


def two_runs(checkout, command):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"PYTHONPATH": str(checkout), "EPIJAX_CACHE": f"{folder}/cache"}
        for _ in range(2):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "epijax", *command.split()],
                cwd=folder,
                env=os.environ | settings,
                check=True,
                capture_output=True,
            )
            yield time.perf_counter() - start


def main(released, repeats=3):
    checkouts = HERE, Path(released).resolve()
    for checkout in checkouts:
        compileall.compile_dir(checkout / "epijax", quiet=1)
    for command in COMMANDS:
        rounds = [[s for c in checkouts for s in two_runs(c, command)] for _ in range(int(repeats))]
        best = [min(times) for times in zip(*rounds, strict=True)]
        for run, ours, theirs in zip(("first", "second"), best[:2], best[2:], strict=True):
            name = f"{command.split()[0]}, {run} run"
            print(f"{name:24}{ours:6.1f} s{theirs:8.1f} s{theirs / ours:8.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
