"""Race the particle filter against pypomp's, on London measles at the published estimates.

    python experiments/benchmarks/particles.py FOLDER

FOLDER holds the two files that fitting/london.toml names. pypomp brings its own model and data. It
runs in its default single precision, with and without each XLA flag that epijax uses.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

FITTING = Path(__file__).parents[2] / "fitting"
DAYS, RUNS = 730 * 7, 3
FLAG = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=96000"
WIDE = "--xla_cpu_prefer_vector_width=512"
ONE_CORE = (
    "--xla_disable_hlo_passes=cpu-parallel-task-assigner "
    "--xla_cpu_enable_concurrency_optimized_scheduler=false"
)
Filter = Callable[[int], float]
"""From a seed to the logarithm of the mean likelihood of the replicates."""


def epijax(folder: Path, particles: int, replicates: int) -> Filter:
    import epijax as ej

    with tempfile.TemporaryDirectory() as scratch:
        for path in (*folder.glob("he2010_london_*.csv"), *FITTING.glob("london*")):
            shutil.copy(path, scratch)
        study = ej.read_study(Path(scratch, "london.toml"))
    values = {"reproduction": 56.8, "amplitude": 0.554, "sigma_se": 0.0878, "psi": 0.116}
    options = {"particles": particles, "replicates": replicates, "progress": False}
    values["reporting"] = 0.488
    return lambda seed: ej.particle_filter(study, values, seed=seed, **options).log_likelihood


def pypomp(folder: Path, particles: int, replicates: int) -> Filter:
    import jax
    import pypomp as pp
    from scipy.special import logsumexp

    values = {"R0": 56.8, "sigma": 28.9, "gamma": 30.4, "iota": 2.9, "rho": 0.488, "mu": 0.02}
    values |= {"sigmaSE": 0.0878, "psi": 0.116, "cohort": 0.557, "amplitude": 0.554, "alpha": 0.976}
    values |= {"S_0": 0.0297, "E_0": 5.17e-5, "I_0": 5.14e-5, "R_0": 0.9701969}
    model = pp.models.UKMeasles.pomp("London", pp.PompParameters(values), "001", clean=True)

    def run(seed: int) -> float:
        model.pfilter(particles, key=jax.random.key(seed), reps=replicates)
        logs = np.ravel(model.results_history[-1].logLiks)
        return float(logsumexp(logs) - np.log(len(logs)))

    return run


def timed(run: Filter) -> dict[str, list[float]]:
    run(0)
    seconds, values = [], []
    for seed in range(1, RUNS + 1):
        start = time.perf_counter()
        values.append(run(seed))
        seconds.append(time.perf_counter() - start)
    return {"seconds": seconds, "values": values}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--particles", type=int, default=4000)
    parser.add_argument("--replicates", type=int, default=2)
    parser.add_argument("--side", choices=["epijax", "pypomp"], help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.side:
        warnings.simplefilter("ignore")
        side = {"epijax": epijax, "pypomp": pypomp}[options.side]
        print(json.dumps(timed(side(options.folder, options.particles, options.replicates))))
        return
    plain = {k: v for k, v in os.environ.items() if k not in ("XLA_FLAGS", "JAX_ENABLE_X64")}
    devices = f"--xla_force_host_platform_device_count={options.replicates}"
    sides = {
        "epijax": "",
        "pypomp": "",
        "pypomp, wide": WIDE,
        "pypomp, one core": f"{WIDE} {ONE_CORE}",
        "pypomp, loops too": f"{WIDE} {ONE_CORE} {FLAG}",
        "pypomp, devices": f"{WIDE} {ONE_CORE} {devices}",
    }
    print(f"{'side':18}{'million particle-days a second':>32}  log likelihoods")
    for name, flags in sides.items():
        command = [sys.executable, __file__, *sys.argv[1:], "--side", name.partition(",")[0]]
        environment = plain | ({"XLA_FLAGS": flags} if flags else {})
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            print(f"{name:18}failed: {done.stderr.strip().splitlines()[-1]}")
            continue
        found = json.loads(done.stdout.splitlines()[-1])
        speed = options.particles * options.replicates * DAYS / min(found["seconds"]) / 1e6
        values = " ".join(f"{value:.1f}" for value in found["values"])
        print(f"{name:18}{speed:32.2f}  {values}", flush=True)


if __name__ == "__main__":
    main()
