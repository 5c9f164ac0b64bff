"""Analyses, fits and scenarios on models with strata, through the public names."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import strata_models
from scipy import integrate
from strata_models import CONTACTS, SIZES, by_age, by_age_and_region, by_hand, generators

import epijax as ej
from epijax.core.model import system_of


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def r0_with_moves(contacts):
    # Everyone is susceptible, so the sizes of the strata enter only through the stable structure.
    moving, rebirth = generators()
    sizes = np.linalg.svd(moving + rebirth)[2][-1]
    F = 0.06 * sizes[:, None] * np.kron(contacts, np.eye(2)) / sizes[None, :]
    return radius(F @ np.linalg.inv(0.2 * np.eye(6) - moving))


def test_r0_with_an_asymmetric_matrix():
    K = 0.05 * SIZES[:, None] * CONTACTS / (SIZES * by_age.params["gamma"])[None, :]
    assert ej.r0(by_age) == pytest.approx(radius(K), rel=1e-10)


@pytest.mark.long
def test_r0_and_its_elasticity_to_each_contact_with_ageing_and_travel():
    assert ej.r0(by_age_and_region) == pytest.approx(r0_with_moves(CONTACTS), rel=1e-9)
    bumps = np.exp(1e-5 * np.eye(9).reshape(9, 3, 3))
    expected = [np.log(r0_with_moves(CONTACTS * b) / r0_with_moves(CONTACTS / b)) for b in bumps]
    found = ej.elasticities(by_age_and_region)["contacts"]
    np.testing.assert_allclose(found, np.reshape(expected, (3, 3)) / 2e-5, atol=1e-8)


def test_equilibria_with_ageing_and_travel():
    free, endemic = ej.equilibria(by_age_and_region)
    x0 = np.concatenate([np.ravel(value) for value in by_age_and_region.initial.values()])
    settled = integrate.solve_ivp(by_hand, (0, 5000), x0, rtol=1e-10, atol=1e-10).y[:, -1]
    assert (free.kind, free.stable, endemic.stable) == ("disease_free", False, True)
    np.testing.assert_allclose(np.ravel(list(endemic.state.values())), settled, rtol=1e-6)


def test_r0_with_the_polymod_matrix(shared):
    contacts = ej.read_contacts(
        shared / "data/contacts_uk_polymod.csv", population=shared / "data/population_uk_2005.csv"
    )
    model = ej.model(
        compartments=by_age.compartments,
        infected=by_age.infected,
        strata={"age": contacts.labels},
        params={"q": 0.05, "contacts": contacts, "gamma": 0.2},
        initial={"S": contacts.population},
    )(system_of(by_age).function)
    assert contacts.imbalance < 1e-5
    assert ej.r0(model) == pytest.approx(12.3358 * 0.05 / 0.2, rel=1e-5)


@pytest.fixture(scope="module")
def fit():
    """Exact daily counts of a children's outbreak whose transmission falls on day 12."""
    truth = ej.simulate(
        by_age_and_region, np.arange(26), params={"q": ej.steps([12], [0.07, 0.05])}
    )
    days = pd.date_range("2024-01-01", periods=25)
    cases = pd.Series(np.round(truth.incidence("infection[child]")), days, name="cases")
    ill = pd.Series(np.round(truth["I[south]"][:-1]), days, name="ill")[1:]
    study = ej.Study(
        by_age_and_region,
        start="2024-01-01",
        estimate={"q": {"kind": "steps", "times": [12], "values": "LogNormal(-3, 1)"}},
        observe=[
            ej.observe(cases, incidence="infection[child]", likelihood="poisson"),
            ej.observe(ill, prevalence="I[south]", likelihood="poisson"),
        ],
    )
    return ej.fit(study)


@pytest.mark.long
def test_a_fit_to_one_stratum_and_a_sum(fit):
    np.testing.assert_allclose(fit.params["q"](np.array([0.0, 20.0])), [0.07, 0.05], rtol=0.01)


@pytest.mark.long
def test_scenarios_scale_each_draw_of_a_fitted_schedule(fit, cli, tmp_path):
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "plans.toml").write_text(
        'since = 2024-01-11\nuntil = 2024-02-10\ncases = "infection[old]"\n'
        "[scenarios.halved]\nscale = { q = 0.5 }\nstart = 2024-01-06\n"
        "[scenarios.same]\nscale = { q = 1 }\nstart = 17.3\n"
    )
    model = f"{strata_models.__file__}:by_age_and_region"
    arguments = (tmp_path / "fit.nc", tmp_path / "plans.toml", "--model", model, "--draws", 3)
    code, out, err = cli("scenarios", *arguments, "--json")
    assert code == 0, err
    found, expected = json.loads(out), []
    for i in range(3):
        q = jax.tree.map(lambda leaf, i=i: leaf[i], fit.model_inputs(draws=3)[0]["q"])

        def slope(t, x, q=q):
            change = by_hand(t, x[:-1], float(q(t)) / (2 if t >= 5 else 1))
            old = slice(4, 6)
            return np.append(change, (by_hand(t, x[:-1], 0) - change)[old].sum())

        x0 = np.concatenate([*map(np.ravel, by_age_and_region.initial.values()), [0]])
        counted = integrate.solve_ivp(slope, (0, 40), x0, t_eval=[10, 40], rtol=1e-8).y[-1]
        expected.append(counted[1] - counted[0])
    assert found["scenarios"]["halved"]["cases"]["mean"] == pytest.approx(np.mean(expected), 1e-5)
    assert set(found["scenarios"]["same"]["averted"].values()) == {0}
    assert found["dates"][0] == "2024-01-11"
