"""How often 90% intervals hold the truth, when the epidemic is a Markov chain.

    python fitting/intervals.py --out results/intervals

NumPy draws SEIR outbreaks in a town. Each is fitted as a chain, and as if it were deterministic.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epijax as ej

PEOPLE, SEEDS, WEEKS, DT = 5_000, 10, 14, 0.5
SIGMA, GAMMA = 1 / 3, 1 / 4
TRUTH = {"beta": 0.5, "reporting": 0.4}
KINDS = {
    "stochastic": {"dynamics": "stochastic", "dt": DT, "particles": 150},
    "deterministic": {},
}


def weekly_reports(seed: int) -> np.ndarray:
    rng, (s, e, i) = np.random.default_rng(seed), (PEOPLE - SEEDS, 0, SEEDS)
    onsets = np.zeros(WEEKS)
    for step in range(round(7 * WEEKS / DT)):
        hazards = DT * np.array([TRUTH["beta"] * i / PEOPLE, SIGMA, GAMMA])
        infected, ill, recovered = rng.binomial([s, e, i], -np.expm1(-hazards))
        s, e, i = s - infected, e + infected - ill, i + ill - recovered
        onsets[int(step * DT // 7)] += ill
    return rng.poisson(TRUTH["reporting"] * onsets).astype(float)


def study_of(kind: str) -> ej.Study:
    """The zeros only hold the dates. A deterministic fit may put the chain's noise in the rows'."""
    blank = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=WEEKS, freq="7D"), "n": 0})
    is_chain = kind == "stochastic"
    noise = {"likelihood": "poisson"} if is_chain else {"overdispersion": "Exponential(5)"}
    # Those who stay for whole steps of the chain stay longer than its rates say.
    rates = np.array([SIGMA, GAMMA]) if is_chain else -np.expm1(-DT * np.array([SIGMA, GAMMA])) / DT
    return ej.Study(
        "seir",
        initial={"S": PEOPLE - SEEDS, "E": 0, "I": SEEDS},
        params={"sigma": rates[0], "gamma": rates[1]},
        estimate={"beta": "LogNormal(log(0.6), 0.5)"},
        observe=ej.observe(blank, incidence="onset", reporting="Beta(2, 2)", **noise),
        **KINDS[kind],
    )


def covered(study: ej.Study, seed: int) -> dict[str, bool]:
    with warnings.catch_warnings(action="ignore", category=ej.EpijaxWarning):
        fit = ej.fit(study.with_data({"n": weekly_reports(seed)}), starts=1, seed=seed)
    ends = {name: np.quantile(fit.draws[name], [0.05, 0.95]) for name in TRUTH}
    return {name: bool(ends[name][0] <= TRUTH[name] <= ends[name][1]) for name in TRUTH}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder; a rerun resumes")
    parser.add_argument("--datasets", type=int, default=200, help="how many to simulate")
    parser.add_argument("--scheduler", help="the address of a dask scheduler")
    options, shares = parser.parse_args(), {}
    for kind in KINDS:
        study = study_of(kind)
        cases = [{"study": study, "seed": seed} for seed in range(options.datasets)]
        done = ej.sweep(covered, cases, scheduler=options.scheduler, folder=options.out / kind)
        if done.failures:
            sys.exit(f"{done}\n\nCoverage without the failed data sets would be biased.")
        shares[kind] = done.to_frame()[list(TRUTH)].mean()
    print(pd.DataFrame(shares).T.to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    try:
        main()
    except ej.EpijaxError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
