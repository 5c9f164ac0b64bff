"""How long 1,000 effective draws of the slowest unknown take, once compiled, on all cores.

SIZE 1 is the boarding school; a larger one is an SEIR study with that many ages. Each side runs 4
chains of 1,000 draws after 1,000 of warm-up. epijax is timed whole, with its optimiser. With ages
Stan runs one chain, which takes minutes and gives the same rate.
Stan is timed by its own clock for warm-up and sampling, as if its chains filled all the cores.
It starts at the posterior mean with the posterior's covariance as a dense metric, and keeps the
quickest of its solvers. `error` is the largest relative gap between the last two runs' means.
"""

import csv
import logging
import os
import re
import tempfile
from pathlib import Path

import numpy as np
from measure import SIZE, main, relative_error, timed
from scipy.integrate import solve_ivp

SCHOOL = Path(__file__).parents[3] / "fitting" / "boarding_school.toml"
WEEKS = 7.0 * np.arange(17)
CONTACTS = np.random.default_rng(0).uniform(0.5, 1.5, (SIZE, SIZE)) * 8 / SIZE + 3 * np.eye(SIZE)
PEOPLE, SEEDS, SIGMA = 1e5, 10.0, 0.4

STAN_SCHOOL = """
functions {
  vector sir(real t, vector y, real beta, real gamma) {
    real infections = beta * y[1] * y[2] / 763;
    return [-infections, infections - gamma * y[2]]';
  }
}
data { array[14] int in_bed; }
transformed data { array[14] real ts = linspaced_array(14, 1, 14); }
parameters { real<lower=0> beta; real<lower=0> gamma; real<lower=0> overdispersion; }
model {
  array[14] vector[2] y = SOLVER(sir, [762, 1]', 0, ts, beta, gamma);
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  overdispersion ~ exponential(5);
  in_bed ~ neg_binomial_2(y[:, 2], 1 / overdispersion);
}
"""
STAN_AGES = """
functions {
  vector seir(real t, vector y, vector q, real gamma, data matrix mixing, data real sigma) {
    int n = rows(q);
    vector[n] I = tail(y, n);
    vector[n] infections = q .* head(y, n) .* (mixing * I);
    vector[n] onsets = sigma * segment(y, n + 1, n);
    return append_row(-infections, append_row(infections - onsets, onsets - gamma * I));
  }
}
data {
  int n; array[16] real ts; array[16, n] int cases; matrix[n, n] mixing; real sigma;
  vector[3 * n] start;
}
parameters { vector<lower=0>[n] q; real<lower=0> gamma; }
model {
  array[16] vector[3 * n] y = SOLVER(seir, start, 0, ts, q, gamma, mixing, sigma);
  q ~ lognormal(-3, 0.5);
  gamma ~ lognormal(-1.5, 0.3);
  for (w in 1:16)
    cases[w] ~ neg_binomial_2(head(w > 1 ? y[w - 1] : start, n) - head(y[w], n), 20);
}
"""
START = np.repeat([PEOPLE - SEEDS, 0, SEEDS], SIZE)


def weekly_cases():
    q = np.linspace(0.035, 0.05, SIZE)

    def field(t, y):
        S, E, I = y.reshape(3, SIZE)
        new = q * S * (CONTACTS @ I) / PEOPLE
        return np.concatenate([-new, new - SIGMA * E, SIGMA * E - 0.22 * I])

    S = solve_ivp(field, WEEKS[[0, -1]], START, t_eval=WEEKS, rtol=1e-10, atol=1e-8).y[:SIZE].T
    return np.random.default_rng(1).negative_binomial(20, 20 / (20 - np.diff(S, axis=0)))


def efficiency(run, seeds):
    """`run(seed)` gives its seconds, and draws by chain, draw and unknown."""
    from numpyro.diagnostics import effective_sample_size

    runs = [run(seed) for seed in seeds]
    rates = [effective_sample_size(draws).min() / seconds for seconds, draws in runs]
    *_, before, last = (draws.mean(axis=(0, 1)) for _, draws in runs)
    note = f"means {np.array2string(last, precision=4)}"
    return {"seconds": 1000 / np.median(rates), "error": relative_error(last, before), "note": note}


def study_of_ages():
    import pandas as pd

    import epijax as ej

    ages = [f"a{i}" for i in range(SIZE)]

    @ej.model(
        compartments=("S", "E", "I", "R"),
        infected=("E", "I"),
        strata={"age": ages},
        params={"q": np.full(SIZE, 0.04), "gamma": 0.2},
        initial={"S": PEOPLE - SEEDS, "I": SEEDS},
    )
    def seir(t, y, p):
        return {
            "infection": ej.infection("S", "E", p.q * y.S * (CONTACTS / PEOPLE @ y.I)),
            "onset": ej.flow("E", "I", SIGMA * y.E),
            "recovery": ej.flow("I", "R", p.gamma * y.I),
        }

    table = pd.DataFrame(weekly_cases(), columns=ages).assign(day=WEEKS[1:])
    options = {"date": "day", "likelihood": "negative_binomial", "overdispersion": 0.05}
    streams = [ej.observe(table, value=a, incidence=f"infection[{a}]", **options) for a in ages]
    priors = {"q": "LogNormal(-3, 0.5)", "gamma": "LogNormal(-1.5, 0.3)"}
    return ej.Study(seir, observe=streams, estimate=priors)


def epijax(bar):
    import epijax as ej

    study = ej.read_study(SCHOOL) if SIZE == 1 else study_of_ages()

    def run(seed):
        seconds, result = timed(lambda: ej.sample(study, seed=seed, progress=False))
        return seconds, np.dstack(list(result.draws.values()))

    compiling = timed(lambda: run(0))[0] - run(0)[0]
    return efficiency(run, (1, 2, 3)) | {"compile": compiling}


def stan_model(folder, solver):
    import cmdstanpy

    logging.getLogger("cmdstanpy").disabled = True
    file = Path(folder, f"{solver}.stan")
    file.write_text((STAN_SCHOOL if SIZE == 1 else STAN_AGES).replace("SOLVER", solver))
    flags = {"stanc_options": {"O1": True}, "cpp_options": {"STAN_NO_RANGE_CHECKS": True}}
    return cmdstanpy.CmdStanModel(stan_file=file, **flags)


def stan_data():
    if SIZE == 1:
        with SCHOOL.with_suffix(".csv").open() as stream:
            return {"in_bed": [int(row["in_bed"]) for row in csv.DictReader(stream)]}
    data = {"n": SIZE, "ts": WEEKS[1:], "cases": weekly_cases(), "start": START}
    return data | {"mixing": CONTACTS / PEOPLE, "sigma": SIGMA}


def stan_seconds(fit):
    texts = (Path(name).read_text() for name in fit.csv_files)
    return sum(float(re.search(r"([\d.]+) seconds \(Total", text)[1]) for text in texts)


def stan_sampler(folder):
    compiling, models = timed(lambda: [stan_model(folder, s) for s in ("ode_ckrk", "ode_rk45")])
    options = {"data": stan_data(), "metric": "dense_e", "show_progress": False}
    options |= {"output_dir": folder, "chains": 1}
    guess = {"gamma": 0.22, "q": [0.04] * SIZE} if SIZE > 1 else {"beta": 2, "gamma": 0.5}
    pilot = models[0].sample(iter_warmup=150, iter_sampling=300, seed=0, inits=guess, **options)
    options["inits"] = {name: x.mean(axis=0) for name, x in pilot.stan_variables().items()}
    options["inv_metric"] = np.cov(np.log(pilot.draws()[:, 0, 7:]).T)
    brief = {"iter_warmup": 0, "adapt_engaged": False, "step_size": 0.5, "seed": 0}
    brief["iter_sampling"] = 2000 if SIZE == 1 else 100
    model = min(models, key=lambda one: stan_seconds(one.sample(**brief, **options)))
    options["chains"] = 4 if SIZE == 1 else 1

    def run(seed):
        fit = model.sample(seed=seed, parallel_chains=1, **options)
        return stan_seconds(fit) / min(os.cpu_count(), 4), fit.draws()[:, :, 7:].swapaxes(0, 1)

    record = efficiency(run, (1, 2))
    return record | {"compile": compiling / len(models), "note": f"{record['note']}, {model.name}"}


def stan(bar):
    with tempfile.TemporaryDirectory() as folder:
        return stan_sampler(folder)


main({"epijax": epijax, "stan": stan})
