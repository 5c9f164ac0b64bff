import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy.interpolate import CubicSpline
from studies import BOARDING_SCHOOL, table

import epijax as ej
from epijax.inference.methods.prior_scales import prior_scales
from epijax.inference.studies.priors import as_prior

CASES = ej.observe(
    table([3, 8, 20, 9, 31, 12, 5, 7, 1]), incidence="infection", likelihood="poisson"
)
PRIOR = "LogNormal(0, 1)"
POINT = {"beta": 1.7, "gamma": 0.5, "overdispersion": 0.1}


def inputs(estimate, values, model="sir", **options):
    study = ej.Study(model, estimate=estimate, observe=CASES, **options)
    assert set(study.unknowns) == set(values)
    return study._design.joint.model_inputs(
        study._design.checked_values(values), study._design.data
    )


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "Normal(0, 1).sample",
        "Normal(x, 1)",
        "Normal(0, 2**8)",
        "Normal(0, -1)",
        "TruncatedNormal(0, -1, low=0)",
        "Uniform(2, 1)",
        "Normal(mu=0)",
        "Poisson(3)",
        "0.5",
        "Normal(0, 1",
    ],
)
def test_a_bad_prior_is_refused_and_never_run(text):
    with pytest.raises(ej.StudyError, match="The prior of beta"):
        as_prior(text, "beta")


@pytest.mark.parametrize(
    "given",
    [
        dist.Gamma(2.0, 3.0),
        dist.TruncatedNormal(1.0, 2.0, low=0.0),
        dist.Uniform(0.1, 4.0),
        dist.Beta(2, 5),
    ],
)
def test_a_numpyro_object_has_a_text_that_parses_back(given):
    parsed = as_prior(as_prior(given, "x").text, "x").distribution
    assert_allclose(parsed.log_prob(0.7), given.log_prob(0.7))


def test_starts_are_scattered_like_the_priors_at_any_scale():
    estimate = {"beta": "LogNormal(log(1e-8), 1/2)", "gamma": "Normal(5000, 3)"}
    centre, scale = prior_scales(ej.Study("sir", estimate=estimate, observe=CASES)._design.joint)
    assert_allclose(centre, [np.log(1e-8), 5000], atol=0.01)
    assert_allclose(scale, [0.5, 3], rtol=0.02)


def test_estimated_starts_keep_the_total():
    estimate = {"I": PRIOR, "R": {"fraction": "Beta(2, 2)"}}
    _, initial = inputs(estimate, {"I": 13, "R_fraction": 0.1}, initial={"S": 999})
    assert_allclose([initial[name] for name in "SIR"], [887, 13, 100])


def test_a_prior_on_a_duration_and_on_an_r0_that_is_not_proportional_to_its_rate():
    estimate = {"gamma": {"r0": PRIOR}, "epsilon": {"duration": PRIOR}}
    params, _ = inputs(estimate, {"r0": 0.5, "epsilon_duration": 4}, "seirs_treatment")
    p = {name: float(value) for name, value in params.items()}
    r0 = (
        p["beta"]
        * 0.25
        * p["A"]
        / ((p["d"] + p["a"] * p["A"]) * (p["d"] + 0.25) * (p["d"] + p["gamma"] + p["c"]))
    )
    assert_allclose([p["epsilon"], r0], [0.25, 0.5], rtol=1e-8)


def test_the_gradient_passes_through_a_prior_on_r0():
    by_r0 = ej.Study("sir", estimate={"beta": {"r0": PRIOR}, "gamma": PRIOR}, observe=CASES)
    by_rate = ej.Study("sir", estimate={"beta": PRIOR, "gamma": PRIOR}, observe=CASES)

    def direct(v):
        return by_rate.log_likelihood({"beta": v["r0"] * v["gamma"], "gamma": v["gamma"]})

    ours, theirs = (
        jax.jit(jax.grad(f))({"r0": 2.5, "gamma": 0.4}) for f in (by_r0.log_likelihood, direct)
    )
    assert_allclose(list(ours.values()), list(theirs.values()), rtol=1e-6)


def test_each_kind_of_schedule():
    ts = np.array([-1, 0.5, 2.5, 4.5, 8.5, 30])
    steps = {"kind": "steps", "times": ["2024-01-03", "Normal(5, 1)"], "values": [3, PRIOR, 1]}
    beta = inputs({"beta": steps}, {"beta_times_1": 4, "beta_values_1": 2})[0]["beta"]
    assert_allclose(beta(ts), [3, 3, 2, 1, 1, 1])

    spline, knots = {"kind": "spline", "times": 4, "values": PRIOR}, [2, 1, 3, 0.5]
    beta = inputs({"beta": spline}, {"beta_values": knots})[0]["beta"]
    exact = CubicSpline([0, 3, 6, 9], np.log(knots), bc_type="natural")
    assert_allclose(beta(ts), np.exp(exact(np.clip(ts, 0, 9))))

    season = {
        "kind": "seasonal",
        "mean": PRIOR,
        "amplitude": 0.2,
        "peak": "2024-01-11",
        "period": 50,
    }
    beta = inputs({"beta": season}, {"beta_mean": 2})[0]["beta"]
    assert_allclose(beta(ts), 2 + 0.4 * np.cos(2 * np.pi * (ts - 10) / 50))

    walk = {"kind": "random_walk", "every": 4, "first": 2, "sd": PRIOR}
    beta = inputs({"beta": walk}, {"beta_sd": 0.1, "beta_moves": [1, -3]})[0]["beta"]
    assert_allclose(beta(ts), 2 * np.exp([0, 0, 0, 0.1, -0.2, -0.2]))


def test_the_numpyro_model_has_the_same_density():
    study = ej.read_study(BOARDING_SCHOOL)
    density, trace = log_density(study.numpyro_model, (), {}, POINT)
    assert_allclose(density, study.log_density(POINT), rtol=1e-12)
    assert trace["expected_in_bed"]["value"].shape == (14,)


def test_a_study_in_python_is_the_same_as_its_file():
    observed = ej.observe(
        BOARDING_SCHOOL.with_suffix(".csv"), prevalence="I", overdispersion="Exponential(5)"
    )
    estimate = {"beta": "TruncatedNormal(2, 1, low=0)", "gamma": "TruncatedNormal(0.4, 0.5, low=0)"}
    ours = ej.Study(ej.catalog.sir, start="1978-01-21", estimate=estimate, observe=observed)
    assert ours._design.joint == ej.read_study(BOARDING_SCHOOL)._design.joint
    assert ours.log_density(POINT) == ej.read_study(BOARDING_SCHOOL).log_density(POINT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_file_as_windows_saves_it(tmp_path, encoding):
    text = BOARDING_SCHOOL.read_text().replace("\n", "\r\n")
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    study = ej.read_study(tmp_path / "study.toml", data=BOARDING_SCHOOL.with_suffix(".csv"))
    assert study._design.joint == ej.read_study(BOARDING_SCHOOL)._design.joint


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": {"betta": PRIOR}}, "Did you mean 'beta'"),
        ({"estimate": {"r0": PRIOR}}, "For a prior on R0"),
        ({"estimate": {"beta": 1.5}}, "not a prior"),
        ({"estimate": {}}, "Nothing is estimated"),
        ({"estimate": {"S": PRIOR}}, "remainder"),
        ({"estimate": {"beta": {"kind": "step"}}}, "Did you mean 'steps'"),
        ({"estimate": {"beta": {"kind": "steps", "times": [3]}}}, "lacks the key 'values'"),
        ({"params": {"beta": 1}}, "both `params` and `estimate`"),
        ({"start": "2024-01-05"}, "before the study's start"),
        ({"start": 0}, "same kind"),
        ({"observe": [CASES, CASES]}, "own `name`"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ej.StudyError, match=message):
        ej.Study("sir", **{"estimate": {"beta": PRIOR}, "observe": CASES} | options)


def test_a_study_that_is_not_utf8_is_read_with_a_warning(tmp_path):
    path = tmp_path / "study.toml"
    text = 'title = "Грипп в школе"\nmodel = "sir"\nestimate = { beta = "LogNormal(0, 1)" }\n'
    path.write_bytes(
        f'{text}[[observe]]\nprevalence = "I"\nlikelihood = "poisson"'.encode("cp1251")
    )
    with pytest.warns(ej.EpijaxWarning, match="not UTF-8"):
        ej.read_study(path, data=BOARDING_SCHOOL.with_suffix(".csv"))


def test_a_model_in_years_is_warned_of_beside_dated_data():
    with pytest.warns(ej.EpijaxWarning, match="seems to be in weeks"):
        study = ej.Study(
            "sveair_periodic", estimate={"p": PRIOR}, params={"period": 52}, observe=CASES
        )
    assert "with dated data it is in days" in study.to_dict()["warnings"][0]
