import math

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import epijax as ej


def define(function, **options):
    defaults = {"compartments": ("S", "I"), "infected": ("I",), "params": {"beta": 1.0}}
    return ej.model(**defaults | options)(function)


def plain(t, y, p):
    return {"infection": ej.infection("S", "I", p.beta * y.S * y.I)}


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda t, y, p: {"a": ej.flow("S", "I", p.betta)},
            "parameter 'betta'. Did you mean 'beta'",
        ),
        (lambda t, y, p: {"a": ej.flow("S", "I", y.i)}, "compartment 'i'. Did you mean 'I'"),
        (lambda t, y, p: {"a": ej.flow("S", "II", y.S)}, "In flow 'a'.*Did you mean 'I'"),
        (lambda t, y, p: {"a": ej.flow("S", "I", y.S if t > 1 else 0)}, "(?s)jnp.where.*line"),
        (lambda t, y, p: {"a": ej.flow("S", "I", math.exp(y.S))}, "jax.numpy"),
        (lambda t, y, p: {"a": ej.flow("S", "I", np.exp(y.S))}, "jax.numpy"),
        (lambda t, y, p: {"a": ej.flow("S", "I", jnp.ones(3))}, r"shape \(3,\)"),
        (lambda t, y, p: {"a": ej.infection("I", "S", y.I)}, "not listed in `infected`"),
        (lambda t, y, p: {"a": ej.flow("S", "S", y.I)}, "changes nothing"),
        (lambda t, y, p: {"a": y.S}, "ej.flow"),
        (lambda t, y, p: [-y.S, y.S], "ej.wrap"),
    ],
)
def test_mistakes_in_the_function_are_caught_at_definition(function, message):
    with pytest.raises(ej.ModelError, match=message):
        define(function)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infected": ("J",)}, "In `infected`"),
        ({"compartments": ("S", "I", "S")}, "listed twice"),
        ({"initial": {"S": -1}}, "negative"),
        ({"params": {"beta": math.inf}}, "finite"),
        ({"period": "year"}, "For `period`"),
        ({"period": 0}, "positive"),
        ({"strata": {"age": 3}}, "labels"),
        ({"strata": {"age": ("a", "b")}, "initial": {"S": [1, 2, 3]}}, r"needs \(2,\)"),
        ({"strata": {"age": ("child", "adult")}, "initial": {"S": {"kid": 1}}}, "age label 'kid'"),
    ],
)
def test_mistakes_in_the_declaration(options, message):
    with pytest.raises(ej.ModelError, match=message):
        define(plain, **options)


def test_defaults_cannot_be_changed_by_accident():
    ej.catalog.sir.params["beta"] = 99
    assert ej.catalog.sir.params["beta"] == 1.7


def test_strata_that_do_not_mix_run_as_separate_populations():
    @ej.model(
        compartments=("S", "I", "R"),
        infected=("I",),
        strata={"age": ("child", "adult")},
        params={"beta": [1.7, 1.0]},
        initial={"S": 762, "I": {"child": 1, "adult": 5}},
    )
    def grouped(t, y, p):
        return {
            "infection": ej.infection("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.R)),
            "recovery": ej.flow("I", "R", 0.5 * y.I),
        }

    run = ej.simulate(grouped, np.arange(9))
    adults = ej.simulate(ej.catalog.sir, np.arange(9), params={"beta": 1}, initial={"I": 5})
    assert_allclose(run.to_frame()["I[adult]"], adults["I"], rtol=1e-6)
    assert_allclose(run.incidence("infection")[:, 1], adults.incidence("infection"), rtol=1e-6)


def test_a_wrapped_ode_equals_the_model_of_flows():
    def f(t, y, args):
        (S, I, _), (beta, gamma) = y, args
        return jnp.array([-beta * S * I / 763, beta * S * I / 763 - gamma * I, gamma * I])

    wrapped = ej.wrap(
        f,
        compartments=("S", "I", "R"),
        infected=("I",),
        new_infections=lambda t, y, args: {"I": args["beta"] * y[0] * y[1] / 763},
        params={"beta": 1.7, "gamma": 0.5},
        initial={"S": 762, "I": 1},
    )
    ours, theirs = (ej.simulate(model, np.arange(15)) for model in (wrapped, ej.catalog.sir))
    assert_allclose(ours.to_frame(), theirs.to_frame(), rtol=1e-6)
    assert_allclose(ours.incidence("infection"), theirs.incidence("infection"), rtol=1e-6)


def test_steps_take_the_new_value_at_a_switch():
    assert ej.steps([1, 2], [5, 6, 7])(np.array([0, 1, 1.5, 2])).tolist() == [5, 6, 6, 7]
    with pytest.raises(ej.ModelError, match="needs 3 values"):
        ej.steps([1, 2], [5, 6])
    with pytest.raises(ej.ModelError, match="must increase"):
        ej.steps([2, 1], [5, 6, 7])


@pytest.mark.parametrize("name", ej.catalog.names())
def test_catalog_models_show_their_flows_parameters_and_diagram(name):
    model = ej.catalog.get(name)
    assert model.name == name
    assert all(word in str(model) for word in (*model.flows, *model.params))
    drawn = " ".join(text.get_text() for text in model.plot().texts)
    assert all(word in drawn for word in (*model.compartments, *model.flows))


@pytest.mark.parametrize("call", [lambda: ej.model(lambda t, y, p: {}), ej.model])
def test_the_decorator_without_its_arguments_says_what_to_write(call):
    with pytest.raises(ej.ModelError, match=r"needs `compartments` and `infected`.*@ej\.model\("):
        call()
