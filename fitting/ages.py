"""Recover the parameters of ages.toml from data that SciPy simulates.

python fitting/ages.py --out results/ages
"""

import argparse
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from ages_model import AGES, CONTACTS, PEOPLE
from scipy.integrate import solve_ivp

import epijax as ej

TRUTH = {"r0": 2.2, "elasticity": 1.3, "children": 0.6, "seed": 20.0, "reported": 0.15, "k": 0.03}
MOBILITY = [1, 1, 1, 1, 0.95, 0.8, 0.6, 0.5, 0.5, 0.55, 0.6, 0.7, 0.8, 0.85, *[0.9] * 10]
SURVEY_WEEKS, TESTED = (12, 24), 500


def weekly_states() -> np.ndarray:
    """S, E, I and R by age, at the start of each week and the end of the last."""
    contacts = np.array([TRUTH["children"], 1, 1, 1])[:, None] * CONTACTS
    susceptible = PEOPLE - TRUTH["seed"]
    q = TRUTH["r0"] / (4 * np.linalg.eigvals(contacts).real.max())

    def field(t: float, flat: np.ndarray, mixing: float) -> np.ndarray:
        s, e, i, _ = flat.reshape(4, -1)
        infection = q * mixing * s * (contacts @ (i / PEOPLE))
        return np.concatenate([-infection, infection - e / 3, e / 3 - i / 4, i / 4])

    states = [np.concatenate([susceptible, PEOPLE - susceptible, np.zeros(8)])]
    for mobility in MOBILITY:
        mixing = mobility ** TRUTH["elasticity"]
        states.append(solve_ivp(field, (0, 7), states[-1], args=(mixing,), rtol=1e-9).y[:, -1])
    return np.reshape(states, (-1, 4, len(AGES)))


def write_study(folder: Path, states: np.ndarray, seed: int) -> Path:
    rng, weeks = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=25, freq="7D")

    def by_age(dates: pd.DatetimeIndex, **columns: object) -> pd.DataFrame:
        return pd.DataFrame(
            columns, pd.MultiIndex.from_product([dates, AGES], names=["date", "age"])
        )

    mean = TRUTH["reported"] * np.diff(states[:, 2] + states[:, 3], axis=0).ravel()
    cases = rng.negative_binomial(1 / TRUTH["k"], 1 / (1 + TRUTH["k"] * mean))
    immune = (states[SURVEY_WEEKS, 3] / PEOPLE).ravel()
    positive = rng.binomial(TESTED, 0.9 * immune + 0.01 * (1 - immune))
    folder.mkdir(parents=True, exist_ok=True)
    by_age(weeks[:-1], cases=cases).to_csv(folder / "cases.csv")
    by_age(weeks[list(SURVEY_WEEKS)], positive=positive, tested=TESTED).to_csv(folder / "sero.csv")
    pd.DataFrame({"mobility": MOBILITY}, weeks[:-1].rename("date")).to_csv(folder / "mobility.csv")
    for name in ("ages.toml", "ages_model.py"):
        shutil.copy(Path(__file__).with_name(name), folder)
    return folder / "ages.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder for the data and the fit")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    states = weekly_states()
    study = write_study(options.out, states, options.seed)
    posterior = ej.sample(
        study, warmup=500, draws=500, seed=options.seed, save=options.out / "fit.nc"
    )
    truth = pd.Series(TRUTH | {"attack_rate": 1 - states[-1, 0].sum() / PEOPLE.sum()}, name="truth")
    table = truth.to_frame().join(posterior.to_frame()[["mean", "lower", "upper", "rhat", "ess"]])
    covered = table["truth"].between(table["lower"], table["upper"])
    print(table.to_string(float_format="{:.4g}".format))
    print(f"{covered.sum()} of {len(covered)} 95% intervals hold the truth.")
    sys.exit(0 if posterior.converged else 1)


if __name__ == "__main__":
    try:
        main()
    except ej.EpijaxError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
