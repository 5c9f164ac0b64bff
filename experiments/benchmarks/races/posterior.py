"""The boarding-school posterior: 4 chains of 1000 draws after 1000 of warm-up, on every side.

Sides are timed whole, imports and compilation included, or by how long 1000 effective draws of the
slowest unknown take once compiled. `error` is the largest relative gap between the posterior means
and those of 40,000 draws by Stan, and is Monte Carlo error on every side.
"""

import csv
import dataclasses
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import main, plain_jax, relative_error, timed

STUDY = Path(__file__).parents[3] / "fitting" / "boarding_school.toml"
with STUDY.with_suffix(".csv").open() as stream:
    IN_BED = [int(row["in_bed"]) for row in csv.DictReader(stream)]
NAMES = ("beta", "gamma", "overdispersion")
MEANS = np.array([1.7346, 0.5421, 0.1374])

STAN = """
functions {
  vector sir(real t, vector y, real beta, real gamma) {
    real infections = beta * y[1] * y[2] / 763;
    return [-infections, infections - gamma * y[2], gamma * y[2]]';
  }
}
data { array[14] int in_bed; }
transformed data { array[14] real ts = linspaced_array(14, 1, 14); }
parameters { real<lower=0> beta; real<lower=0> gamma; real<lower=0> overdispersion; }
model {
  array[14] vector[3] y = ode_rk45(sir, [762, 1, 0]', 0, ts, beta, gamma);
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  overdispersion ~ exponential(5);
  in_bed ~ neg_binomial_2(y[:, 2], 1 / overdispersion);
}
"""


def efficiency(run):
    """`run(seed)` gives each unknown's draws, by chain."""
    from numpyro.diagnostics import effective_sample_size

    run(0)
    rates = []
    for seed in (1, 2, 3, 4, 5):
        seconds, draws = timed(lambda seed=seed: run(seed))
        rates.append(min(float(effective_sample_size(chains)) for chains in draws) / seconds)
    means = [chains.mean() for chains in draws]
    return {"seconds": 1000 / np.median(rates), "error": relative_error(means, MEANS)}


def epijax_compiled(bar):
    import epijax as ej

    study = ej.read_study(STUDY)

    def run(seed):
        draws = ej.sample(study, seed=seed, progress=False).draws
        return [draws[name] for name in NAMES]

    return efficiency(run)


def epijax_command(runs):
    """The whole command, report included, with a compilation cache that starts empty."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "epijax",
            "fit",
            STUDY,
            "--json",
            "--report",
            f"{folder}/r.html",
        ]
        environment = os.environ | {"EPIJAX_CACHE": folder}
        for _ in range(runs):
            seconds, out = timed(lambda: subprocess.check_output(command, env=environment))
    means = [json.loads(out)["parameters"][name]["mean"] for name in NAMES]
    return {"seconds": seconds, "error": relative_error(means, MEANS)}


def stan_sampler(folder):
    os.environ["XDG_CACHE_HOME"] = folder
    import stan

    built = stan.build(STAN, data={"in_bed": IN_BED})

    def run(seed):
        model = dataclasses.replace(built, random_seed=seed + 1)
        fit = model.sample(num_chains=4, num_samples=1000, num_warmup=1000)
        return [fit[name].reshape(1000, 4).T for name in NAMES]

    return run


def stan_compiled(bar):
    with tempfile.TemporaryDirectory() as folder:
        return efficiency(stan_sampler(folder))


def stan_whole(bar):
    with tempfile.TemporaryDirectory() as folder:
        seconds, draws = timed(lambda: stan_sampler(folder)(0))
    return {"seconds": seconds, "error": relative_error([d.mean() for d in draws], MEANS)}


def numpyro_script():
    """Chains run in turn: diffrax's default adjoint fails under numpyro's parallel chains."""
    jax = plain_jax()
    import numpyro
    import numpyro.distributions as dist
    from seir import by_diffrax

    numpyro.enable_validation(False)

    def field(t, y, args):
        infections = args[0] * y[0] * y[1] / 763
        return [-infections, infections - args[1] * y[1], args[1] * y[1]]

    def model():
        beta = numpyro.sample("beta", dist.TruncatedNormal(2, 1, low=0))
        gamma = numpyro.sample("gamma", dist.TruncatedNormal(0.4, 0.5, low=0))
        k = numpyro.sample("overdispersion", dist.Exponential(5))
        # Without throw=False, one wild proposal in warm-up ends the run.
        ys = by_diffrax(field, [762.0, 1, 0], np.arange(15.0), (beta, gamma), 1e-6, throw=False)
        likelihood = dist.NegativeBinomial2(ys[1:, 1], 1 / k)
        numpyro.sample("in_bed", likelihood, obs=np.array(IN_BED))

    options = {"num_warmup": 1000, "num_samples": 1000, "num_chains": 4}
    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), chain_method="sequential", **options)
    mcmc.run(jax.random.key(0))
    return [float(mcmc.get_samples()[name].mean()) for name in NAMES]


def numpyro_whole(bar):
    seconds, means = timed(numpyro_script)
    return {"seconds": seconds, "error": relative_error(means, MEANS)}


if __name__ == "__main__":
    main(
        {
            "epijax, 1000 effective draws": epijax_compiled,
            "stan, 1000 effective draws": stan_compiled,
            "epijax": lambda bar: epijax_command(1),
            "epijax, second run": lambda bar: epijax_command(2),
            "stan": stan_whole,
            "numpyro": numpyro_whole,
        }
    )
