import analysis_models as models
import jax
import numpy as np
import pytest
from reference import ANALYSES

import epijax as ej


@pytest.mark.parametrize("case", [case for case in ANALYSES if case["r0"]], ids=lambda c: c["note"])
def test_reference_elasticities(case):
    found = ej.elasticities(ej.catalog.get(case["model"]), params=case["params"])
    expected = dict.fromkeys(case["params"], 0.0) | case["elasticities"]
    assert dict(found) == pytest.approx(expected, rel=1e-9, abs=1e-13)


def test_elasticities_of_a_contact_matrix():
    (values, right), (_, left) = np.linalg.eig(models.CONTACTS), np.linalg.eig(models.CONTACTS.T)
    weights = np.outer(left[:, values.argmax()], right[:, values.argmax()]) * models.CONTACTS
    found = ej.elasticities(models.ages)
    np.testing.assert_allclose(found["contacts"], weights / weights.sum(), rtol=1e-9)
    assert len(found.to_frame()) == 12
    assert "contacts (all)" in [label.get_text() for label in found.plot().get_yticklabels()]


def test_elasticities_can_be_mapped():
    found = jax.vmap(lambda g: ej.elasticities(ej.catalog.sir, params={"gamma": g}))(np.ones(2) / 3)
    np.testing.assert_allclose([found["beta"], found["gamma"]], [[1, 1], [-1, -1]])


def test_tied_strains_are_flagged_only_where_there_is_a_kink():
    with pytest.warns(ej.EpijaxWarning, match="in beta1, beta2 are NaN"):
        found = ej.elasticities(models.two_strains, params={"beta2": 0.6})
    assert np.isnan(found["beta1"])
    assert found["gamma"] == pytest.approx(-0.95)
    assert ej.elasticities(models.two_strains)["beta2"] == 0


def test_births_that_must_balance_deaths_are_flagged():
    with pytest.warns(ej.EpijaxWarning, match="in b, d are NaN"):
        assert ej.elasticities(models.counted)["beta"] == pytest.approx(1)


@pytest.mark.long
def test_second_derivatives_on_a_cyclic_matrix():
    found = ej.sensitivities(models.ross_macdonald, order=2)
    r0 = np.sqrt(90)
    assert found.derivatives["g"] == pytest.approx(-0.5 * r0 / 0.1)
    assert found.second["g"]["g"] == pytest.approx(0.75 * r0 / 0.1**2)
    assert found.second["a"]["b"] == pytest.approx(0.5 * r0 / (0.3 * 0.5))
    assert "Second derivatives" in repr(found)


def test_an_equilibrium():
    model = models.logistic
    found = ej.sensitivities(model, ej.equilibria(model)[2], order=2)
    # I = K (1 - (gamma + b) / beta)
    assert found.derivatives["beta"]["I"] == pytest.approx(1e6 * 0.25 / 0.5**2)
    assert found.second["beta"]["beta"]["I"] == pytest.approx(-2e6 * 0.25 / 0.5**3)
    assert found.elasticities["K"] == pytest.approx({"S": 1, "I": 1})
    assert found.plot(compartment="I").get_xlabel() == "elasticity of I"
    assert "endemic equilibrium" in repr(found)


def test_a_continuum_has_no_derivatives():
    with pytest.raises(ej.AnalysisError, match="singular"):
        ej.sensitivities(ej.catalog.sir, ej.equilibria(ej.catalog.sir)[0])


def test_a_trajectory():
    ts, params = np.linspace(0, 30, 7), {"beta": 0.5, "gamma": 0.2}

    def logistic_curve(beta):
        level = 1000 * (1 - 0.2 / beta)
        return level / (1 + (level - 1) * jax.numpy.exp(-(beta - 0.2) * ts))

    found = ej.sensitivities(ej.catalog.sis, ts, params=params, initial={"S": 999, "I": 1})
    exact = jax.jit(jax.jacfwd(logistic_curve))(0.5)
    np.testing.assert_allclose(found.derivatives["beta"]["I"], exact, rtol=1e-6, atol=1e-9)
    assert len(found.plot(compartment="I").get_legend().texts) == 2
    assert "at t = 30" in repr(found)
