"""Small studies that the tests of inference share, so that each compiles once."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

import epijax as ej

BOARDING_SCHOOL = Path(__file__).parents[1] / "fitting" / "boarding_school.toml"
DAYS = pd.date_range("2024-01-01", periods=21)


@ej.model(compartments=("I", "R"), infected=("I",), params={"rate": 0.1}, initial={"I": 1000})
def decay(t, y, p):
    """I(t) = 1000 exp(-rate t), so every expected value has a closed form."""
    return {"recovery": ej.flow("I", "R", p.rate * y.I)}


@ej.model(compartments=("C",), infected=(), params={"rate": 5.0})
def arrivals(t, y, p):
    """Counts at a constant rate: with a gamma prior, the posterior is a known gamma."""
    return {"arrival": ej.flow(None, "C", p.rate)}


def table(values, dates=None):
    return pd.DataFrame({"date": DAYS[: len(values)] if dates is None else dates, "cases": values})


COUNTS = np.random.default_rng(1).poisson(6, 21).astype(float)


def arrivals_study(counts=COUNTS, prior="Gamma(2, 0.5)"):
    observed = ej.observe(table(counts), incidence="arrival", likelihood="poisson")
    return ej.Study(arrivals, estimate={"rate": prior}, observe=observed)


@functools.cache
def boarding_school():
    return ej.sample(BOARDING_SCHOOL, seed=1, progress=False)
