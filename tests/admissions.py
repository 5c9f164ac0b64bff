"""Weekly admissions in eight regions, from an SIRS that NumPy steps, with vintages."""

import functools

import numpy as np
import pandas as pd

PEOPLE = {f"{k:02d}": 1e6 * k for k in range(1, 9)}
WEEKS = pd.date_range("2021-07-03", periods=200, freq="7D")
FIRST_SHARE = 0.8
"""The part of a week's count that its first report holds."""


@functools.cache
def final_counts():
    """Each winter has a strength of its own, and each region a slow drift in transmission."""
    rng, people = np.random.default_rng(0), np.array(list(PEOPLE.values()))
    s, i, drift = np.full(8, 0.8), np.full(8, 1e-4), np.zeros(8)
    winters, rows = rng.uniform(0.15, 0.25, 5), []
    for week in range(len(WEEKS)):
        drift, new = 0.8 * drift + rng.normal(0, 0.02, 8), 0
        for day in range(7 * week, 7 * week + 7):
            season = winters[day // 365] * np.cos(2 * np.pi * (day - 170) / 365.25)
            caught = 0.38 * np.exp(season + drift) * s * (i + 2e-5)
            s, i, new = s - caught + (1 - s - i) / 200, i + caught - i / 3, new + caught
        rows.append(rng.poisson(0.004 * people * new))
    return pd.DataFrame(rows, WEEKS, list(PEOPLE))


def vintages():
    """A week is published short on the Wednesday after it, and in full a week later."""
    rows = final_counts().rename_axis("date").reset_index().melt("date", var_name="location")
    first = rows.assign(value=(FIRST_SHARE * rows["value"]).round())
    return pd.concat(
        part.assign(as_of=part["date"] + pd.Timedelta(days=days))
        for part, days in ((first, 4), (rows, 11))
    ).reset_index(drop=True)
