"""How often 90% intervals hold the truth, when the epidemic is a Markov chain.

    python fitting/intervals.py --out results/intervals

NumPy draws SEIR outbreaks in a town. Each is fitted as a chain, and as if it were deterministic.
The chain's true posterior shows how much of a shortfall is the luck of the data sets.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincinv

import epijax as ej

PEOPLE, SEEDS, WEEKS, DT = 5_000, 10, 14, 0.5
SIGMA, GAMMA = 1 / 3, 1 / 4
TRUTH = {"beta": 0.5, "reporting": 0.4}
PLAUSIBLE = 0.38, 0.66
"""The rates of transmission that the reference tries: some seven posterior deviations each way."""
KINDS = {
    "stochastic": {"dynamics": "stochastic", "dt": DT, "particles": 150},
    "deterministic": {},
}


def weekly_onsets(beta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One outbreak for each rate of transmission, with weeks on the first axis."""
    s, e, i = (np.full(beta.shape, count) for count in (PEOPLE - SEEDS, 0, SEEDS))
    onsets = np.zeros((WEEKS, *beta.shape))
    for step in range(round(7 * WEEKS / DT)):
        infected = rng.binomial(s, -np.expm1(-DT * beta * i / PEOPLE))
        ill = rng.binomial(e, -np.expm1(-DT * SIGMA))
        recovered = rng.binomial(i, -np.expm1(-DT * GAMMA))
        s, e, i = s - infected, e + infected - ill, i + ill - recovered
        onsets[int(step * DT // 7)] += ill
    return onsets


def weekly_reports(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    onsets = weekly_onsets(np.array(TRUTH["beta"]), rng)
    return rng.poisson(TRUTH["reporting"] * onsets).astype(float)


def covered_by_the_posterior(datasets: int, outbreaks: int) -> pd.DataFrame:
    """The same for the chain's true posterior, by importance sampling without epijax.

    Given an outbreak, the likelihood of the reporting fraction is a gamma density, cut off at 1.
    """
    rng = np.random.default_rng([1, 1])
    beta = np.exp(rng.uniform(*np.log(PLAUSIBLE), outbreaks))
    onsets = np.maximum(weekly_onsets(beta, rng), 1e-300)
    logs, totals, prior = np.log(onsets), onsets.sum(axis=0), -2 * np.log(beta / 0.6) ** 2
    sizes, size_of = np.unique(totals, return_inverse=True)
    rows = []
    for reports in map(weekly_reports, range(datasets)):
        shape = reports.sum() + 1
        below_one = gammainc(shape, sizes)
        with np.errstate(divide="ignore"):
            fits = reports @ logs + (np.log(below_one) - shape * np.log(sizes))[size_of] + prior
        kept = np.flatnonzero(fits > fits.max() - 14)
        kept = kept.repeat(max(1, 20_000 // len(kept)))
        levels = rng.uniform(0, below_one[size_of[kept]])
        reporting = gammaincinv(shape, levels) / totals[kept]
        weights = np.exp(fits[kept] - fits.max()) * reporting * (1 - reporting)
        draws = {"beta": beta[kept], "reporting": reporting}
        below = {name: np.average(draws[name] < TRUTH[name], weights=weights) for name in TRUTH}
        rows.append({name: 0.05 <= share <= 0.95 for name, share in below.items()})
    return pd.DataFrame(rows)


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
    parser.add_argument("--outbreaks", type=int, default=2_000_000, help="for the true posterior")
    parser.add_argument("--scheduler", help="the address of a dask scheduler")
    options, shares = parser.parse_args(), {}
    for kind in KINDS:
        study = study_of(kind)
        cases = [{"study": study, "seed": seed} for seed in range(options.datasets)]
        done = ej.sweep(covered, cases, scheduler=options.scheduler, folder=options.out / kind)
        if done.failures:
            sys.exit(f"{done}\n\nCoverage without the failed data sets would be biased.")
        shares[kind] = done.to_frame()[list(TRUTH)].mean()
    shares["true posterior"] = covered_by_the_posterior(options.datasets, options.outbreaks).mean()
    print(pd.DataFrame(shares).T.to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    try:
        main()
    except ej.EpijaxError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
