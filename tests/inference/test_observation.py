import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from studies import DAYS, decay, table

import epijax as ej
from epijax.inference.studies.likelihoods import LIKELIHOODS

T = np.arange(21.0)
AT = {"rate": 0.1}


def infected(t):
    return 1000 * np.exp(-0.1 * np.asarray(t))


def study_of(*observations, **options):
    return ej.Study(decay, estimate={"rate": "LogNormal(-2, 1)"}, observe=observations, **options)


def expected(data, start=None, **options):
    study = study_of(ej.observe(data, likelihood="poisson", **options), start=start)
    return study._design.joint.expected(AT, study._design.data)[0][0]


def test_prevalence_is_read_at_its_date_and_incidence_over_its_period():
    weeks = table([9, 5, 3], DAYS[::7])
    assert_allclose(expected(weeks, "2023-12-30", prevalence="I"), infected([2, 9, 16]), rtol=1e-6)
    assert_allclose(
        expected(weeks, incidence="recovery"), -np.diff(infected([0, 7, 14, 21])), rtol=1e-6
    )
    ending = expected(weeks, "2023-12-25", incidence="recovery", dated="end")
    assert_allclose(ending, -np.diff(infected([1, 8, 15, 22])), rtol=1e-6)


def test_sums_reporting_background_and_weekdays():
    assert_allclose(expected(table([1, 0]), prevalence=["I", "R"]), 1000)
    weights = np.array([1, 1, 1, 1, 1, 0.5, 1.5])
    options = {"reporting": 0.3, "background": 2, "weekday": weights.tolist()}
    mean = expected(table(np.ones(14), DAYS[2:16]), incidence="recovery", **options)
    assert_allclose(
        mean, (2 - 0.3 * np.diff(infected(T[:15]))) * weights[DAYS[2:16].day_of_week], rtol=1e-6
    )


def test_reporting_may_vary_in_time():
    reporting = {"kind": "steps", "times": ["2024-01-03"], "values": [0.1, 0.5]}
    mean = expected(table([4, 3, 2, 1]), incidence="recovery", reporting=reporting)
    assert_allclose(mean, -np.diff(infected(T[:5])) * [0.1, 0.1, 0.5, 0.5], rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("gamma", stats.gamma(4, scale=1)),
        ("lognormal", stats.lognorm(np.sqrt(np.log(1.25)), scale=4 / np.sqrt(1.25))),
    ],
)
def test_a_delay_against_quadrature(family, law):
    delay = {"mean": 4, "sd": 2, "distribution": family}
    mean = expected(table([9, 5, 3], DAYS[::7]), incidence="recovery", delay=delay)

    def reported_by(t):
        return integrate.quad(lambda u: 0.1 * infected(u) * law.cdf(t - u), 0, t)[0]

    # Events are taken as even within their day, and here they fall by a tenth across it.
    assert_allclose(mean, np.diff([reported_by(t) for t in (0, 7, 14, 21)]), rtol=3e-3)


def test_a_listed_delay_shifts_the_series():
    mean = expected(table([4, 3, 2, 1]), incidence="recovery", delay=[0, 0, 1])
    assert_allclose(mean, [0, 0, *-np.diff(infected(T[:3]))], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({"likelihood": "poisson"}, stats.poisson),
        ({"overdispersion": 0.2}, lambda m: stats.nbinom(5, 5 / (5 + m))),
        ({"likelihood": "normal", "sd": 30}, lambda m: stats.norm(m, 30)),
        ({"likelihood": "lognormal", "sd": 0.3}, lambda m: stats.lognorm(0.3, scale=m)),
        ({"likelihood": "binomial", "trials": 950}, lambda m: stats.binom(950, m / 1000)),
    ],
)
def test_each_likelihood_against_scipy_with_a_missing_value(options, law):
    values = np.array([880, np.nan, 700, 690])
    study = study_of(ej.observe(table(values), prevalence="I", **options), start="2023-12-31")
    exact = law(infected([1, 3, 4]))
    logs = getattr(exact, "logpmf", None) or exact.logpdf
    assert_allclose(study.log_likelihood(AT), logs(values[[0, 2, 3]]).sum(), rtol=1e-6)
    kind, noise = LIKELIHOODS[study._design.joint.streams[0].likelihood], list(options.values())[-1]
    draws = kind.draw(
        np.random.default_rng(0),
        np.full(40_000, study._design.joint.expected(AT, study._design.data)[0][0][0]),
        np.asarray(noise),
    )
    assert_allclose([draws.mean(), draws.std()], [exact.mean()[0], exact.std()[0]], rtol=0.02)


def test_streams_add_and_trials_come_from_a_column():
    survey = pd.DataFrame({"date": DAYS[[3, 10]], "positive": [30, 120], "tested": [100, 200]})
    sero = ej.observe(
        survey, value="positive", trials="tested", prevalence="R", likelihood="binomial"
    )
    cases = ej.observe(table([90, 85]), incidence="recovery", overdispersion="Exponential(5)")
    study = study_of(sero, cases)
    assert list(study.unknowns) == ["rate", "cases_overdispersion"]
    exact = stats.binom([100, 200], 1 - infected([3, 10]) / 1000).logpmf([30, 120]).sum()
    exact += stats.poisson(-np.diff(infected(T[:3]))).logpmf([90, 85]).sum()
    assert_allclose(study.log_likelihood(AT | {"cases_overdispersion": 1e-13}), exact, rtol=1e-6)


@given(st.integers(0, 10**6), st.floats(-3, 6), st.floats(-5, 1))
def test_negative_binomial_against_scipy(count, log_mean, log_k):
    mean, k = 10**log_mean, 10**log_k
    ours = LIKELIHOODS["negative_binomial"].distribution(mean, k).log_prob(float(count))
    assert_allclose(
        ours, stats.nbinom.logpmf(count, 1 / k, 1 / (1 + k * mean)), rtol=1e-7, atol=1e-7
    )


def test_zero_incidence_has_a_finite_likelihood_and_gradient():
    import jax

    observed = ej.observe(table([0, 2, 0]), incidence="recovery", overdispersion=0.1)
    value, gradient = jax.value_and_grad(study_of(observed, initial={"I": 0}).log_density)(AT)
    assert np.isfinite([value, gradient["rate"]]).all()


def test_a_cumulative_series_used_as_incidence_is_warned_of():
    with pytest.warns(ej.EpijaxWarning, match="looks cumulative"):
        ej.observe(
            table([1, 4, 9, 20, 31, 40, 44, 45, 45]), incidence="recovery", likelihood="poisson"
        )


def test_growing_new_counts_are_not_taken_for_cumulative():
    days = np.arange(1.0, 9.0)
    series = ej.Series(dates=days, values=2**days, starts=days - 1, ends=days, name="new_cases")
    assert not ej.observe(series, incidence="recovery", likelihood="poisson").series.warnings


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([3, 1.5], {}, "1.5 at 2024-01-02.*whole numbers"),
        ([3, -1], {}, "revisions"),
        ([3, 1], {"incidence": "recovery"}, "exactly one"),
        ([3, 1], {"likelihood": "poison"}, "Did you mean 'poisson'"),
        ([3, 1], {"likelihood": "normal"}, "needs `sd`"),
        ([3, 1], {"overdispersion": 1}, "takes no `overdispersion`"),
        ([3, 1], {"likelihood": "binomial", "trials": 2}, "no more than `trials`"),
        ([3, 1], {"reportng": 1}, "Did you mean 'reporting'"),
        ([3, 1], {"reporting": "Normal(0, 1)"}, "reaches outside"),
        ([3, 1], {"delay": [0, 1]}, "applies to incidence"),
        ([3, 1], {"prevalence": "i"}, "Did you mean 'I'"),
    ],
)
def test_mistakes_are_named(values, options, message):
    with pytest.raises(ej.EpijaxError, match=message):
        study_of(
            ej.observe(table(values), **{"prevalence": "I", "likelihood": "poisson"} | options)
        )
