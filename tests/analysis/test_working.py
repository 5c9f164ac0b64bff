"""The matrices, the conditions, R_t, growth rates and thresholds."""

import analysis_models as models
import jax
import numpy as np
import pytest

import epijax as ej
from epijax.analysis.structure import structure_of
from epijax.analysis.thresholds.effective import effective_number
from epijax.core.model import system_of


def test_matrices_of_a_vector_borne_cycle():
    working = ej.next_generation(models.ross_macdonald)
    np.testing.assert_allclose(working.F, [[0, 0.15], [0.6, 0]])
    np.testing.assert_allclose(working.V, [[0.01, 0], [0, 0.1]])
    np.testing.assert_allclose(working.K, [[0, 1.5], [60, 0]])
    assert all(condition.holds for condition in working.conditions)


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"births": 10.0, "doses": 0.0, "imports": 0.0, "gamma": 0.2},
    initial={"S": 99, "I": 1},
)
def campaign(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.births),
        "death": ej.flow("S", None, 0.1 * y.S),
        "vaccination": ej.flow("S", None, p.doses),
        "imports": ej.flow(None, "I", p.imports),
        "infection": ej.infection("S", "I", 0.004 * y.S * y.I),
        "recovery": ej.flow("I", None, p.gamma * y.I),
    }


@pytest.mark.parametrize(
    ("params", "name", "detail", "r0"),
    [
        ({"doses": -5}, "A1", "'vaccination' is negative", 3),
        ({"doses": 5}, "A2", "'vaccination' goes on when S is empty", 1),
        ({"imports": 1e-9}, "A4", "arrive", None),
        ({"gamma": 0}, "A5", "M-matrix", None),
    ],
)
def test_the_failing_condition_is_named(params, name, detail, r0):
    working = ej.next_generation(campaign, params=params)
    (failed,) = [condition for condition in working.conditions if condition.holds is False]
    assert failed.name == name
    assert detail in failed.detail
    assert working.r0 == pytest.approx(r0)
    assert name in repr(working).partition("Van den Driessche and Watmough's conditions")[0]


def test_growth_rates():
    sigma, out_e, out_i, beta = 0.5, 0.52, 2.22, 0.02 * 100 / 1.1
    exact = np.roots([1, out_e + out_i, out_e * out_i - sigma * beta]).max()
    assert ej.growth_rate(ej.catalog.seirs_treatment) == pytest.approx(exact, rel=1e-12)
    assert ej.growth_rate(campaign, params={"gamma": 0}) == pytest.approx(0.4)


def test_rt_of_sir_follows_the_susceptible_and_the_schedule():
    ts, params = np.arange(15.0), {"beta": ej.steps([4.5], [1.7, 0.9])}
    found = ej.rt(ej.catalog.sir, ts, params=params)
    susceptible = ej.simulate(ej.catalog.sir, ts, params=params)["S"]
    np.testing.assert_allclose(found, np.where(ts < 4.5, 3.4, 1.8) * susceptible / 763, rtol=1e-12)
    assert found.plot().lines
    assert found.to_frame().shape == (15, 1)


@pytest.mark.parametrize("model", [ej.catalog.seirs_treatment, models.wrapped, models.ages])
def test_rt_is_one_at_every_endemic_equilibrium(model):
    at = jax.jit(
        lambda x: effective_number(structure_of(model), 0.0, x, system_of(model).resolve_params())
    )
    free, *endemic = ej.equilibria(model)
    assert at(free._x) == pytest.approx(float(ej.r0(model)))
    assert [float(at(one._x)) for one in endemic] == pytest.approx([1] * max(1, len(endemic)))


def test_thresholds():
    assert ej.threshold(ej.catalog.sihr_capacity, "beta") == pytest.approx(2.478e-4, rel=1e-11)
    assert ej.threshold(campaign, "doses") == pytest.approx(5)
    assert ej.threshold(campaign, "gamma", bounds=(0, 7)) == pytest.approx(0.4)
    # Close to 1, beyond which there is no R0.
    share = ej.threshold(models.all_or_nothing, "take", params={"beta": 20.0})
    assert share == pytest.approx(0.99)
    scaled = ej.threshold(models.ages, "contacts")
    np.testing.assert_allclose(scaled, models.CONTACTS / float(ej.r0(models.ages)))


def test_thresholds_that_do_not_exist():
    with pytest.raises(ej.AnalysisError, match="does not cross 1"):
        ej.threshold(ej.catalog.sihr_capacity, "K")
    with pytest.raises(ej.ModelError, match="Did you mean 'beta'"):
        ej.threshold(ej.catalog.sihr_capacity, "bta")


def test_analyze_says_when_it_freezes_rates():
    analysis = ej.analyze(campaign, params={"gamma": ej.steps([3], [0.2, 0.8])})
    assert analysis.r0 == pytest.approx(2)
    assert "frozen here at t = 0" in analysis.to_dict()["warnings"][0]
