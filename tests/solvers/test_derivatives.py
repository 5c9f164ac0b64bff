import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import epijax as ej

TS = np.arange(0.0, 15.0)


@ej.model(compartments=("I",), infected=("I",), params={"rate": 0.3}, initial={"I": 2.0})
def decay(t, y, p):
    return {"recovery": ej.flow("I", None, p.rate * y.I)}


@ej.model(
    compartments=("I",),
    infected=("I",),
    strata={"group": range(60)},
    params={"rate": np.ones(60)},
    initial={"I": 2.0},
)
def many_decays(t, y, p):
    return {"recovery": ej.flow("I", None, p.rate * y.I)}


def loss(theta):
    params, initial = {"beta": theta[0], "gamma": theta[1]}, {"I": theta[2]}
    run = ej.simulate(ej.catalog.sir, TS, params=params, initial=initial, rtol=1e-10)
    return jnp.sum(jnp.log(run.incidence("infection")) ** 2)


def central_differences(f, x, h=1e-5):
    return np.array([(f(x + h * e) - f(x - h * e)) / (2 * h) for e in np.eye(len(x))])


def test_every_transformation_agrees_with_finite_differences():
    theta = jnp.array([1.7, 0.5, 1.0])
    gradient = jax.jit(jax.grad(loss))
    assert_allclose(gradient(theta), central_differences(jax.jit(loss), theta), rtol=1e-6)
    assert_allclose(jax.jacfwd(loss)(theta), gradient(theta), rtol=1e-10)
    assert_allclose(jax.hessian(loss)(theta), central_differences(gradient, theta), rtol=1e-5)
    batch = jnp.stack([theta, 1.1 * theta])
    assert_allclose(jax.vmap(gradient)(batch)[1], gradient(batch[1]), rtol=1e-10)


def test_reverse_over_reverse():
    last = lambda rate: ej.simulate(decay, [0, 4], params={"rate": rate})["I"][-1]  # noqa: E731
    assert_allclose(jax.grad(jax.grad(last))(0.3), 32 * np.exp(-1.2), rtol=1e-6)


def test_derivative_where_the_solution_itself_is_at_rest():
    last = lambda i0: ej.simulate(ej.catalog.sir, [0, 10], initial={"I": i0})["I"][-1]  # noqa: E731
    assert_allclose(jax.grad(last)(0.0), np.exp(1.2 * 10), rtol=1e-4)


@pytest.mark.parametrize("switch", [-1.0, 2.5, 3.0, 20.0])
def test_derivative_in_a_switch_time(switch):
    def outcome(at):
        run = ej.simulate(decay, TS, params={"rate": ej.steps([at], [0.1, 0.4])})
        return run["I"][-1], run.incidence("recovery")

    (value, counts), (slope, _) = jax.jvp(outcome, (switch,), (1.0,))
    exact = 2 * np.exp(-0.1 * TS - 0.3 * np.maximum(TS - max(switch, 0), 0))
    assert_allclose(counts, -np.diff(exact), rtol=1e-6)
    assert_allclose(value, exact[-1], rtol=1e-6)
    assert_allclose(slope, 0.3 * exact[-1] * (0 < switch < 14), rtol=1e-6, atol=1e-12)


def test_two_schedules_that_switch_together_keep_their_own_derivatives():
    @ej.model(compartments=("I",), infected=("I",), params={"a": 0, "b": 0}, initial={"I": 1})
    def two(t, y, p):
        return {"out": ej.flow("I", None, (p.a + p.b) * y.I)}

    def log_last(at):
        params = {"a": ej.steps([at[0]], [0, 0.1]), "b": ej.steps([at[1]], [0, 0.3])}
        return jnp.log(ej.simulate(two, [0, 2, 4], params=params)["I"][-1])

    assert_allclose(jax.grad(log_last)(jnp.array([2.0, 2.0])), [0.1, 0.3], rtol=1e-6)


def test_derivative_reaches_what_a_function_of_time_closes_over():
    def last(k):
        return ej.simulate(decay, [0, 2], params={"rate": lambda t: k * t})["I"][-1]

    assert_allclose(jax.grad(last)(0.5), -4 * np.exp(-1), rtol=1e-6)
    assert_allclose([last(0.5), last(1.0)], 2 * np.exp([-1, -2]), rtol=1e-6)


def test_functions_that_differ_only_inside_a_jit_are_not_confused():
    for level in (0.5, 1.0):
        rate = jax.jit(lambda t, level=level: jnp.interp(t, np.arange(3.0), np.full(3, level)))
        last = ej.simulate(decay, [0, 2], params={"rate": rate})["I"][-1]
        assert_allclose(last, 2 * np.exp(-2 * level), rtol=1e-6)


def test_derivative_in_the_output_time():
    slope = jax.grad(lambda t: ej.simulate(decay, jnp.array([0, t]))["I"][-1])(4.0)
    assert_allclose(slope, -0.6 * np.exp(-1.2), rtol=1e-6)


@pytest.mark.long
def test_many_inputs_in_both_modes():
    def total(rates):
        return ej.simulate(many_decays, [0, 1, 2], params={"rate": rates})["I"][-1].sum()

    rates = jnp.linspace(0.1, 1, 60)
    exact = -4 * np.exp(-2 * rates)
    assert_allclose(jax.jacfwd(total)(rates), exact, rtol=1e-5)
    assert_allclose(jax.jit(jax.vmap(jax.grad(total)))(rates[None])[0], exact, rtol=1e-5)
    assert_allclose(jax.hessian(total)(rates), np.diag(-2 * exact), rtol=1e-4, atol=1e-12)


def test_many_inputs_where_the_solution_is_at_rest():
    def total(start):
        options = {"params": {"rate": -1.0}, "initial": {"I": start}}
        return ej.simulate(many_decays, [0, 10], **options)["I"][-1].sum()

    assert_allclose(jax.grad(total)(jnp.zeros(60)), np.exp(10), rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("solver", "recovery", "derivative"),
    [("explicit", 0.2, jax.grad), ("implicit", 1e5, jax.jacfwd)],
)
def test_many_inputs_at_zero_that_drive_a_cycle(solver, recovery, derivative):
    """The solution shows neither the cycle nor the stiffness, and steps must suit both."""

    @ej.model(
        compartments=("S", "I"),
        infected=("I",),
        strata={"group": range(2)},
        params={"uptake": np.zeros(50)},
        initial={"S": 1.0},
    )
    def campaign(t, y, p):
        return {
            "recovery": ej.flow("I", "S", jnp.where(t < 10, 1, 2) * recovery * y.I),
            "vaccination": ej.flow("S", None, p.uptake.sum() * (1 + jnp.sin(t)) * y.S),
        }

    def left(uptake):
        options = {"solver": solver, "max_steps": 2000}
        return ej.simulate(campaign, [0.0, 200.0], params={"uptake": uptake}, **options)["S"][-1, 0]

    assert_allclose(derivative(left)(np.zeros(50)), np.cos(200) - 201, rtol=1e-5)


def test_new_values_do_not_recompile():
    traces = []

    @ej.model(compartments=("I",), infected=("I",), params={"rate": 1}, initial={"I": 1})
    def counted(t, y, p):
        traces.append(1)
        return {"out": ej.flow("I", None, p.rate * y.I)}

    ej.simulate(counted, [0, 1])
    before = len(traces)
    ej.simulate(counted, jnp.array([2, 5]), params={"rate": jnp.array(3)}, initial={"I": 7.5})
    assert len(traces) == before


def test_the_gradient_lowers_for_cuda_without_a_host_callback():
    lowered = jax.jit(jax.grad(loss)).trace(jnp.ones(3)).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
