import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from strata_models import by_age_and_region

import epijax as ej

SIR = ej.catalog.get("sir")
METHODS = [{}, {"method": "binomial", "dt": 0.02}]
each_method = pytest.mark.parametrize("how", METHODS, ids=["exact", "binomial"])


@ej.model(compartments=("X", "Y"), infected=(), params={"a": 0.0, "k": 0.0}, initial={"X": 50})
def queue(t, y, p):
    return {"in": ej.flow(None, "X", p.a), "out": ej.flow("X", "Y", p.k * y.X)}


def assert_follows(draws, distribution):
    """A chi-squared test on about ten bins."""
    edges = np.unique(distribution.ppf(np.linspace(0.1, 0.9, 9)))
    expected = len(draws) * np.diff([0, *distribution.cdf(edges), 1])
    seen = np.bincount(np.searchsorted(edges, np.asarray(draws)), minlength=len(expected))
    assert stats.chisquare(seen, expected).pvalue > 1e-3


@each_method
def test_one_case_dies_out_with_chance_one_over_r0(how):
    params, initial = {"beta": 1.25, "gamma": 0.5}, {"S": 1000, "I": 1}
    runs = ej.simulate_stochastic(SIR, [0, 9], params=params, initial=initial, runs=1000, **how)
    extinct = np.mean((runs["I"][:, -1] == 0) & (runs["R"][:, -1] < 100))
    assert extinct == pytest.approx(1 / 2.5, abs=3 * np.sqrt(0.24 / 1000))


def test_the_final_size_among_three_has_its_exact_distribution():
    params, initial = {"beta": 1.5, "gamma": 1.0}, {"S": 2, "I": 1}
    runs = ej.simulate_stochastic(SIR, [0, 99], params=params, initial=initial, runs=5000)
    none, one = 1 / 2, 1 / 2 * (2 / 3) ** 2
    seen = np.bincount(np.asarray(runs["R"][:, -1], int))[1:]
    assert stats.chisquare(seen, 5000 * np.array([none, one, 1 - none - one])).pvalue > 1e-3


@pytest.mark.long
@pytest.mark.parametrize(
    ("how", "scale", "count"), [({}, 10, None), (METHODS[1], 1000, None)], ids=["exact", "binomial"]
)
def test_a_large_population_follows_the_ode_and_keeps_its_books(how, scale, count):
    model, ts = by_age_and_region, np.linspace(0, 10, 3)
    initial = {"S": scale * model.initial["S"], "I": scale * 0.1 * model.initial["S"]}
    runs = ej.simulate_stochastic(model, ts, initial=initial, runs=count, **how)
    ode = ej.simulate(model, ts, initial=initial)
    for flows in (False, True):
        frame = runs.to_frame(incidence=flows)
        assert (frame >= 0).all(axis=None)
        assert (frame % 1 == 0).all(axis=None)
        expected = ode.to_frame(incidence=flows)
        spread = 5 * np.sqrt(expected / (count or 1))
        assert (abs(frame.groupby("t").mean() - expected) <= 0.005 * expected + spread).all(
            axis=None
        )
    assert runs.to_frame().sum(axis=1).nunique() == 1


@each_method
def test_rates_that_vary_in_time(how):
    params = {"a": ej.seasonal(5.0, 1.0, period=4.0), "k": 0.0}
    runs = ej.simulate_stochastic(queue, [0, 1, 3], params=params, runs=1500, **how)
    assert_follows(runs.incidence("in")[:, 0], stats.poisson(5 + 10 / np.pi))
    assert_follows(runs.incidence("in")[:, 1], stats.poisson(10 - 20 / np.pi))


@each_method
def test_steps_and_pulses(how):
    params = {"k": ej.steps([0.73], [0.0, 1.0])}
    pulse = ej.pulse(0.2, "X", None, fraction=0.4)
    runs = ej.simulate_stochastic(queue, [0, 0.5, 1], params=params, pulses=pulse, runs=1500, **how)
    assert_follows(runs["X"][:, 1], stats.binom(50, 0.6))
    assert_follows(runs["Y"][:, 2], stats.binom(50, 0.6 * -np.expm1(-0.27)))


@ej.model(compartments=("X", "Y", "Z"), infected=(), params={"k": 1.0})
def drain(t, y, p):
    return {"steady": ej.flow("X", "Y", p.k), "other": ej.flow("X", "Z", p.k * y.X / y.X)}


@pytest.mark.filterwarnings("ignore:A step is")
@given(st.sampled_from(METHODS), st.floats(0, 1e6), st.integers(0, 30), st.integers(0, 99))
def test_no_one_leaves_an_empty_compartment(how, k, people, seed):
    values = {"params": {"k": k}, "initial": {"X": people}}
    run = ej.simulate_stochastic(drain, [0, 1, 2], seed=seed, **values, **how)
    assert run.to_frame().min(axis=None) >= 0
    assert (run.to_frame().sum(axis=1) == people).all()
    np.testing.assert_array_equal(np.diff(run["Y"]), run.incidence("steady"))


def test_seeds_and_transformations():
    def cases(seed, beta=1.7, runs=None):
        run = ej.simulate_stochastic(SIR, [0, 5], params={"beta": beta}, runs=runs, seed=seed)
        return run["S"][..., -1]

    many = cases(3, runs=30)
    assert len(set(many.tolist())) > 10
    assert cases(3) == many[0] == cases(jax.random.key(3)) == cases(jax.random.PRNGKey(3))
    np.testing.assert_array_equal(jax.jit(lambda: cases(3, runs=2))(), many[:2])
    assert jax.vmap(cases)(jnp.array([3, 3]), jnp.array([1.7, 0.0])).tolist() == [many[0], 762]


def test_failures_raise_or_set_the_status():
    with pytest.raises(ej.SolveError, match="flow 'out' is negative"):
        ej.simulate_stochastic(queue, [0, 1], params={"k": -1})
    with pytest.raises(ej.SolveError, match="method='binomial'"):
        ej.simulate_stochastic(queue, [0, 1], params={"a": 1000}, max_steps=10)
    run = jax.jit(lambda k: ej.simulate_stochastic(queue, [0, 1], params={"k": k}))(-1.0)
    assert run.status == 2
    assert np.isnan(run["X"][-1])


def test_a_long_step_is_reported():
    with pytest.warns(ej.EpijaxWarning, match="mean stay in X, which lengthens .* 58%"):
        ej.simulate_stochastic(drain, [0, 1], initial={"X": 2}, method="binomial", dt=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": {"I": 0.01}}, "whole people"),
        ({"method": "binomial"}, "go together"),
        ({"method": "binomial", "dt": 0}, "positive step"),
        ({"method": "gillespie"}, "Unknown method"),
        ({"runs": 0}, "whole number"),
        ({"runs": 10**7}, "above the limit"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.simulate_stochastic(SIR, np.arange(50), **options)


def test_a_wrapped_ode_is_refused():
    model = ej.wrap(
        lambda t, y, p: -y, compartments=("I",), infected=("I",), new_infections=lambda *_: {"I": 0}
    )
    with pytest.raises(ej.ModelError, match="wrapped ODE"):
        ej.simulate_stochastic(model, [0, 1])
