"""The bands of a normal approximation follow the fitted curve, or say that they do not."""

import functools

import numpy as np
import pytest
from studies import arrivals_study, table

import epijax as ej
from epijax.inference.methods import normal


@ej.model(
    compartments=("C",),
    infected=(),
    strata={"source": list("abcdefgh")},
    params={"rate": np.full(8, 100.0)},
)
def sources(t, y, p):
    """The data fix the sum of the rates, which is a curved ridge in their logarithms."""
    return {"arrival": ej.flow(None, "C", p.rate)}


COUNTS = np.random.default_rng(0).poisson(800, 21)


@functools.cache
def study():
    observed = ej.observe(table(COUNTS), incidence="arrival", likelihood="poisson")
    return ej.Study(sources, estimate={"rate": "LogNormal(5, 1)"}, observe=observed)


@pytest.mark.parametrize("method", ["map", "laplace"])
def test_draws_that_leave_a_curved_ridge_are_moved_back(method):
    run = ej.fit if method == "map" else ej.sample
    with pytest.warns(ej.EpijaxWarning) as caught:
        fit = run(study(), method=method, starts=2, progress=False)
    texts = " ".join(str(one.message) for one in caught)
    assert "moved back" in texts
    assert "does not account for these data" not in texts
    # The prior is all but flat in the sum, whose posterior is then a gamma.
    total = fit.draws["rate"][0].sum(axis=1)
    exact = COUNTS.mean() + np.array([-1.645, 0, 1.645]) * np.sqrt(COUNTS.sum()) / len(COUNTS)
    assert np.quantile(total, [0.05, 0.5, 0.95]) == pytest.approx(exact, abs=2)


def test_draws_that_cannot_be_moved_back_are_warned_of(monkeypatch):
    monkeypatch.setattr(normal, "_ROUNDS", 1)
    with pytest.warns(ej.EpijaxWarning) as caught:
        ej.fit(study(), starts=2, progress=False)
    assert any("normal approximation fails" in str(one.message) for one in caught)
    assert not any("account for" in str(one.message) for one in caught)


def test_a_density_that_is_nearly_normal_passes_both_checks():
    fit = ej.fit(arrivals_study(), starts=2, progress=False)
    assert not fit.warnings
    assert fit.to_dict()["efficiency"] > 0.95
