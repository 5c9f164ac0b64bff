import numpy as np
import pytest
from compiles import compilations
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from studies import BOARDING_SCHOOL, COUNTS, arrivals, arrivals_study, boarding_school, table

import epijax as ej
from epijax.inference.methods import diagnostics

# Means and deviations of 40,000 draws by Stan.
STAN = {
    "beta": (1.7346, 0.0525),
    "gamma": (0.5421, 0.0454),
    "overdispersion": (0.1374, 0.0753),
    "r0": (3.221, 0.276),
}
EXACT = stats.gamma(2 + COUNTS.sum(), scale=1 / (0.5 + len(COUNTS)))
QUIET = {"progress": False}


def test_the_boarding_school_posterior_agrees_with_stan():
    posterior = boarding_school()
    frame = posterior.to_frame()
    for name, (mean, sd) in STAN.items():
        error = sd * np.sqrt(1 / frame.loc[name, "ess"] + 1 / 20_000)
        assert abs(frame.loc[name, "mean"] - mean) < 4 * error
        assert frame.loc[name, "sd"] == pytest.approx(sd, rel=0.1)
    assert posterior.converged
    assert_allclose(posterior["r0"], posterior["beta"] / posterior["gamma"])


def test_diagnostics_agree_with_arviz():
    import arviz

    posterior = boarding_school()
    data = posterior.to_arviz()
    for name, row in posterior.summary["parameters"].items():
        assert row["rhat"] == pytest.approx(float(arviz.rhat(data)[name]), abs=1e-6)
        assert row["ess"] == pytest.approx(float(arviz.ess(data)[name]), rel=0.05)
    assert data.log_likelihood["in_bed"].shape == (4, 1000, 14)


def test_chains_that_disagree_are_warned_of():
    draws = np.random.default_rng(0).normal(size=(4, 200)) + np.array([[0], [0], [0], [3]])
    stats_ = {"diverging": draws > 4, "failed_solves": draws > 3, "n_steps": np.ones((4, 200))}
    text = " ".join(diagnostics.sampler_warnings({"x": diagnostics.convergence(draws)}, stats_, 10))
    assert all(word in text for word in ("disagree on x", "effective", "divergence", "solved"))


def test_maximum_likelihood_agrees_with_scipy():
    counts = ej.read_series(BOARDING_SCHOOL.with_suffix(".csv")).values

    def loss(logs):
        beta, gamma, k = np.exp(logs)
        f = lambda t, y: [-beta * y[0] * y[1] / 763, (beta * y[0] / 763 - gamma) * y[1]]  # noqa: E731
        mean = integrate.solve_ivp(f, (0, 14), [762, 1], "DOP853", np.arange(1, 15), rtol=1e-10).y[
            1
        ]
        return -stats.nbinom.logpmf(counts, 1 / k, 1 / (1 + k * mean)).sum()

    theirs = optimize.minimize(loss, np.log([1.7, 0.5, 0.1]), method="Nelder-Mead", tol=1e-6)
    ours = ej.fit(BOARDING_SCHOOL, method="mle", **QUIET)
    assert ours.converged
    assert_allclose(
        [ours[n] for n in ("beta", "gamma", "overdispersion")], np.exp(theirs.x), rtol=1e-4
    )
    assert ours.to_dict()["log_likelihood"] == pytest.approx(-theirs.fun, abs=1e-4)
    assert ej.r0(ours.study.model, params=ours.params) == pytest.approx(ours["r0"])


def test_every_method_against_a_conjugate_posterior():
    study, total, n = arrivals_study(), COUNTS.sum(), len(COUNTS)
    assert ej.fit(study, **QUIET)["rate"] == pytest.approx((1 + total) / (0.5 + n), rel=1e-6)
    mle = ej.fit(study, method="mle", **QUIET).summary["parameters"]["rate"]
    assert_allclose([mle["mean"], mle["sd"]], [total / n, np.sqrt(total) / n], rtol=1e-4)
    assert mle["upper"] == pytest.approx(total / n * np.exp(1.96 / np.sqrt(total)), rel=1e-4)
    assert stats.kstest(ej.sample(study, **QUIET)["rate"][::8], EXACT.cdf).pvalue > 0.01
    laplace = ej.sample(study, method="laplace", **QUIET)
    assert_allclose(
        [laplace["rate"].mean(), laplace["rate"].std()], [EXACT.mean(), EXACT.std()], rtol=0.04
    )
    assert "approximation" in str(laplace)
    assert laplace.to_dict()["derived"]["r0"]["mean"] is None


def test_a_seed_fixes_the_draws_and_new_data_do_not_recompile():
    first = ej.sample(arrivals_study(), seed=3, **QUIET)
    with compilations() as compiled:
        assert np.array_equal(first["rate"], ej.sample(arrivals_study(), seed=3, **QUIET)["rate"])
        other = ej.sample(arrivals_study(COUNTS + 10), seed=3, **QUIET)
    assert other["rate"].mean() > first["rate"].mean() + 9
    assert not {"jit(objective)", "jit(_advance)"} & set(compiled)


def test_failed_solves_are_rejected_counted_and_reported():
    @ej.model(compartments=("C",), infected=(), params={"rate": 5.0})
    def fragile(t, y, p):
        return {"arrival": ej.flow(None, "C", p.rate + 0 * (EXACT.ppf(0.8) - p.rate) ** 0.5)}

    study = ej.Study(
        fragile, estimate={"rate": "Gamma(2, 0.5)"}, observe=arrivals_study().observations
    )
    with pytest.warns(ej.EpijaxWarning) as caught:
        posterior = ej.sample(study, **QUIET)
    assert any("could not be solved" in str(warning.message) for warning in caught)
    assert posterior.to_dict()["failed_solves"] > 40
    assert posterior["rate"].max() < EXACT.ppf(0.8)
    assert np.median(posterior["rate"]) == pytest.approx(EXACT.ppf(0.4), abs=0.2 * EXACT.std())


def test_a_profile_interval_against_the_exact_likelihood_ratio():
    total, n = COUNTS.sum(), len(COUNTS)
    profile = ej.profile(arrivals_study(), "rate", **QUIET)

    def excess(rate):
        return total * np.log(total / n / rate) + n * rate - total - stats.chi2.ppf(0.95, 1) / 2

    ends = optimize.brentq(excess, 1, total / n), optimize.brentq(excess, total / n, 20)
    assert_allclose([profile.lower, profile.upper], ends, rtol=2e-4)
    assert profile.plot().get_xlabel() == "rate"


def test_an_optimum_and_a_profile_at_a_bound_say_so():
    study = arrivals_study(prior="Uniform(0, 4)")
    with pytest.warns(ej.EpijaxWarning, match="edge of the prior's range: rate"):
        fit = ej.fit(study, method="mle", **QUIET)
    assert fit["rate"] == pytest.approx(4, rel=1e-4)
    assert fit.summary["parameters"]["rate"]["sd"] is None
    with pytest.warns(ej.EpijaxWarning, match="no upper limit"):
        profile = ej.profile(study, "rate", **QUIET)
    assert profile.upper is None
    assert 3.5 < profile.lower < 4


def test_a_profile_that_finds_a_better_optimum_says_so():
    @ej.model(compartments=("C",), infected=(), params={"x": 0.0})
    def two_valleys(t, y, p):
        return {
            "arrival": ej.flow(None, "C", COUNTS.mean() + 0.5 * ((p.x - 2) ** 2 * (p.x**2 + 0.3)))
        }

    study = ej.Study(
        two_valleys, estimate={"x": "Normal(0, 0.2)"}, observe=arrivals_study().observations
    )
    with pytest.warns(ej.EpijaxWarning, match="better by"):
        profile = ej.profile(study, "x", starts=1, **QUIET)
    assert profile.estimate == pytest.approx(2, abs=0.1)


def test_a_product_that_the_data_cannot_split_is_named():
    observed = ej.observe(
        table(COUNTS), incidence="arrival", likelihood="poisson", reporting="LogNormal(0, 1)"
    )
    study = ej.Study(arrivals, estimate={"rate": "LogNormal(1, 1)"}, observe=observed)
    (combination,) = ej.identifiability(study, **QUIET).combinations
    assert combination["kind"] == "structural"
    assert combination["changes"] == pytest.approx({"rate": 1, "reporting": -1})
    with pytest.warns(ej.EpijaxWarning, match="Not determined: rate, reporting"):
        fit = ej.fit(study, method="mle", **QUIET)
    assert fit.summary["parameters"]["rate"]["sd"] is None
    assert fit["rate"] * fit["reporting"] == pytest.approx(COUNTS.mean(), rel=1e-5)


def test_early_growth_cannot_separate_transmission_from_recovery():
    counts = np.round(5 * np.exp(0.3 * np.arange(8))) + np.array([3, 0, 2, -6, 1, 0, 2, -1])
    observed = ej.observe(table(counts), prevalence="I", likelihood="poisson")
    estimate = {"beta": "LogNormal(0, 0.5)", "gamma": "LogNormal(-1, 0.5)"}
    study = ej.Study("sir", initial={"S": 1e6, "I": 5}, estimate=estimate, observe=observed)
    (combination,) = ej.identifiability(study, values={"beta": 0.6, "gamma": 0.3}).combinations
    assert combination["kind"] == "practical"
    assert combination["changes"] == pytest.approx({"beta": 1, "gamma": 2}, rel=0.01)
    assert ej.identifiability(BOARDING_SCHOOL, **QUIET).identifiable


def test_a_switch_time_is_recovered():
    times = np.arange(22.0)
    truth = np.round(np.diff(np.interp(times, [0, 8.4, 21], [0, 8400, 8400 + 12.6 * 300])))
    rate = {"kind": "steps", "times": "Uniform(2, 18)", "values": "LogNormal(6, 1)"}
    study = ej.Study(arrivals, estimate={"rate": rate}, observe=arrivals_study(truth).observations)
    assert ej.fit(study, method="mle", **QUIET)["rate_times_0"] == pytest.approx(8.4, abs=1e-3)


def test_prior_predictive_against_its_closed_form():
    predictive = ej.prior_predictive(arrivals_study(), draws=4000)
    exact = stats.nbinom(2, 1 / 3)
    assert_allclose(
        [predictive["cases"].mean(), predictive["cases"].std()],
        [exact.mean(), exact.std()],
        rtol=0.06,
    )


def test_comparison_names_what_it_cannot_rank():
    optimum = ej.fit(arrivals_study(), progress=False)
    for fits, message in (
        ([optimum, optimum], "Name each fit"),
        ({"quick": optimum}, "two or more"),
        ({"quick": optimum, "other": optimum}, "quick is not a posterior sampled by NUTS"),
    ):
        with pytest.raises(ej.StudyError, match=message):
            ej.compare_fits(fits)


def test_comparison_prefers_the_model_that_made_the_data():
    fits = {"narrow": arrivals_study(prior="Gamma(400, 400)"), "wide": arrivals_study()}
    with pytest.warns(ej.EpijaxWarning, match="90% band|come in runs"):
        comparison = ej.compare_fits({k: ej.sample(study, **QUIET) for k, study in fits.items()})
    assert list(comparison.fits) == ["wide", "narrow"]
    exact = stats.nbinom.logpmf(COUNTS, 2 + COUNTS.sum() - COUNTS, 20.5 / 21.5).sum()
    assert comparison.fits["wide"]["elpd"] == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize(
    ("initial", "message"),
    [({"S": 0.999, "I": 0.001}, "lies in the 90% band"), ({"I": 0}, "gives no in_bed at all")],
)
def test_a_fit_that_misses_its_data_says_so(initial, message):
    data = ej.observe(BOARDING_SCHOOL.with_suffix(".csv"), prevalence="I", likelihood="poisson")
    study = ej.Study("sir", estimate={"beta": "LogNormal(0, 1)"}, initial=initial, observe=data)
    with pytest.warns(ej.EpijaxWarning) as caught:
        fit = ej.fit(study, progress=False)
    assert [str(warning.message) for warning in caught] == fit.to_dict()["warnings"]
    assert any(message in text for text in fit.warnings)


def test_a_fit_that_trusts_derivatives_across_a_jump_warns():
    @ej.model(compartments=("C",), infected=(), params={"rate": 5.0})
    def capped(t, y, p):
        return {"arrival": ej.flow(None, "C", p.rate * (1 - 0.1 * (y.C > 60)))}

    observed = ej.observe(table(COUNTS), incidence="arrival", likelihood="poisson")
    study = ej.Study(capped, estimate={"rate": "Gamma(2, 0.5)"}, observe=observed)
    with pytest.warns(ej.EpijaxWarning) as caught:
        ej.fit(study, starts=1, **QUIET)
    assert any("rest on such derivatives" in str(one.message) for one in caught)
