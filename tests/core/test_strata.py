import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from strata_models import CONTACTS, SIZES, by_age, by_age_and_region, by_hand

import epijax as ej
from epijax.core.model import system_of
from epijax.core.moves import OUTSIDE

TS = np.linspace(0, 100, 21)


@pytest.fixture(scope="module")
def run():
    return ej.simulate(by_age_and_region, TS)


def test_ageing_and_travel_match_equations_written_by_hand(run):
    x0 = np.concatenate([np.ravel(value) for value in by_age_and_region.initial.values()])
    expected = integrate.solve_ivp(by_hand, (0, 100), x0, t_eval=TS, rtol=1e-11, atol=1e-11).y.T
    frame = run.to_frame()
    np.testing.assert_allclose(frame, expected, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(frame.sum(axis=1), x0.sum(), rtol=1e-12)
    assert list(frame.columns[:3]) == ["S[child, north]", "S[child, south]", "S[adult, north]"]


def test_incidence_between_strata_counts_those_who_leave(run):
    assert np.all(run.incidence("ageing_S[old]") == 0)
    gained = run.incidence("infection[old]") + run.incidence("ageing_I[adult]")
    lost = run.incidence("recovery[old]") + run.incidence("death_I")[:, 2].sum(axis=1)
    np.testing.assert_allclose(np.diff(run["I[old]"]), gained - lost, atol=1e-8)


def test_labels_select_and_sum(run):
    np.testing.assert_allclose(run["I[south]"], run["I"][:, :, 1].sum(axis=1))
    np.testing.assert_array_equal(run["I[south, adult]"], run["I"][:, 1, 1])
    with pytest.raises(ej.ModelError, match="Did you mean 'child'"):
        run["I[chlid]"]
    assert run.to_dict()["strata"]["region"] == ["north", "south"]


def one_flow(make, **strata):
    strata = strata or {"age": ("a", "b")}
    declare = ej.model(compartments=("X", "Y"), infected=(), strata=strata)
    return declare(lambda t, y, p: {"f": make(y)})


def test_a_label_may_hold_commas_and_brackets():
    model = one_flow(lambda y: ej.flow("X", "Y", y.X), age=("[0,5)", "[5,10]"), sex=("f", "m"))
    masks = system_of(model).select(["X[[5,10], f]", "Y[[5,10]]"], "compartment")
    assert masks["X"].tolist() == [[False, False], [True, False]]
    assert masks["Y"].tolist() == [[False, False], [True, True]]


@given(st.sampled_from("abc"), st.sampled_from("XY"), st.booleans(), st.integers(0, 99))
def test_single_moves_add_up_to_the_vector_field(axis, target, by_matrix, seed):
    strata = {"a": "12", "b": "123", "c": "12"}
    generator = np.random.default_rng(seed)
    to = generator.uniform(size=(len(strata[axis]),) * 2) if by_matrix else None
    labels = {name: tuple(own) for name, own in strata.items()}
    system = one_flow(lambda y: ej.flow("X", target, y.X, along=axis, to=to), **labels)._system
    x = generator.uniform(size=24)
    (sources, targets), rates = system.transitions, np.asarray(system.transition_rates(0, x, {}))
    assert OUTSIDE not in targets
    assert not rates[sources == targets].any()
    change = np.bincount(targets, rates, 24) - np.bincount(sources, rates, 24)
    np.testing.assert_allclose(system.vector_field(0.0, x, {}), change, atol=1e-14)
    np.testing.assert_allclose(system.rates(0.0, x, {})["f"].ravel(), np.bincount(sources, rates))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda y: ej.flow("X", "X", y.X), "with `along`"),
        (lambda y: ej.flow("X", "X", y.X, along="Age"), "Did you mean 'age'"),
        (lambda y: ej.flow("X", "X", y.X, to=np.eye(2)), "Name its axis"),
        (lambda y: ej.flow("X", None, y.X, along="age"), "cannot run along"),
        (lambda y: ej.flow("X", "X", y.X, along="age", to=np.eye(3)), "a row for each origin"),
        (lambda y: ej.flow("X", "X", y.X[:-1], along="age"), "one rate for each stratum"),
    ],
)
def test_mistakes_in_a_move(make, message):
    with pytest.raises(ej.ModelError, match=message):
        one_flow(make)


def test_final_size_solves_its_equation():
    start = by_age.initial
    gamma = by_age.params["gamma"]

    def miss(s):
        return s - start["S"] * np.exp(-0.05 * CONTACTS @ ((SIZES - s) / (gamma * SIZES)))

    expected = optimize.fsolve(miss, 0.1 * SIZES, xtol=1e-13)
    np.testing.assert_allclose(ej.simulate(by_age, [0, 2000])["S"][-1], expected, rtol=1e-6)


def test_the_program_does_not_grow_with_the_strata():
    def operations(count):
        to = np.ones((count, count))
        model = one_flow(lambda y: ej.flow("X", "X", y.X, along="r", to=to), r=range(count))
        traced = jax.jit(lambda x: ej.simulate(model, TS, initial={"X": x})["X"])
        return traced.lower(jnp.ones(count)).as_text().count("\n")

    assert operations(400) == operations(1500) < operations(5)


def test_a_large_model_and_its_gradient_in_every_stratum():
    rates = np.linspace(0.1, 2, 1200)

    @ej.model(compartments=("X",), infected=(), strata={"r": range(1200)}, params={"k": rates})
    def decay(t, y, p):
        return {"loss": ej.flow("X", None, p.k * t * y.X)}

    def left(k):
        return ej.simulate(decay, [0, 1, 2], params={"k": k}, initial={"X": 1})["X"][-1].sum()

    value, gradient = jax.jit(jax.value_and_grad(left))(rates)
    assert value == pytest.approx(np.exp(-2 * rates).sum(), rel=1e-6)
    np.testing.assert_allclose(gradient, -2 * np.exp(-2 * rates), rtol=1e-5)


def test_stages_give_an_erlang_wait_and_divide_at_the_end():
    E = ej.stages("E", 4)

    @ej.model(compartments=(*E, "I", "A"), infected=E, params={"sigma": 0.2}, initial={E[0]: 1})
    def waiting(t, y, p):
        return E.flows(y, p.sigma, onset="I", silent=("A", 0.3))

    run = ej.simulate(waiting, TS / 5)
    done = stats.gamma(4, scale=5 / 4).cdf(TS / 5)
    np.testing.assert_allclose(run["I"], 0.7 * done, atol=1e-7)
    np.testing.assert_allclose(run["A"], 0.3 * done, atol=1e-7)
    np.testing.assert_allclose(E.total(run), 1 - done, atol=1e-7)


def test_mistakes_in_stages():
    with pytest.raises(ej.ModelError, match="whole number"):
        ej.stages("E", 2.5)
    with pytest.raises(ej.ModelError, match="exactly one way out"):
        ej.stages("E", 2).flows({}, 1.0, onset="I", silent="A")


def test_moves_between_strata_are_shown():
    assert "S, next age" in str(by_age_and_region)
    assert by_age_and_region.to_dict()["flows"]["travel_I"]["along"] == "region"
    assert any("travel_I" in text.get_text() for text in by_age_and_region.plot().texts)
