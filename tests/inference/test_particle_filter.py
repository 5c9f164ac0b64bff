"""Stochastic studies, against likelihoods that can be summed exactly."""

import dataclasses
import functools
import itertools
import warnings
from collections import defaultdict

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from studies import arrivals, arrivals_study, decay, table

import epijax as ej
from epijax.core.pulses import assignment
from epijax.inference.filters.surface import climb
from epijax.inference.methods import sample as sampling
from epijax.inference.methods.iterated import Estimator, _too_narrow
from epijax.inference.studies.joint import MAP
from epijax.inference.studies.strains import step_warnings
from epijax.inference.studies.study import design_of
from epijax.report.fitting import write_fit
from epijax.solvers.stochastic.variates import binomial_quantile, quick_key, uniforms, unit_gamma

pytestmark = pytest.mark.filterwarnings("ignore:Steps of dt", "ignore:There are fewer than")
BETA, GAMMA, MU, DT = 1.4, 0.5, 0.2, 0.5
CASES, ILL = [1, np.nan, 2, 0], [2, 1, np.nan, 1]


@ej.model(compartments=("S", "I", "R"), infected=("I",), params={"beta": 1.0}, initial={"S": 4})
def household(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / 5),
        "recovery": ej.flow("I", "R", GAMMA * y.I),
        "death": ej.flow("I", None, MU * y.I),
    }


def tiny(cases=CASES, **options):
    streams = [
        ej.observe(table(cases), incidence="infection", likelihood="poisson", reporting=0.8),
        ej.observe(table(ILL), prevalence="I", likelihood="normal", sd=0.7, name="ill"),
    ]
    options = {"dynamics": "stochastic", "dt": DT, "initial": {"I": 1}} | options
    return ej.Study(household, estimate={"beta": "Exponential(1)"}, observe=streams, **options)


def exact_tiny():
    """The forward algorithm on (S, I, the day's infections): the log likelihood, and the mean S."""
    law = {(4, 1, 0): 1.0}
    for cases, ill in zip(CASES, ILL, strict=True):
        if not np.isnan(ill):
            law = {k: p * stats.norm.pdf(ill, k[1], 0.7) for k, p in law.items()}
        for step in range(2):
            new = defaultdict(float)
            for (s, i, c), p in law.items():
                caught = stats.binom.pmf(range(s + 1), s, -np.expm1(-BETA * i / 5 * DT))
                left = stats.binom.pmf(range(i + 1), i, -np.expm1(-(GAMMA + MU) * DT))
                for a, b in itertools.product(range(s + 1), range(i + 1)):
                    new[s - a, i + a - b, c * step + a] += p * caught[a] * left[b]
            law = new
        if not np.isnan(cases):
            law = {k: p * stats.poisson.pmf(cases, 0.8 * k[2]) for k, p in law.items()}
    total = sum(law.values())
    return np.log(total), sum(k[0] * p for k, p in law.items()) / total


def test_uniform_numbers_are_independent_along_particles_rows_and_keys():
    u = np.array([uniforms(quick_key(seed), (3, 20_000)) for seed in range(3)])
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    for axis in range(3):
        triples = np.stack(
            [np.moveaxis(u, axis, 0)[i : u.shape[axis] // 3 * 3 : 3] for i in range(3)]
        )
        cells = np.histogramdd(triples.reshape(3, -1).T, 8, [(0, 1)] * 3)[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3


def test_a_tiny_chain_has_its_exact_likelihood_and_an_honest_error():
    (exact, susceptible), study = exact_tiny(), tiny()
    run = functools.partial(ej.particle_filter, study, {"beta": BETA})
    pooled = run(replicates=100)
    assert pooled.log_likelihood == pytest.approx(exact, abs=3.5 * pooled.standard_error)
    assert pooled.standard_error < 0.015
    assert pooled.states["S"][-1] == pytest.approx(susceptible, abs=0.02)
    assert pooled.to_frame()["share"].sum() == pytest.approx(pooled.log_likelihood)
    assert len(pooled.rows) == 6
    singles = [run(seed=seed) for seed in range(60)]
    spread = np.std([one.log_likelihood for one in singles])
    assert np.mean([one.standard_error for one in singles]) == pytest.approx(spread, rel=0.3)
    assert run(seed=3).log_likelihood == singles[3].log_likelihood


def test_a_filter_that_collapses_names_the_row():
    with pytest.warns(ej.EpijaxWarning, match="collapses at 2024-01-01: .* cases = 1"):
        assert ej.particle_filter(tiny(), {"beta": 0.0}).log_likelihood == -np.inf
    with pytest.warns(ej.EpijaxWarning) as caught:
        ej.particle_filter(tiny(), {"beta": -1.0})
    assert "negative or not finite" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": None}, "needs `dt`"),
        ({"dt": 1e-9}, "steps of `dt`"),
        ({"dynamics": "random"}, "kind of dynamics"),
        ({"dynamics": "deterministic"}, "`dt` has no effect"),
        ({"dynamics": "gaussian", "particles": 9}, "`particles` has no effect"),
        ({"noise": {"infectoin": 0.1}}, "infection"),
        ({"drift": 0.1}, "must be a table"),
        ({"onset": 1.0}, "`onset` is not supported"),
        ({"initial": {"S": 0.99, "I": 0.01}}, "whole people"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(options, message):
    with pytest.raises(ej.EpijaxError, match=message):
        tiny(**options)


def test_each_kind_of_study_points_to_its_own_likelihood():
    with pytest.raises(ej.StudyError, match="particle_filter"):
        tiny().log_likelihood({"beta": 1.0})
    with pytest.raises(ej.StudyError, match="log_likelihood"):
        ej.particle_filter(arrivals_study(), {"rate": 1.0})
    with pytest.raises(ej.StudyError, match="tune NUTS"):
        ej.sample(tiny(), target_accept=0.9)


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    strata={"age": ("young", "old")},
    params={"beta": 0.5, "gamma": np.array([0.2, 0.3])},
    initial={"S": [6e8, 4e8], "I": [2e6, 1e6]},
)
def nation(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I.sum() / 1e9),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
    }


@pytest.mark.long
def test_a_vast_population_follows_the_deterministic_study():
    rows = table([1, 1, 1], pd.date_range("2024-01-03", periods=3, freq="2D"))
    late = {"delay": [0.2, 0.5, 0.3], "truncation": [0.5], "likelihood": "poisson"}
    options = {
        "start": "2024-01-01",
        "estimate": {"scale": "Uniform(0.9999, 1)"},
        "params": {"beta": {"kind": "steps", "times": [3], "values": [0.6, 0.3]}},
        "pulses": [ej.pulse(4.0, "S", "R", fraction=0.3)],
        "observe": [
            ej.observe(rows, incidence="infection[old]", reporting="scale / 2", **late),
            ej.observe(rows, prevalence="sum(I) / sum(S)", likelihood="normal", sd=1, name="ratio"),
        ],
    }
    smooth, chain = (
        ej.prior_predictive(ej.Study(nation, **options, **more), draws=3).expected
        for more in ({}, {"dynamics": "stochastic", "dt": 0.005})
    )
    for name, means in smooth.items():
        np.testing.assert_allclose(chain[name], means, rtol=0.01)


def test_pulses_within_one_step_act_in_their_order_in_time():
    @ej.model(compartments=tuple("IABC"), infected=("I",), params={"g": 1.0}, initial={"I": 1e8})
    def halving(t, y, p):
        return {
            "slow": ej.flow("I", None, 1e-12 * p.g * y.I),
            "late": ej.pulse(1.6, "I", "B", fraction=0.5),
            "early": ej.pulse(0.1, "I", "A", fraction=0.5, every=1.3),
            "as_early": ej.pulse(1.4, "I", "C", fraction=0.5),
        }

    rows = pd.DataFrame({"t": [1, 2], "n": 0})
    stream = ej.observe(rows, date="t", prevalence="A", likelihood="normal", sd=1e15)
    chain = {"dynamics": "stochastic", "dt": 0.25, "estimate": {"g": "LogNormal(0, 1)"}}
    study = ej.Study(halving, start=0, observe=stream, **chain)
    states = ej.particle_filter(study, {"g": 1.0}, particles=50).states
    found = [states[name][-1] / 1e8 for name in "ACB"]
    np.testing.assert_allclose(found, [1 / 2 + 1 / 4, 1 / 8, 1 / 16], rtol=1e-3)


@given(st.integers(0, 10**7), st.floats(-8, 0), st.booleans())
def test_binomial_counts_have_scipys_law(people, log_chance, is_flipped):
    chance, u = abs(is_flipped - 10**log_chance), (np.arange(20_000) + 0.5) / 20_000
    counts = np.sort(jax.jit(binomial_quantile)(u, np.full(len(u), float(people)), chance + 0 * u))
    below = np.searchsorted(counts, counts, side="right") / len(u)
    assert np.abs(below - stats.binom.cdf(counts, people, chance)).max() < 3e-4


@given(st.integers(1, 10**7), st.sampled_from([1e-4, 0.0999, 0.1001, 3.0, 11.999]))
def test_small_counts_are_exact_to_the_highest_uniform_number(people, mean):
    tail, chance = np.geomspace(2.0**-33, 0.4, 50), min(mean / people, 0.47)
    u = np.concatenate([tail, 1 - tail])
    counts = jax.jit(binomial_quantile)(u, float(people) + 0 * u, chance + 0 * u)
    assert np.all(stats.binom.sf(counts, people, chance) <= 1 - u + 1e-12)
    assert np.all(stats.binom.sf(counts - 1, people, chance) >= 1 - u - 1e-12)


def test_large_counts_are_within_one_person_far_into_the_tails():
    tail = np.geomspace(2.0**-33, 0.5, 200)
    u = np.concatenate([tail, 1 - tail])
    counts = binomial_quantile(u, np.full(len(u), 1e8), np.full(len(u), 0.3))
    np.testing.assert_allclose(counts, stats.binom.ppf(u, 10**8, 0.3), atol=1, rtol=0)


@pytest.mark.parametrize("variance", [1e-4, 0.3, 3.0])
def test_gamma_noise_has_scipys_law(variance):
    drawn = jax.jit(unit_gamma, static_argnums=2)(quick_key(1), variance, 50_000)
    assert stats.kstest(drawn, stats.gamma(1 / variance, scale=variance).cdf).pvalue > 0.001


def test_a_noisy_quadratic_is_climbed_from_afar():
    rng, top, root = np.random.default_rng(0), np.array([1.0, -2.0]), np.array([[1, 0], [2, 0.1]])

    def noisy(points):
        u = np.linalg.solve(root, (points - top).T)
        return rng.normal(-np.sum(u**2, axis=0) / 2, 0.5)

    peak = climb(noisy, np.array([0.0, -3.0]), 0.3 * np.eye(2), np.full(2, 10.0), rng)
    assert peak.is_settled
    assert np.linalg.norm(np.linalg.solve(root, peak.z - top)) < 0.25
    np.testing.assert_allclose(peak.root @ peak.root.T, root @ root.T, rtol=0.25)


def ridge(bend, sd, rng):
    """The profile of the first entry is a standard normal's, however the ridge bends."""

    def noisy(points):
        x, y, z = points.T
        return rng.normal(-(x**2 + ((y - bend * x**2) / 0.1) ** 2 + z**2 / 0.1) / 2, sd)

    return noisy


@pytest.mark.parametrize(("bend", "sd"), [(0.0, 1.2), (0.4, 0.3)])
def test_a_climb_settles_under_a_filters_usual_noise_and_on_a_bent_ridge(bend, sd):
    for rng in map(np.random.default_rng, range(20)):
        peak = climb(ridge(bend, sd, rng), np.full(3, 0.1), 0.3 * np.eye(3), np.full(3, 10.0), rng)
        assert peak.is_settled
        assert peak.curvatures.min() > 0.5


@pytest.mark.parametrize("bend", [0.0, 0.4])
def test_an_interval_that_a_bent_ridge_cuts_short_is_warned_of(bend):
    @dataclasses.dataclass(frozen=True)
    class Known(Estimator):
        def __call__(self, points):
            return ridge(bend, 0.3, rng)(points)

    priors = dict.fromkeys(("u", "v"), "Normal(0, 5)")
    study = ej.Study(
        arrivals,
        params={"rate": "exp(long + u + v)"},
        estimate={"long": "Normal(0, 5)"} | priors,
        observe=ej.observe(table(REPORTS), incidence="arrival", likelihood="poisson"),
    )
    rng, estimator = np.random.default_rng(0), Known(design_of(study), MAP, 2, 0)
    peak = climb(estimator, np.zeros(3), 0.3 * np.eye(3), np.full(3, 10.0), rng)
    texts = _too_narrow(estimator, peak, *estimator.at(peak.z))
    assert (np.linalg.norm(peak.root[0]) < 0.7) == bool(bend)
    assert ["interval of long is too narrow" in text for text in texts] == [True] * bool(bend)


REPORTS = np.array([3.0, 9, 5, 0, 7, 12, 4, 6])


def exact_arrivals(rate):
    """Poisson reports of a Poisson number of arrivals."""
    hidden = np.arange(80)[:, None]
    return np.log(
        (stats.poisson.pmf(hidden, rate) * stats.poisson.pmf(REPORTS, hidden)).sum(0)
    ).sum()


def random_arrivals():
    observed = ej.observe(table(REPORTS), incidence="arrival", likelihood="poisson")
    options = {"dynamics": "stochastic", "dt": 1, "initial": {"C": 5}}
    return ej.Study(arrivals, estimate={"rate": "Gamma(2, 0.5)"}, observe=observed, **options)


@pytest.mark.long
def test_the_optimum_and_the_profile_are_those_of_the_exact_likelihood():
    best = optimize.minimize_scalar(lambda rate: -exact_arrivals(rate), bounds=(1, 20))
    ends = [
        optimize.brentq(lambda rate: exact_arrivals(rate) + best.fun + 1.92, best.x, far)
        for far in (1, 20)
    ]
    fit = ej.fit(random_arrivals(), method="mle", starts=2)
    assert fit.converged
    assert fit["rate"] == pytest.approx(best.x, rel=0.03)
    assert fit.to_dict()["log_likelihood"] == pytest.approx(-best.fun, abs=0.15)
    row, profile = fit.summary["parameters"]["rate"], ej.profile(fit.study, "rate", starts=2)
    np.testing.assert_allclose([row["lower"], row["upper"]], ends, rtol=0.06)
    np.testing.assert_allclose([profile.lower, profile.upper], ends, rtol=0.03)


@pytest.mark.long
def test_the_posterior_is_exact_and_resumes_saves_forecasts_and_reports(tmp_path, monkeypatch):
    rates = np.linspace(1, 15, 200)
    mass = np.exp([exact_arrivals(rate) for rate in rates]) * stats.gamma.pdf(rates, 2, scale=2)
    mean = np.average(rates, weights=mass)
    sd = np.average((rates - mean) ** 2, weights=mass) ** 0.5
    run = functools.partial(ej.sample, random_arrivals(), chains=2, draws=700, warmup=100, starts=2)
    posterior = run()
    assert posterior.method == "pmmh"
    assert posterior["rate"].mean() == pytest.approx(mean, abs=0.12 * sd)
    assert posterior["rate"].std() == pytest.approx(sd, rel=0.1)

    def interrupted(*arguments, whole=sampling.run_chains):
        yield from itertools.islice(whole(*arguments), 3)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(sampling, "run_chains", interrupted)
        run(save=tmp_path / "fit.nc")
    run(save=tmp_path / "fit.nc")
    loaded = ej.load(tmp_path / "fit.nc", model=arrivals)
    np.testing.assert_array_equal(loaded["rate"], posterior["rate"])
    ahead = ej.forecast(loaded, 3)["cases"]
    assert ahead.mean() == pytest.approx(mean, rel=0.06)
    assert ahead.var() == pytest.approx(2 * mean + sd**2, rel=0.15)
    with warnings.catch_warnings(action="ignore", category=ej.EpijaxWarning):
        write_fit(tmp_path / "fit.html", loaded)
    assert "particle MCMC" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    with pytest.raises(ej.StudyError, match="Compare backtests"):
        ej.compare_fits({"a": loaded, "b": posterior})


def unobserved(model, **options):
    """Four daily rows that say nothing."""
    name = model.compartments[0]
    observed = ej.observe(table([0.0] * 4), prevalence=name, likelihood="normal", sd="1e9 + x")
    options = {"dynamics": "stochastic", "dt": 0.5} | options
    return ej.Study(model, estimate={"x": "Exponential(1)"}, observe=observed, **options)


def test_a_row_sees_the_pulses_before_it_and_not_one_at_its_own_time():
    pulses = [
        ej.pulse([0.9, 2.0], None, "C", count=100),
        ej.pulse(0.05, None, "C", count=1, every=0.1),
    ]
    study = unobserved(arrivals, params={"rate": 0.0}, pulses=pulses)
    counted = ej.particle_filter(study, {"x": 1.0}, particles=4).states["C"]
    np.testing.assert_array_equal(counted - counted[0], [0, 110, 120, 230])


@pytest.mark.parametrize("dynamics", ["stochastic", "gaussian"])
def test_a_window_that_the_steps_miss_is_named(dynamics):
    def said(window):
        params = {"rate": ej.steps(window, [100.0, 3000.0, 100.0])}
        study = unobserved(arrivals, params=params, dynamics=dynamics)
        return [text for text in step_warnings(design_of(study), {"x": 1.0}) if "misread" in text]

    assert "arrival by -" in said([1.3, 1.36])[0]
    assert "from t = 1 to 2" in said([1.3, 1.36])[0]
    assert not said([1.5, 2.0])


def test_a_stay_that_becomes_short_later_is_named():
    study = unobserved(decay, params={"rate": ej.steps([2.0], [0.1, 2.0])})
    (text,) = step_warnings(design_of(study), {"x": 1.0})
    assert "lengthen the mean stay in I by 58%" in text


def test_a_parameter_written_in_a_drifting_one_is_said_not_to_follow_it():
    with pytest.warns(ej.EpijaxWarning, match="beta is computed from gamma without its drift"):
        unobserved(
            ej.catalog.get("sir"),
            params={"beta": "2 * half", "half": "gamma"},
            drift={"gamma": 0.1},
        )
    assert not unobserved(
        ej.catalog.get("sir"), params={"beta": "2 * gamma"}, drift={"beta": 0.1}
    ).warnings


def test_an_event_that_assigns_values_is_refused():
    @ej.model(compartments=("I",), infected=("I",), params={}, initial={"I": 9})
    def reset(t, y, p):
        return {"exit": ej.flow("I", None, y.I), "event": assignment(1.5, {"I": 5.0}, None)}

    with pytest.raises(ej.StudyError, match="an event that assigns values"):
        unobserved(reset)
