"""Replay FluSight's rounds: python -m experiments.flusight FOLDER OUT [--season 2023-24] ...

FOLDER holds vintages.csv.gz, locations.csv, ilinet_states.csv.gz and tasks.csv.gz, the last with
each task's final value and the scores of the hub's models. A round that is in OUT is not run again.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from fitting.flusight import forecast, read_inputs

KEY = ["reference_date", "location", "horizon"]
PEERS = ("FluSight-ensemble", "UMass-flusion", "PSI-PROF")
BASELINE = "FluSight-baseline"


def weighted_interval_score(quantiles: pd.DataFrame, truth: pd.Series) -> pd.Series:
    """Twice the mean pinball loss, over the levels that name the columns."""
    above, levels = quantiles.rsub(truth, axis=0), quantiles.columns.to_numpy()
    return 2 * (above * levels - above.clip(upper=0)).mean(axis=1)


def scored(tasks: pd.DataFrame, files: list[Path]) -> pd.DataFrame:
    rows = pd.concat(pd.read_csv(path, dtype={"location": str}) for path in files)
    tasks = tasks.set_index(KEY)
    quantiles = rows.pivot(index=KEY, columns="output_type_id", values="value").loc[tasks.index]
    truth = tasks["observed"]
    return tasks.assign(
        epijax=weighted_interval_score(quantiles, truth),
        epijax_log=weighted_interval_score(np.log1p(quantiles), np.log1p(truth)),
        in50=truth.between(quantiles[0.25], quantiles[0.75]),
        in95=truth.between(quantiles[0.025], quantiles[0.975]),
    ).reset_index()


def relative(rows: pd.DataFrame, column: str) -> float:
    """To the baseline, on the tasks that the model answered."""
    baseline = rows[BASELINE + "_log" * column.endswith("_log")]
    return rows[column].sum() / baseline[rows[column].notna()].sum()


def summary(rows: pd.DataFrame) -> pd.Series:
    columns = [name + end for name in ("epijax", *PEERS) for end in ("", "_log")]
    return pd.Series({k: relative(rows, k) for k in columns} | dict(rows[["in50", "in95"]].mean()))


def draw(scores: pd.DataFrame, path: Path) -> None:
    seasons = scores.groupby("season")
    figure, axes = plt.subplots(
        1, len(seasons), figsize=(9, 3.2), sharey=True, squeeze=False, layout="constrained"
    )
    for ax, (season, rows) in zip(axes[0], seasons, strict=True):
        for name, colour in ((BASELINE, "0.7"), (PEERS[0], "#d55e00"), ("epijax", "#0072b2")):
            means = rows.groupby(pd.to_datetime(rows["reference_date"]))[f"{name}_log"].mean()
            ax.plot(means, ".-", color=colour, label=name)
        ax.xaxis.set_major_formatter(plt.matplotlib.dates.DateFormatter("%b"))
        ax.set(title=season, xlabel="reference date")
    axes[0, 0].set(ylabel="mean WIS of log(1 + count)", ylim=(0, None))
    axes[0, 0].legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--season", help="by default, all")
    parser.add_argument("--every", type=int, default=1, help="take one round in this many")
    parser.add_argument("--without", nargs="+", default=[], help="`history`, or parts to take out")
    options = parser.parse_args()
    names = "vintages.csv.gz", "locations.csv", "ilinet_states.csv.gz"
    inputs = read_inputs(*(options.folder / name for name in names))
    inputs |= {"history": None} if "history" in options.without else {}
    without = [part for part in options.without if part != "history"]
    tasks = pd.read_csv(options.folder / "tasks.csv.gz", dtype={"location": str})
    tasks = tasks[tasks["season"] == options.season] if options.season else tasks
    dates = sorted(set(tasks["reference_date"]))[:: options.every]
    files = [options.out / f"{date}-epijax.csv" for date in dates]
    for date, path in zip(dates, files, strict=True):
        if not path.exists():
            with warnings.catch_warnings(action="ignore"):
                forecast(date, without=without, **inputs).to_csv(path)
            print(date, flush=True)
    scores = scored(tasks[tasks["reference_date"].isin(dates)], files)
    print(pd.DataFrame({name: summary(rows) for name, rows in scores.groupby("season")}).round(3))
    draw(scores, options.out / "scores.png")


if __name__ == "__main__":
    main()
