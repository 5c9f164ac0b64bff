"""Simulation-based calibration of `ej.sample` (Talts et al. 2018, arXiv:1804.06788).

Draw the unknowns from the prior, simulate data, and sample the posterior. If the sampler is right,
the rank of the truth among the draws is uniform, and 90% intervals hold it 90% of the time.

    python fitting/calibration.py --out results/calibration
"""

import argparse
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import epijax as ej

DAYS = 30
# Thinned to be nearly independent. Ranks then run from 0 to 99, and 5 to 94 is exactly 90% of them.
KEPT = 99
BINS = 10
LEVEL = 0.01


def outbreak() -> ej.Study:
    """Daily reports of an SIR outbreak. The zeros only hold the dates."""
    blank = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=DAYS), "cases": 0})
    return ej.Study(
        "sir",
        initial={"S": 9990, "I": 10},
        estimate={"beta": "LogNormal(log(0.8), 0.2)", "gamma": "LogNormal(log(0.3), 0.2)"},
        observe=ej.observe(
            blank, incidence="infection", reporting="Beta(6, 6)", overdispersion="Gamma(4, 40)"
        ),
    )


def rank_truth(study: ej.Study, seed: int) -> dict:
    prior = ej.prior_predictive(study, draws=1, seed=seed)
    simulated = study.with_data({"cases": prior["cases"][0]})
    posterior = ej.sample(
        simulated, chains=2, warmup=200, draws=400, starts=2, seed=seed, progress=False
    )
    kept = np.linspace(0, len(posterior["beta"]) - 1, KEPT).round().astype(int)
    # The truth first, then the draws.
    values = {name: np.r_[truth, posterior[name][kept]] for name, truth in prior.values.items()}
    quantities = values | {
        "r0": np.r_[values["beta"][0] / values["gamma"][0], posterior["r0"][kept]],
        # A sampler that ignored the data would pass on every unknown, but not on this.
        "log likelihood": np.asarray(jax.vmap(simulated.log_likelihood)(values)),
    }
    summary = posterior.to_frame()
    return {
        "ranks": {name: int(np.sum(v[1:] < v[0])) for name, v in quantities.items()},
        "rhat": summary["rhat"].max(),
        "ess": summary["ess"].min(),
        "divergences": posterior.to_dict()["divergences"],
    }


def histogram(ranks: pd.Series) -> np.ndarray:
    return np.bincount(ranks * BINS // (KEPT + 1), minlength=BINS)


def judge(ranks: pd.Series) -> dict:
    inside = int(ranks.between(5, 94).sum())
    return {
        "uniformity p": stats.chisquare(histogram(ranks)).pvalue,
        "90% coverage": inside / len(ranks),
        "coverage p": stats.binomtest(inside, len(ranks), 0.9).pvalue,
    }


def draw(ranks: pd.DataFrame, table: pd.DataFrame, path: Path) -> None:
    figure, axes = plt.subplots(2, 3, figsize=(10, 5.5), sharey=True, layout="constrained")
    band = stats.binom.interval(0.99, len(ranks), 1 / BINS)
    for ax, name in zip(axes.flat, ranks, strict=True):
        ax.axhspan(*band, color="0.88")
        ax.stairs(histogram(ranks[name]), np.linspace(0, KEPT + 1, BINS + 1), linewidth=2)
        ax.axhline(len(ranks) / BINS, color="0.4", linestyle=":")
        ax.set(title=f"{name} (p = {table['uniformity p'][name]:.2f})", xlim=(0, KEPT + 1))
    figure.supxlabel("rank of the truth among the draws (grey: 99% range of a uniform bin)")
    figure.supylabel("data sets")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder; a rerun resumes")
    parser.add_argument("--datasets", type=int, default=200, help="how many to simulate")
    parser.add_argument("--scheduler", help="the address of a dask scheduler")
    options = parser.parse_args()
    if options.datasets < 1:
        parser.error("--datasets must be 1 or more")
    study = outbreak()
    cases = [{"study": study, "seed": seed} for seed in range(options.datasets)]
    done = ej.sweep(rank_truth, cases, scheduler=options.scheduler, folder=options.out / "cases")
    if done.failures:
        sys.exit(
            f"{done}\n\nRanks without the failed data sets would be biased, so none are given."
        )
    runs = done.to_frame()
    ranks = pd.DataFrame(list(runs["ranks"]))
    table = pd.DataFrame({name: judge(ranks[name]) for name in ranks}).T
    ranks.to_csv(options.out / "ranks.csv", index_label="seed")
    table.to_csv(options.out / "calibration.csv", index_label="quantity")
    draw(ranks, table, options.out / "ranks.png")
    print(table.round(3))
    print(
        f"\n{len(runs)} data sets, {len(done.reused)} from an earlier run. Largest R-hat "
        f"{runs['rhat'].max():.3f}; effective draws at least {runs['ess'].min():.0f}, median "
        f"{runs['ess'].median():.0f}; {runs['divergences'].sum()} divergences, in "
        f"{np.count_nonzero(runs['divergences'])} data sets."
    )
    tests = table[["uniformity p", "coverage p"]].to_numpy()
    if tests.min() < LEVEL / tests.size:
        sys.exit(f"Calibration is rejected at the {LEVEL:.0%} level, over {tests.size} tests.")
    print(f"Calibration is not rejected at the {LEVEL:.0%} level, over {tests.size} tests.")


if __name__ == "__main__":
    try:
        main()
    except ej.EpijaxError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
