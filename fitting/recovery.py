"""Recover known parameters from simulated incidence, for the models of five papers.

The truth is each model's defaults but for `TRUTH`. Counts of new infections get negative binomial
noise, and are fitted by `ej.fit` and by `ej.sample`, under wide priors centred off the truth.

    python fitting/recovery.py --out results/recovery
"""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import epijax as ej

OVERDISPERSION = 0.01
ROWS = 60
# For each model: the unknowns and their true values, the length of a row, and the counts for each
# unit of the flow (some models are in shares of a population, or of a very small one).
TRUTH = {
    "sairs_saturated": ({"beta_I": 0.95, "c": 2.0, "gamma": 0.02}, 2.0, 20_000),
    "seirs_treatment": ({"beta": 0.02, "c": 2.0, "delta": 0.01}, 2.0, 100),
    "sirs_immigration": ({"beta": 0.5, "gamma": 0.1, "epsilon": 0.01}, 2.0, 1),
    "sveair_periodic": ({"beta2": 9.182e-6, "amplitude": 3.137e-6, "sigma": 1.75}, 2.0, 0.01),
    "sihr_capacity": ({"beta": 0.0004, "K": 5.0, "gamma1": 0.1}, 2.0, 1),
}


def simulated_study(name: str, truth: dict, step: float, scale: float, seed: int) -> ej.Study:
    model = ej.catalog.get(name)
    flows = [flow for flow, route in model.flows.items() if route.is_infection]
    times = step * np.arange(ROWS + 1)
    run = ej.simulate(model, times, params=truth)
    mean = scale * sum(np.asarray(run.incidence(flow)) for flow in flows)
    rng = np.random.default_rng([seed, *name.encode()])
    counts = rng.negative_binomial(1 / OVERDISPERSION, 1 / (1 + OVERDISPERSION * mean))
    series = ej.Series(times[:-1], counts, starts=times[:-1], ends=times[1:], name="cases")
    return ej.Study(
        model,
        estimate={key: f"LogNormal(log({1.3 * value:.3g}), 0.5)" for key, value in truth.items()},
        observe=ej.observe(
            series, incidence=flows, reporting=scale, overdispersion="Exponential(20)"
        ),
    )


def recover(name: str, truth: dict, step: float, scale: float, seed: int, draws: int) -> list:
    study = simulated_study(name, truth, step, scale, seed)
    truth = truth | {"overdispersion": OVERDISPERSION}
    fits = {
        "fit": ej.fit(study, seed=seed, progress=False),
        "sample": ej.sample(study, warmup=500, draws=draws, seed=seed, progress=False),
    }
    return [
        {"model": name, "seed": seed, "method": method, "name": key, "truth": truth[key]}
        | {"estimate": row["mean"], "lower": row["lower"], "upper": row["upper"]}
        | {"rhat": row["rhat"], "converged": result.converged}
        for method, result in fits.items()
        for key, row in result.to_dict()["parameters"].items()
    ]


def draw(table: pd.DataFrame, path: Path) -> None:
    labels = table["model"] + ": " + table["name"]
    position = pd.Series(pd.factorize(labels)[0], table.index)
    ratios = table[["estimate", "lower", "upper"]].div(table["truth"], axis=0)
    figure, ax = plt.subplots(figsize=(8, 7), layout="constrained")
    for method, shift, colour in (("fit", -0.15, "C0"), ("sample", 0.15, "C1")):
        rows = ratios[table["method"] == method]
        y = position[rows.index] + shift
        ax.hlines(y, rows["lower"], rows["upper"], color=colour)
        ax.plot(rows["estimate"], y, "o", color=colour, markersize=4, label=f"ej.{method}")
    ax.axvline(1, color="0.4", linestyle=":")
    ax.set_yticks(range(labels.nunique()), labels.unique())
    ax.set(xlabel="estimate and 95% interval, as a multiple of the truth")
    ax.invert_yaxis()
    ax.legend()
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder; a rerun resumes")
    parser.add_argument("--datasets", type=int, default=1, help="how many for each model")
    parser.add_argument("--draws", type=int, default=1000, help="for each of four chains")
    parser.add_argument("--models", nargs="+", choices=TRUTH, default=list(TRUTH))
    parser.add_argument("--scheduler", help="the address of a dask scheduler")
    options = parser.parse_args()
    if options.datasets < 1:
        parser.error("--datasets must be 1 or more")
    cases = {
        f"{name} {seed}": dict(zip(("truth", "step", "scale"), TRUTH[name], strict=True))
        | {"name": name, "seed": seed, "draws": options.draws}
        for name in options.models
        for seed in range(options.datasets)
    }
    done = ej.sweep(recover, cases, scheduler=options.scheduler, folder=options.out / "cases")
    print(done, end="\n\n")
    if done.results:
        table = pd.DataFrame([row for rows in done.results.values() for row in rows])
        table["covered"] = table["truth"].between(table["lower"], table["upper"])
        table.to_csv(options.out / "recovery.csv", index=False)
        draw(table, options.out / "recovery.png")
        print(table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"), end="\n\n")
        for method, covered in table.groupby("method")["covered"]:
            print(f"ej.{method}: {covered.sum()} of {len(covered)} 95% intervals hold the truth.")
    sys.exit(1 if done.failures else 0)


if __name__ == "__main__":
    try:
        main()
    except ej.EpijaxError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
