"""Studies written as TOML, stored and rebuilt, and set against runs of SciPy."""

import itertools
import json
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import epijax as ej
from epijax.inference.fits.draws import derive
from epijax.inference.forecast import _extended
from epijax.inference.studies.file import study_from
from epijax.inference.studies.record import from_record, to_record
from epijax.inference.studies.study import design_of, with_measurements

AHEAD = 2


def _sir(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.R)),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
    }


_ABOUT = {"compartments": ("S", "I", "R"), "infected": ("I",), "initial": {"S": 9990, "I": 10}}
sir = ej.model(**_ABOUT, params={"beta": 0.4, "gamma": 0.2})(_sir)
towns = ej.model(**_ABOUT, params={"beta": [0.4, 0.4], "gamma": 0.2}, strata={"town": ("a", "b")})(
    _sir
)


def daily(rows, every="D", **columns):
    return pd.DataFrame({"date": pd.date_range("2024-01-01", periods=rows, freq=every), **columns})


def said(folder, text, model=sir, **files):
    """The study that a saved fit of this file would give back, with the files gone."""
    for name, frame in files.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    study = study_from(tomllib.loads(text) | {"model": model}, folder, None)
    for name in files:
        (folder / f"{name}.csv").unlink()
    return stored(study)


def stored(study):
    again = from_record(json.loads(json.dumps(to_record(study, Path()))), Path(), study.model)
    assert_same(again, study)
    return again


def assert_same(one, other):
    one, other = design_of(one), design_of(other)
    assert one.joint.slices == other.joint.slices
    assert one.joint.streams == other.joint.streams
    assert dict(one.joint.inputs.params) == dict(other.joint.inputs.params)
    jax.tree.map(np.testing.assert_allclose, one.data, other.data)


def evaluate(study, values, *, with_derived=False):
    """Each stream's means to `AHEAD` rows past the data, the log likelihood, and what follows."""
    longer = tuple(_extended(m, AHEAD) for m in design_of(study).measurements)
    design = design_of(with_measurements(study, longer))
    joint = design.joint

    @jax.jit
    def run(values, data):
        scope = joint.scope(values, data)
        means, is_solved = joint.expected(scope, data)
        each = zip(joint.streams, means, data.rows, strict=True)
        total = sum(s.log_likelihood(mean, scope, rows).sum() for s, mean, rows in each)
        return {s.name: m for s, m in zip(joint.streams, means, strict=True)}, total, is_solved

    means, total, is_solved = run(design.checked_values(values), design.data)
    assert is_solved
    if not with_derived:
        return means, total
    known = {k: np.asarray(v, float) for k, v in values.items()}
    design = design_of(study)
    return means, total, jax.jit(derive, static_argnums=0)(design.joint, known, design.data)


def scipy_sir(times, beta, *, gamma=0.2, start=(9990, 10, 0), breaks=(), onset=0.0, kick=None):
    """S, I, R and the infections so far. `kick(t, state)` acts at each of `breaks`."""

    def field(t, x, low, high):
        new = beta(np.clip(t, low + 1e-11, high - 1e-11)) * x[0] * x[1] / x[:3].sum()
        return [-new, new - gamma * x[1], gamma * x[1], new]

    times = np.maximum(times, onset)
    found = {onset: (state := np.array([*start, 0.0]))}
    for span in itertools.pairwise(np.unique([onset, *times, *breaks])):
        state = solve_ivp(field, span, state, args=span, rtol=1e-10, atol=1e-10).y[:, -1]
        found[span[1]] = state = kick(span[1], state) if kick and span[1] in breaks else state
    return np.transpose([found[t] for t in times])


def scipy_cases(edges, beta, **options):
    return np.diff(scipy_sir(edges, beta, **options)[3])
