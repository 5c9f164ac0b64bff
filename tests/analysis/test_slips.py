"""The usual slips in writing a model never give a wrong R0 without a word."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epijax as ej


def seir(changes=lambda y, p: {}, **options):
    def flows(t, y, p):
        return {
            "infection": ej.infection("S", "E", p.beta * y.S * y.I / sum(y)),
            "onset": ej.flow("E", "I", p.sigma * y.E),
            "recovery": ej.flow("I", "R", p.gamma * y.I),
            "waning": ej.flow("R", "S", p.omega * y.R),
        } | changes(y, p)

    usual = {
        "compartments": ("S", "E", "I", "R"),
        "infected": ("E", "I"),
        "params": {"beta": 0.5, "sigma": 0.3, "gamma": 0.2, "omega": 0.01},
        "initial": {"S": 999, "I": 1},
    }
    return ej.model(**usual | options)(flows)


def relapse(y, p):
    return {"relapse": ej.flow("R", "I", 0.03 * y.R)}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (seir(infected=("E",)), "not listed in `infected`.*I leads to infection"),
        (seir(relapse), "not listed in `infected`.*R leads to infection"),
        (seir(infected=("S", "E", "I")), "S is listed in `infected`"),
        (seir(lambda y, p: {"recovery": ej.flow("I", "R", p.gamma)}), "'recovery' goes on when I"),
        (seir(lambda y, p: {"recovery": ej.flow("R", "I", p.gamma * y.I)}), "nothing drains I"),
    ],
)
def test_a_model_without_an_r0_names_its_slip(model, message):
    with pytest.raises(ej.AnalysisError, match=message):
        ej.r0(model)
    assert ej.next_generation(model).r0 is None


def test_relapse_counts_once_it_is_listed_and_is_nan_in_a_transformation_until_then():
    # A case is infectious for 1 / gamma, and comes back with the chance 0.03 / (0.03 + omega).
    expected = 0.5 / 0.2 / (1 - 0.03 / 0.04)
    assert ej.r0(seir(relapse, infected=("E", "I", "R"))) == pytest.approx(expected)
    unlisted = seir(relapse)
    assert np.isnan(jax.jit(lambda beta: ej.r0(unlisted, params={"beta": beta}))(0.5))


def test_rt_refuses_an_unlisted_carrier_but_not_imports():
    with pytest.warns(ej.EpijaxWarning, match="not listed in `infected`"):
        assert np.isnan(ej.rt(seir(relapse), [0, 1]).values).all()
    imports = seir(lambda y, p: {"imports": ej.flow(None, "E", 2.0)})
    assert ej.rt(imports, [0, 1]).values[0] == pytest.approx(2.5 * 0.999)


def test_a_periodic_model_is_held_to_the_same():
    params = {"beta": ej.seasonal(0.5, 0.2, period=10), "sigma": 0.3, "gamma": 0.2, "omega": 0.1}
    with pytest.raises(ej.AnalysisError, match="I leads to infection"):
        ej.r0(seir(infected=("E",), params=params, period=10))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda y, p: {"onset": ej.infection("E", "I", p.sigma * y.E)}, "'onset'.*progression"),
        (lambda y, p: {"early": ej.flow("S", "E", 1e-4 * y.S * y.E)}, "'early'.*not an ej.inf"),
        (lambda y, p: {"cure": ej.flow("I", "R", jnp.where(y.I > 0, 2.0, 0.0))}, "'cure' jumps"),
    ],
)
def test_an_r0_that_may_not_be_the_one_meant_comes_with_a_warning(changes, message):
    model = seir(changes)
    with pytest.warns(ej.EpijaxWarning, match=message) as caught:
        ej.r0(model)
    assert ej.next_generation(model).to_dict()["warnings"] == [str(caught[0].message)]


def test_reinfection_of_the_latent_is_no_slip():
    model = seir(lambda y, p: {"reinfection": ej.infection("E", "I", 0.01 * y.E * y.I)})
    assert ej.r0(model) == pytest.approx(2.5)


def test_a_constant_cure_makes_the_disease_free_state_stable():
    # Two cures a day end any small outbreak, though the linearisation grows.
    model = seir(lambda y, p: {"cure": ej.flow("I", "R", jnp.where(y.I > 0, 2.0, 0.0))})
    assert ej.equilibria(model)[0].stability == "stable"


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: seir(compartments={"S", "E", "I", "R"}), "in order"),
        (lambda: seir(strata=["child", "adult"]), "name each axis"),
        (lambda: seir(lambda y, p: {"x": ej.flow(y.I, y.R, y.I)}), "names in quotes"),
        (lambda: seir(lambda y, p: {"x": ej.flow("I", "R", "gamma * I")}), "must be a formula"),
        (lambda: seir(lambda y, p: {"x": ej.flow("I", "R", y.I ^ 2)}), r"Write `\*\*`"),
        (lambda: ej.model(compartments="I", infected="I")(lambda y, t, p: y.I), r"\(t, y, p\)"),
        (lambda: ej.r0(ej.catalog.sir, params={"S": 5}), "S is a compartment"),
        (lambda: ej.r0(ej.catalog.sir, initial={"beta": 5}), "beta is a parameter"),
        (lambda: ej.bifurcation(ej.catalog.sir, "R0", (0, 2)), "R0 follows from"),
        (lambda: ej.r0("sir"), r"ej.catalog.get\('sir'\)"),
        (lambda: ej.r0(np.zeros((50, 50))), "not this ndarray"),
        (lambda: ej.equilibria(ej.catalog.sir, seed=-1), "`seed` must be a whole number"),
        (lambda: ej.catalog.sir.plot("I"), "`ax` must be"),
    ],
)
def test_other_slips_are_named(slip, message):
    with pytest.raises(ej.EpijaxError, match=message):
        slip()


def test_a_compartment_read_as_an_attribute_names_the_spelling():
    run = ej.simulate(ej.catalog.sir, [0, 1])
    with pytest.raises(AttributeError, match=r"Write run\['I'\]"):
        _ = run.I
