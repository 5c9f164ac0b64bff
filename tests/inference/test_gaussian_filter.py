"""The Gaussian filter and correlated errors, against normal laws written out in full."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from studies import COUNTS, arrivals, decay, table

import epijax as ej
from epijax.inference.fits.predictive import predict
from epijax.inference.studies.strains import step_warnings
from epijax.inference.studies.study import design_of

RATE, VOLATILITY, NOISE, SD = 400.0, 0.05, 0.03, 15.0
LEVELS = np.array([380.0, 431, np.nan, 466, 440, np.nan, np.nan])


def test_a_linear_model_has_the_kalman_filters_likelihood_gradient_and_forecast():
    """Arrivals with white noise. Their count is a Brownian motion, seen with error."""
    totals = np.nancumsum(LEVELS) + 0 * LEVELS
    observed = ej.observe(table(totals), prevalence="C", likelihood="normal", sd=SD)
    options = {
        "dynamics": "gaussian",
        "dt": 0.5,
        "noise": {"arrival": NOISE},
        "start": "2023-12-31",
    }
    study = ej.Study(arrivals, estimate={"rate": "Exponential(1)"}, observe=observed, **options)
    days, is_seen = np.arange(1.0, 8), ~np.isnan(totals)

    def law(rate):
        covariance = (rate + (NOISE * rate) ** 2) * np.minimum.outer(days, days)
        return rate * days, covariance + SD**2 * np.eye(7)

    def exact(rate):
        mean, covariance = law(rate)
        seen = mean[is_seen], covariance[np.ix_(is_seen, is_seen)]
        return stats.multivariate_normal.logpdf(totals[is_seen], *seen)

    value, slope = jax.jit(jax.value_and_grad(study.log_likelihood))({"rate": RATE})
    assert value == pytest.approx(exact(RATE), rel=1e-10)
    assert slope["rate"] == pytest.approx((exact(RATE + 0.01) - exact(RATE - 0.01)) / 0.02, 1e-6)
    mean, covariance = law(RATE)
    gain = np.linalg.solve(covariance[np.ix_(is_seen, is_seen)], covariance[is_seen, -1])
    last = predict(study, {"rate": np.full(2000, RATE)}, 0)["cases"][:, -1]
    assert last.mean() == pytest.approx(mean[-1] + gain @ (totals - mean)[is_seen], abs=3)
    assert last.var() == pytest.approx(covariance[-1, -1] - gain @ covariance[is_seen, -1], rel=0.1)


def test_a_drifting_rate_and_a_decay_follow_a_kalman_filter_with_exact_transitions():
    """Between data, (I, the log drift, recoveries) is linearised about the filtered mean."""
    values = np.array([93.0, 90, np.nan, 81, 58])
    observed = ej.observe(table(values), incidence="recovery", likelihood="normal", sd=4.0)
    options = {"dynamics": "gaussian", "dt": 0.25, "drift": {"rate": VOLATILITY}}
    study = ej.Study(decay, estimate={"rate": "Exponential(1)"}, observe=observed, **options)
    mean, covariance, total, h = np.array([1000.0, 0, 0]), np.zeros((3, 3)), 0.0, 1 / 200
    jump = np.array([-1.0, 0, 1])
    for value in values:
        mean[2], covariance[2], covariance[:, 2] = 0, 0, 0
        rate = 0.1 * np.exp(mean[1])
        for _ in range(200):
            flow = rate * mean[0] * np.exp(-rate * h / 2)
            half = linalg.expm(np.outer(jump, [rate, flow, 0]) * h / 2)
            noise = h * (flow * np.outer(jump, jump) + np.diag([0, VOLATILITY**2, 0]))
            covariance = half @ (half @ covariance @ half.T + noise) @ half.T
            mean -= jump * mean[0] * np.expm1(-rate * h)
        if not np.isnan(value):
            variance = covariance[2, 2] + 16
            total += stats.norm.logpdf(value, mean[2], variance**0.5)
            mean += covariance[2] * (value - mean[2]) / variance
            covariance -= np.outer(covariance[2], covariance[2]) / variance
    assert jax.jit(study.log_likelihood)({"rate": 0.1}) == pytest.approx(total, abs=1e-4)
    assert step_warnings(design_of(study), {"rate": np.array(0.1)}) == []
    assert "Lower `dt`" in step_warnings(design_of(study), {"rate": np.array(9.0)})[-1]
    rare = ej.observe(table([2, 1, 1]), incidence="recovery", likelihood="poisson")
    faint = ej.Study(
        decay, initial={"I": 15}, estimate={"rate": "Exponential(1)"}, observe=rare, **options
    )
    (few,) = step_warnings(design_of(faint), {"rate": np.array(0.1)})
    assert "too few for the Gaussian filter" in few


def test_a_bare_likelihood_warns_of_a_small_stratum_beside_a_large_one():
    @ej.model(
        compartments=("I",),
        infected=("I",),
        strata={"place": ("city", "village")},
        params={"rate": 0.1},
        initial={"I": [1000, 5]},
    )
    def places(t, y, p):
        return {"recovery": ej.flow("I", None, p.rate * y.I)}

    streams = [
        ej.observe(table(values), name=name, incidence=f"recovery[{name}]", likelihood="poisson")
        for name, values in {"city": [95, 86], "village": [1, 0]}.items()
    ]
    options = {"dynamics": "gaussian", "dt": 1}
    study = ej.Study(places, estimate={"rate": "Exponential(1)"}, observe=streams, **options)
    with pytest.warns(ej.EpijaxWarning, match="20 are infected in the strata of 'village' at 2 of"):
        study.log_likelihood({"rate": 0.1})
    hidden = study.with_data({"village": [np.nan, np.nan]})
    assert step_warnings(design_of(hidden), {"rate": np.array(0.1)}) == []


def test_a_derived_value_is_said_not_to_follow_a_drift():
    def study(text):
        observed = ej.observe(table([93, 90]), incidence="recovery", likelihood="poisson")
        options = {"dynamics": "gaussian", "dt": 1, "drift": {"rate": 0.1}, "derived": {"x": text}}
        return ej.Study(decay, estimate={"rate": "Exponential(1)"}, observe=observed, **options)

    with pytest.warns(ej.EpijaxWarning, match="x reads rate at a later time without its drift"):
        study("at(1 / rate, 2)")
    assert not study("at(rate, 0) + rate * at(t, 2)").warnings


def test_a_drift_that_is_wide_between_rows_is_warned_of():
    observed = ej.observe(table([93.0, 90, 81]), incidence="recovery", likelihood="normal", sd=4.0)
    options = {"dynamics": "gaussian", "dt": 0.25, "drift": {"rate": "Exponential(1)"}}
    study = ej.Study(decay, params={"rate": 0.1}, estimate={}, observe=observed, **options)
    assert step_warnings(design_of(study), {"rate_drift": np.array(0.25)}) == []
    (text,) = step_warnings(design_of(study), {"rate_drift": np.array(0.4)})
    assert "moves rate by about 40%" in text


def correlated(values, likelihood, dates=None, **options):
    observed = ej.observe(table(values, dates), likelihood=likelihood, **options)
    return ej.Study(decay, estimate={"rate": "Exponential(1)"}, observe=observed)


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
def test_correlated_errors_are_an_autoregression_across_gaps(kind):
    days, values = np.array([0, 2, 4, 6, 12, 14]), np.array([990, 850, np.nan, 590, 280, 230])
    scale, sd = (np.log, 0.1) if kind == "lognormal" else (np.asarray, 30.0)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    study = correlated(values, kind, dates, prevalence="I", sd=sd, correlation=0.7)
    days, values = days[~np.isnan(values)], values[~np.isnan(values)]
    covariance = sd**2 * 0.7 ** (np.abs(np.subtract.outer(days, days)) / 2)
    exact = stats.multivariate_normal.logpdf(
        scale(values), scale(1e3 * np.exp(-days / 10)), covariance
    )
    exact -= np.log(values).sum() * (kind == "lognormal")
    assert jax.jit(study.log_likelihood)({"rate": 0.1}) == pytest.approx(exact, abs=1e-3)


def test_correlated_counts_reduce_to_independent_ones_and_keep_their_margins():
    observed = ej.observe(table(COUNTS), incidence="arrival", overdispersion=0.2, correlation="rho")
    study = ej.Study(
        arrivals, estimate={"rate": "Exponential(1)", "rho": "Beta(1, 1)"}, observe=observed
    )
    independent = stats.nbinom.logpmf(COUNTS, 5, 5 / 11).sum()
    assert jax.jit(study.log_likelihood)({"rate": 6.0, "rho": 0.0}) == pytest.approx(independent)
    values = {"rate": np.full(2000, 50.0), "rho": np.full(2000, 0.8)}
    paths = predict(study, values, 0, "prior")["cases"]
    assert paths[:, -1].mean() == pytest.approx(50, rel=0.04)
    assert paths[:, -1].var() == pytest.approx(50 + 0.2 * 50**2, rel=0.15)
    assert np.cov(paths[:, -2:].T)[0, 1] == pytest.approx(50**2 * (1.2**0.8 - 1), rel=0.15)
    with pytest.raises(ej.StudyError, match="`correlation` needs"):
        correlated(COUNTS, "poisson", prevalence="I", correlation=0.5)


def test_the_rounded_normal_has_the_variance_of_binomial_reporting():
    values = np.array([0.0, 420, 300, 700])
    options = {"prevalence": "I", "reporting": 0.4, "overdispersion": 0.09}
    mean = 400 * np.exp(-np.arange(4) / 10)
    law = stats.norm(mean, np.sqrt(0.6 * mean + 0.09 * mean**2))
    exact = np.log(law.cdf(values + 0.5) - law.cdf(values - 0.5) * (values > 0)).sum()
    study = correlated(values, "rounded_normal", **options)
    assert jax.jit(study.log_likelihood)({"rate": 0.1}) == pytest.approx(exact, abs=1e-3)


def test_a_share_that_drifts_past_one_is_warned_of():
    @ej.model(compartments=("H", "R"), infected=(), params={"share": 0.9})
    def split(t, y, p):
        return {
            "severe": ej.flow(None, "H", 1000 * p.share),
            "mild": ej.flow(None, "R", 1000 * (1 - p.share)),
        }

    observed = ej.observe(table([900, 880, 920, 890]), incidence="severe", likelihood="poisson")
    options = {"dynamics": "gaussian", "dt": 0.5, "drift": {"share": 0.1}}
    study = ej.Study(split, estimate={"share": "Beta(2, 2)"}, observe=observed, **options)
    assert step_warnings(design_of(study), {"share": np.array(0.9)}) == []
    higher = study.with_data({"cases": [900, 880, 1300, 1250]})
    (text,) = step_warnings(design_of(higher), {"share": np.array(0.9)})
    assert "mild is negative by t = 3" in text
