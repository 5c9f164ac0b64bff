"""Named unknowns, expressions, hierarchies and covariates, against SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from said import (
    AHEAD,
    assert_same,
    daily,
    evaluate,
    said,
    scipy_cases,
    scipy_sir,
    sir,
    stored,
    towns,
)
from scipy import stats

import epijax as ej
from epijax.core.model import system_of
from epijax.inference.methods.marginal import find_centre
from epijax.inference.studies.joint import POSTERIOR
from epijax.inference.studies.registry import Registry
from epijax.inference.studies.study import design_of

COUNTS = np.array([3, 4, 6, 5, 8, 9, 7, 12, 11, 15, 13, 18])
EDGES = np.arange(13.0 + AHEAD)
BY_TOWN = pd.concat([daily(12, town="a", y=COUNTS), daily(12, town="b", y=COUNTS[::-1])])
CASES = '\n[[observe]]\nfile = "d.csv"\nvalue = "y"\nincidence = "infection"\n'
POISSON = CASES + 'likelihood = "poisson"\n'


def study_of(model=sir, **options):
    observed = ej.observe(daily(12, y=COUNTS), incidence="infection", likelihood="poisson")
    return ej.Study(
        model, **{"estimate": {"beta": "LogNormal(-1, 1)"}, "observe": observed} | options
    )


def test_streams_and_the_model_share_unknowns_and_a_hierarchy_is_not_centred(tmp_path):
    text = f"""
    [estimate]
    beta = "LogNormal(mu, spread)"
    mu = "Normal(-1, 1)"
    spread = "HalfNormal(0.3)"
    gamma = "1 / days"
    days = "Gamma(20, 4)"
    k = "Exponential(5)"
    [derived]
    ratio = "beta[a] / beta[b]"
    doubled = "2 * r0"
    ever = "1 - sum(final(S)) / 20000"
    {CASES}each = "town"
    reporting = "2 * gamma"
    overdispersion = "k"
    """
    study = said(tmp_path, text, towns, d=BY_TOWN)
    shapes = {name: prior.shape() for name, prior in study.unknowns.items()}
    assert shapes == {"beta_z": (2,), "mu": (), "spread": (), "days": (), "k": ()}
    values = {"beta_z": [1.0, -0.5], "mu": -1.0, "spread": 0.2, "days": 4.0, "k": 0.1}
    means, total, derived = evaluate(study, values, with_derived=True)
    betas = np.exp([-0.8, -1.1])
    runs = [scipy_sir(EDGES, lambda t, b=b: b, gamma=0.25) for b in betas]
    wanted = 0.5 * np.diff([run[3] for run in runs])
    assert_allclose([means["a"], means["b"]], wanted, rtol=1e-5)
    law = stats.nbinom(10, 1 / (1 + 0.1 * wanted[:, :12]))
    assert total == pytest.approx(law.logpmf([COUNTS, COUNTS[::-1]]).sum(), rel=1e-5)
    assert_allclose(derived["beta"], betas)
    assert derived["ratio"] == pytest.approx(np.exp(0.3))
    assert derived["doubled"] == pytest.approx(8 * betas[0])
    assert derived["ever"] == pytest.approx(1 - sum(run[0, 12] for run in runs) / 2e4, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("LogNormal(log(a), b)", stats.lognorm(0.5, scale=2)),
        ("Normal(scale=b, loc=a)", stats.norm(2, 0.5)),
        ("StudentT(4, a, b)", stats.t(4, 2, 0.5)),
        ("Cauchy(a, b)", stats.cauchy(2, 0.5)),
        ("Laplace(a, b)", stats.laplace(2, 0.5)),
        ("Logistic(a, b)", stats.logistic(2, 0.5)),
        ("HalfNormal(b)", stats.halfnorm(0, 0.5)),
        ("HalfCauchy(b)", stats.halfcauchy(0, 0.5)),
        ("Exponential(a)", stats.expon(0, 0.5)),
        ("Gamma(3, a)", stats.gamma(3, 0, 0.5)),
        ("Uniform(b, a)", stats.uniform(0.5, 1.5)),
    ],
)
def test_a_prior_with_names_has_the_density_that_it_states(text, law):
    registry = Registry(system_of(sir).layout)
    for name, value in (("a", 2.0), ("b", 0.5)):
        registry.define(name, lambda name=name, value=value: registry.term(name, value))
    rule = registry.term("x", text).rule
    x, further = (float(rule.of({"x_z": z})) for z in (0.7, 0.7 + 1e-7))
    standard = float(registry.unknowns["x_z"].distribution.log_prob(0.7))
    assert standard - np.log((further - x) / 1e-7) == pytest.approx(law.logpdf(x), abs=1e-6)


def test_each_stratum_may_have_its_own_walk_or_steps(tmp_path):
    walk = 'beta = { kind = "random_walk", every = 4, first = 0.4, sd = 0.5, each = true }'
    study = said(tmp_path, f'[estimate]\n{walk}{POISSON}each = "town"', towns, d=BY_TOWN)
    assert study.unknowns["beta_moves"].shape() == (4,)
    moves = np.array([[1, -1], [0.5, 0.2], [-2, 1]])  # The last row is a forecast's.
    levels = 0.4 * np.exp(0.5 * np.cumsum([[0, 0], *moves], axis=0))
    means, _ = evaluate(study, {"beta_moves": moves.ravel()})
    for town, own in zip("ab", levels.T, strict=True):
        wanted = scipy_cases(EDGES, lambda t, own=own: own[int(t // 4)])
        assert_allclose(means[town], wanted, rtol=1e-5)
    steps = 'beta = { kind = "steps", times = ["Normal(6, 2)"], values = [0.5, 0.1], each = true }'
    study = said(tmp_path, f'[estimate]\n{steps}{POISSON}each = "town"', towns, d=BY_TOWN)
    means, _ = evaluate(study, {"beta_times_0": [7.3, 2.6]})
    for town, day in (("a", 7.3), ("b", 2.6)):
        wanted = scipy_cases(EDGES, lambda t, day=day: 0.5 if t < day else 0.1, breaks=[day])
        assert_allclose(means[town], wanted, rtol=1e-5)


@pytest.mark.long
def test_covariates_drive_a_parameter_and_reporting_and_stay_with_the_study(tmp_path):
    mobility, tests = np.array([1, 0.8, 0.5, 0.6, 0.9, 0.7, 0.4]), 100.0 + 10 * np.arange(12)
    text = f"""
    [params]
    mobility = {{ file = "m.csv", value = "m", lag = 0.5 }}
    [estimate]
    beta = "b * mobility ^ 2 * exp(-t / 50)"
    b = "LogNormal(0, 1)"
    {POISSON}reporting = "tests / (tests + 200)"
    """
    files = {"d": daily(12, y=COUNTS, tests=tests), "m": daily(7, "2D", m=mobility)}
    with pytest.warns(ej.EpijaxWarning, match="first value is used before"):
        study = said(tmp_path, text, **files)
    means, _ = evaluate(study, {"b": 0.7})
    cases = scipy_cases(
        EDGES,
        lambda t: 0.7 * mobility[max(int((t - 0.5) // 2), 0)] ** 2 * np.exp(-t / 50),
        breaks=np.arange(2.5, 14, 2),
    )
    held = np.r_[tests, [tests[-1]] * AHEAD]
    assert_allclose(means["y"], cases * held / (held + 200), rtol=1e-5)


def test_python_takes_a_covariate_as_a_file_a_series_or_pandas(tmp_path):
    frame = daily(12, g=0.2 + 0.01 * np.arange(12))
    text = f'params.gamma = {{ file = "g.csv" }}\nestimate.beta = "LogNormal(-1, 1)"{POISSON}'
    study = said(tmp_path, text, d=daily(12, y=COUNTS), g=frame)
    for covariate in (ej.read_series(frame), frame.set_index("date")["g"]):
        assert_same(stored(study_of(params={"gamma": covariate})), study)


def test_schedules_given_in_python_are_stored():
    schedules = [
        ej.steps([3, 5], [0.2, 0.3, 0.1], period=7),
        ej.spline([0, 4, 9], [0.2, 0.3, 0.1]),
        ej.seasonal(0.2, 0.3, peak=4, period=10),
    ]
    for schedule in schedules:
        again = design_of(stored(study_of(params={"gamma": schedule}))).data.params["gamma"]
        assert_allclose(again(EDGES), schedule(EDGES))


_LEAVES = st.sampled_from(["a", "b", "2", "0.5", "1e-1"])
_TEXTS = st.recursive(
    _LEAVES,
    lambda part: st.one_of(
        st.builds("{} {} {}".format, part, st.sampled_from("+-*"), part),
        st.builds("-({}) ^ 2 / b".format, part),
        st.builds("max({}, tanh({}))".format, part, part),
    ),
    max_leaves=6,
)


@given(_TEXTS)
def test_an_expression_means_what_it_does_in_python(text):
    registry, names = Registry(system_of(sir).layout), {"a": 1.3, "b": 0.7}
    for name in names:
        registry.define(name, lambda name=name: registry.term(name, "Normal(0, 1)"))
    wanted = eval(text.replace("^", "**"), {"tanh": np.tanh}, names)
    assert registry.term("x", text).rule.of(names) == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        ({"beta": "gamma.real"}, "cannot be read"),
        ({"beta": "print(gamma)"}, "function 'print'"),
        ({"beta": "[x for x in gamma]"}, "cannot be read"),
        ({"beta": "gamma" + " + 1" * 600}, "2,000 characters"),
        ({"beta": "gamma" + "+1" * 300}, "400 parts"),
        ({"beta": "2 * gama"}, "gamma"),
        ({"beta": "x", "x": "2 * beta"}, "depends on itself"),
        ({"beta": "LogNormal(0, 1)", "x": "Normal(0, 1)"}, "must be used"),
        ({"beta": "Beta(x, 2)", "x": "Gamma(2, 1)"}, "logistic"),
        ({"beta": "gamma * LogNormal(0, 1)"}, "stands alone"),
        ({"beta": "r0 * gamma"}, "only in `derived`"),
        ({"beta": "[gamma, gamma]"}, "has shape"),
    ],
)
def test_what_cannot_be_said_is_refused_by_name(estimate, message):
    with pytest.raises(ej.StudyError, match=message):
        study_of(estimate=estimate)


def test_every_remedy_for_a_prior_outside_a_fraction_is_accepted():
    with pytest.raises(ej.StudyError, match=r"such as Beta or Uniform\(0, 1\); or write 'logistic"):
        study_of(estimate={"R": {"fraction": "LogNormal(-2, 1)"}})
    for prior in ("Beta(2, 8)", "Uniform(0, 1)"):
        assert "R_fraction" in study_of(estimate={"R": {"fraction": prior}}).unknowns
    study = study_of(estimate={"R": {"fraction": "logistic(x)"}, "x": "LogNormal(0, 1)"})
    design = design_of(study)
    _, initial = design.joint.model_inputs({"x": jax.numpy.log(3.0)}, design.data)
    assert initial["R"] == pytest.approx(7500)


@pytest.mark.long
def test_a_hierarchy_is_centred_on_the_marginal_mode_of_its_spread():
    """Each group is seen once with a known error, so the marginal likelihood is normal."""
    seen, error = np.random.default_rng(0).normal(0, 0.3, 12), 0.1
    table = pd.DataFrame({"t": np.arange(1.0, 13), "y": np.exp(seen)})
    level = {"kind": "steps", "times": list(np.arange(1.5, 12)), "values": "effect"}
    study = ej.Study(
        sir,
        start=0,
        params={"zeros": [0.0] * 12, "level": level},
        estimate={"effect": "LogNormal(zeros, spread)", "spread": "LogNormal(0, 2)"},
        observe=ej.observe(table, prevalence="0 * I + level", likelihood="lognormal", sd=error),
    )
    logs = np.linspace(-3, 1, 4001)
    marginal = stats.norm.logpdf(seen[:, None], 0, np.hypot(np.exp(logs), error)).sum(axis=0)
    exact = logs[np.argmax(marginal + stats.norm.logpdf(logs, 0, 2))]
    design = design_of(study)
    centre = find_centre(design, POSTERIOR, starts=1, seed=0)
    assert centre.z[design.joint.slices["spread"]] == pytest.approx(exact, abs=0.03)
    with pytest.warns(ej.EpijaxWarning) as caught:
        assert np.log(ej.fit(study, starts=1)["spread"]) > exact + 0.5
    assert any("overstates spread" in str(warning.message) for warning in caught)
