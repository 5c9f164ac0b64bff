import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.stats import poisson

import epijax as ej

DAYS = np.arange(121.0)


def seir_by_scipy(ts, y0, beta, sigma, gamma):
    def f(t, y):
        s, e, i, r, _ = y
        new = beta * s * i / (s + e + i + r)
        return [-new, new - sigma * e, sigma * e - gamma * i, gamma * i, new]

    return solve_ivp(
        f, ts[[0, -1]], [*y0, 0], "DOP853", ts, rtol=1e-12, atol=1e-70, first_step=1e-6
    ).y


def log_sirs_by_scipy(ts, n, beta, gamma, omega):
    """SIRS in S and log I, in which no trough is deep."""

    def f(t, y):
        s, i = y[0], np.exp(y[1])
        return [omega * (n - s - i) - beta * s * i / n, beta * s / n - gamma]

    return solve_ivp(
        f, ts[[0, -1]], [n - 1, 0], "DOP853", rtol=1e-13, atol=1e-13, max_step=2, dense_output=True
    )


@given(
    beta=st.floats(0.1, 2),
    sigma=st.floats(0.1, 1),
    gamma=st.floats(0.1, 1),
    n=st.sampled_from([1.0, 1e3, 3e8]),
)
def test_seir_matches_scipy_at_any_scale(beta, sigma, gamma, n):
    y0 = [n * (1 - 1e-5), 0, n * 1e-5, 0]
    params = {"beta": beta, "sigma": sigma, "gamma": gamma}
    run = ej.simulate(ej.catalog.seir, DAYS, params=params, initial={"S": y0[0], "I": y0[2]})
    expected = seir_by_scipy(DAYS, y0, beta, sigma, gamma)
    frame = run.to_frame()
    assert_allclose(frame.to_numpy().T, expected[:4], rtol=1e-5)
    assert_allclose(frame.sum(axis=1), n, rtol=1e-13)
    assert_allclose(np.cumsum(run.incidence("infection")), expected[4, 1:], rtol=3e-6)


def test_late_incidence_keeps_its_relative_accuracy():
    n, ts = 3e8, np.arange(401.0)
    run = ej.simulate(ej.catalog.sir, ts, initial={"S": n - 1})
    exact = log_sirs_by_scipy(ts, n, 1.7, 0.5, 0.0).sol
    for day in (100, 399):
        rate = lambda t: 1.7 * exact(t)[0] * np.exp(exact(t)[1]) / n  # noqa: E731
        expected = quad(rate, day, day + 1, epsabs=0)[0]
        assert_allclose(run.incidence("infection")[day], expected, rtol=1e-5)
    assert 0 < run.incidence("infection")[-1] < 1e-50


def test_rebound_from_a_deep_trough():
    ts, params = np.linspace(0, 9000, 19), {"beta": 1.0, "gamma": 0.25, "omega": 1e-4}
    run = ej.simulate(ej.catalog.sirs, ts, params=params)
    expected = np.exp(log_sirs_by_scipy(ts, 1000, *params.values()).sol(ts)[1])
    assert expected.min() < 1e-100
    assert run["R"][-1] > 100
    assert_allclose(run["I"], expected, rtol=1e-4)


def test_a_long_chain_that_starts_empty():
    names = [f"I{k}" for k in range(12)]

    @ej.model(compartments=names, infected=names, initial={"I0": 1})
    def chain(t, y, p):
        return {a: ej.flow(a, b, y[a]) for a, b in zip(names, [*names[1:], None], strict=True)}

    run = ej.simulate(chain, [0, 1, 8])
    for k, name in enumerate(names):
        assert_allclose(run[name][1:], poisson.pmf(k, [1, 8]), rtol=2e-6)


@pytest.mark.parametrize("solver", ["implicit", "auto"])
def test_stiff_model(solver):
    params = {"beta": 0.5, "sigma": 1e5, "gamma": 0.2}

    def f(t, y):
        new = 0.5 * y[0] * y[2] / 1000
        return [-new, new - 1e5 * y[1], 1e5 * y[1] - 0.2 * y[2]]

    expected = solve_ivp(f, (0, 120), [999, 0, 1], "Radau", DAYS, rtol=1e-11, atol=1e-16).y
    run = ej.simulate(ej.catalog.seir, DAYS, params=params, solver=solver)
    assert_allclose(np.stack([run["S"], run["E"], run["I"]]), expected, rtol=5e-6)


def test_robertsons_stiff_problem_and_its_gradient():
    @ej.model(
        compartments=["A", "B", "C"], infected=(), params={"k": 0.04}, initial={"A": 1}, stiff=True
    )
    def robertson(t, y, p):
        return {
            "slow": ej.flow("A", "B", p.k * y.A),
            "back": ej.flow("B", "A", 1e4 * y.B * y.C),
            "fast": ej.flow("B", "C", 3e7 * y.B**2),
        }

    def by_scipy(k):
        def f(t, y):
            slow, back, fast = k * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
            return [back - slow, slow - back - fast, fast]

        return solve_ivp(f, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-11, atol=1e-16).y[0, -1]

    last = jax.value_and_grad(lambda k: ej.simulate(robertson, [0, 1e5], params={"k": k})["A"][-1])
    value, slope = last(0.04)
    assert_allclose(value, by_scipy(0.04), rtol=1e-5)
    assert_allclose(slope, (by_scipy(0.04001) - by_scipy(0.03999)) / 2e-5, rtol=1e-4)


def test_a_jump_that_the_model_does_not_declare():
    @ej.model(compartments=("I",), infected=("I",), initial={"I": 1e-80})
    def imports(t, y, p):
        return {
            "arrival": ej.flow(None, "I", jnp.where(t > 30.3, 2.0, 0.0)),
            "recovery": ej.flow("I", None, y.I),
        }

    run = ej.simulate(imports, [0, 31])
    assert_allclose(run["I"][-1], 2 * (1 - np.exp(-0.7)), rtol=1e-6)


def test_a_run_starts_at_its_first_time():
    beta = lambda t: 1.7 + 0.5 * jnp.sin(t)  # noqa: E731
    whole = ej.simulate(ej.catalog.sir, [0, 3, 9], params={"beta": beta})
    midway = {name: whole[name][1] for name in "SIR"}
    rest = ej.simulate(ej.catalog.sir, [3, 5, 9], params={"beta": beta}, initial=midway)
    assert_allclose(rest["I"][-1], whole["I"][-1], rtol=1e-6)
