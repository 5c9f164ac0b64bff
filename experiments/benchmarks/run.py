"""Race epijax against its peers. Every side runs in a process of its own.

    python experiments/benchmarks/run.py [RACE ...] [--python PEER=INTERPRETER ...]

A peer that is not installed is skipped. summer2 pins an old jax and PyStan wants Python 3.12, so
`--python` runs a peer in another environment. Leave the machine otherwise idle.
"""

import argparse
import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

# Each race's script, and its sides. The first sets the accuracy that the others must reach.
RACES = {
    "gradient": ("gradient", ["epijax", "diffrax", "diffrax at 1e-6", "scipy"]),
    "ensemble": ("trajectories", ["epijax", "epijax, ten times as many", "diffrax", "numba"]),
    "draws": ("posterior", ["epijax, 1000 effective draws", "stan, 1000 effective draws"]),
    "process": ("posterior", ["epijax", "epijax, second run", "stan", "numpyro"]),
    "ages": ("ages", ["epijax", "diffrax", "summer2"]),
    "diagram": ("diagram", ["epijax", "pycont"]),
}
_OUR_SETTINGS = ("XLA_FLAGS", "JAX_ENABLE_X64", "JAX_COMPILATION_CACHE_DIR")


def run_side(script, side, bar, interpreters):
    peer = side.replace(",", " ").split()[0]
    path = Path(__file__).parent / "races" / f"{script}.py"
    environment = {key: value for key, value in os.environ.items() if key not in _OUR_SETTINGS}
    command = [interpreters.get(peer, sys.executable), path, side, str(bar)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        return {"failure": done.stderr.strip().rpartition("\n")[2]}
    return json.loads(done.stdout.splitlines()[-1])


def duration(seconds):
    if seconds is None:
        return "-"
    unit, size = next(
        u for u in (("s", 1), ("ms", 1e-3), ("us", 1e-6)) if seconds >= u[1] or u[1] < 1e-3
    )
    return f"{seconds / size:.3g} {unit}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("races", nargs="*", metavar="RACE", help=", ".join(RACES))
    parser.add_argument("--python", action="append", default=[], metavar="PEER=INTERPRETER")
    arguments = parser.parse_args()
    if unknown := set(arguments.races) - set(RACES):
        parser.error(f"no race is called {unknown.pop()}; choose from {', '.join(RACES)}")
    interpreters = dict(entry.split("=", 1) for entry in arguments.python)
    print(f"Python {sys.version.split()[0]}, jax {version('jax')}, {os.cpu_count()} cores")
    print(
        f"{'race':10}{'side':30}{'median':>10}{'ratio':>8}{'error':>9}{'compile':>10}{'peak MB':>9}"
    )
    for race in arguments.races or RACES:
        script, sides = RACES[race]
        ours = {}
        for side in sides:
            record = run_side(script, side, ours.get("error", 0), interpreters)
            if "failure" in record:
                if not ours:
                    sys.exit(f"{race}: epijax failed: {record['failure']}")
                print(f"{race:10}{side:30}skipped: {record['failure']}", flush=True)
                continue
            ours = ours or record
            print(
                f"{race:10}{side:30}{duration(record['seconds']):>10}"
                f"{record['seconds'] / ours['seconds']:8.2f}{record['error']:9.0e}"
                f"{duration(record.get('compile')):>10}{record['megabytes']:9.0f}"
                f"  {record.get('note', '')}",
                flush=True,
            )


if __name__ == "__main__":
    main()
