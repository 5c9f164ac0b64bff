"""Race epijax against its peers. Every side runs in a process of its own.

    python experiments/benchmarks/run.py [RACE ...] [--python PEER=INTERPRETER ...]

A peer that is not installed is skipped. summer2 pins an old jax, so `--python` runs a peer in
another environment. Stan needs CmdStan, where cmdstanpy finds it. Leave the machine otherwise idle.
"""

import argparse
import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

# diffrax runs with XLA's threshold for one-kernel loops at epijax's value, and far above it.
_DIFFRAX = ["epijax", "diffrax 96000", "diffrax 1000000"]
# Each race's script, its size, and its sides. The first sets the accuracy that the rest must reach.
RACES = {
    "gradient": ("gradient", 120, [*_DIFFRAX, "scipy"]),
    "gradient-1200": ("gradient", 1200, _DIFFRAX),
    "ages-16": ("ages", 16, [*_DIFFRAX, "summer2"]),
    "ages-96": ("ages", 96, _DIFFRAX),
    "ages-160": ("ages", 160, _DIFFRAX),
    "ages-960": ("ages", 960, _DIFFRAX[:2]),
    "ensemble": ("trajectories", 100_000, ["epijax", "numba"]),
    "ensemble-million": ("trajectories", 1_000_000, ["epijax", "numba"]),
    "school": ("posterior", 1, ["epijax", "stan"]),
    "study-ages": ("posterior", 4, ["epijax", "stan"]),
    "diagram": ("diagram", 1, ["epijax", "pycont"]),
}
_OUR_SETTINGS = ("XLA_FLAGS", "JAX_ENABLE_X64", "JAX_COMPILATION_CACHE_DIR")


def run_side(script, size, side, bar, interpreters):
    peer, _, threshold = side.partition(" ")
    path = Path(__file__).parent / "races" / f"{script}.py"
    environment = {key: value for key, value in os.environ.items() if key not in _OUR_SETTINGS}
    if threshold:
        option = f"xla_cpu_small_while_loop_byte_threshold={threshold}"
        environment["XLA_FLAGS"] = f"--xla_backend_extra_options={option}"
    command = [interpreters.get(peer, sys.executable), path, peer, str(bar), str(size)]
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
        f"{'race':18}{'side':18}{'median':>10}{'ratio':>8}{'error':>9}{'compile':>10}{'peak MB':>9}"
    )
    for race in arguments.races or RACES:
        script, size, sides = RACES[race]
        ours = {}
        for side in sides:
            record = run_side(script, size, side, ours.get("error", 0), interpreters)
            if "failure" in record:
                if not ours:
                    sys.exit(f"{race}: epijax failed: {record['failure']}")
                print(f"{race:18}{side:18}skipped: {record['failure']}", flush=True)
                continue
            ours = ours or record
            print(
                f"{race:18}{side:18}{duration(record['seconds']):>10}"
                f"{record['seconds'] / ours['seconds']:8.2f}{record['error']:9.0e}"
                f"{duration(record.get('compile')):>10}{record['megabytes']:9.0f}"
                f"  {record.get('note', '')}",
                flush=True,
            )


if __name__ == "__main__":
    main()
