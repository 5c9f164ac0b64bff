"""Gradients in many inputs, which take the adjoint along a tape."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import epijax as ej
from epijax.solvers import tsit5

AGES = 12


@ej.model(
    compartments=("S", "E", "I"),
    infected=("E", "I"),
    strata={"age": range(AGES)},
    params={"contacts": np.eye(AGES), "rates": np.ones((4, AGES)), "beta": 1.0},
    initial={"S": 1000.0, "I": 1.0},
)
def ages(t, y, p):
    onset, recovery, crowding, swing = p.rates
    force = p.beta * (1 + swing * jnp.cos(t / 5)) * (p.contacts @ y.I) / (1000 + crowding * y.I)
    return {
        "infection": ej.infection("S", "E", force * y.S),
        "onset": ej.flow("E", "I", onset * y.E),
        "recovery": ej.flow("I", "S", recovery * y.I),
    }


@ej.model(
    compartments=("I",),
    infected=("I",),
    strata={"group": range(30)},
    params={"rate": np.ones(30), "inflow": 0.0, "swing": np.zeros(30)},
    initial={"I": 2.0},
)
def decays(t, y, p):
    return {
        "recovery": ej.flow("I", None, p.rate * y.I),
        "arrival": ej.flow(None, "I", p.inflow + p.swing * jnp.cos(t)),
    }


RATES = np.linspace(0.1, 1, 30)


def total(rates, ts=(0.0, 1.0, 2.0), **options):
    return ej.simulate(decays, ts, params={"rate": rates}, **options)["I"][-1].sum()


def test_the_interpolant_has_order_four_and_ends_at_the_solution():
    def error(h):
        start = jnp.ones(1)
        step = tsit5.unrolled(lambda t, y: y * jnp.cos(t) * y, 0.3, h, start, None)
        powers = np.asarray(tsit5.interpolant(h, start, step.slopes))[::-1, 0]
        assert_allclose(np.polyval(powers, 1.0), step.end[0], rtol=1e-13)
        return np.polyval(powers, 0.4) - 1 / (1 + np.sin(0.3) - np.sin(0.3 + 0.4 * h))

    assert np.log2(abs(error(0.02) / error(0.01))) > 4.7


@pytest.mark.long
def test_random_models_agree_with_finite_differences():
    """In contacts, rates, starts, a schedule, a pulse, the times of both, and the outputs."""

    def loss(point, weights, rtol):
        contacts, rates, start, (day, after, visit, share), ts = point
        params = {"contacts": contacts, "rates": rates, "beta": ej.steps([day], [1.0, after])}
        pulse = ej.pulse(visit, "I", "S", fraction=share)
        run = ej.simulate(ages, ts, params=params, initial={"I": start}, pulses=pulse, rtol=rtol)
        return jnp.sum(weights * jnp.log(run.incidence("onset") + run["I"][1:]))

    value, gradient = jax.jit(loss), jax.jit(jax.grad(loss))
    for seed in range(20):
        rng = np.random.default_rng(seed)
        # The longest runs overflow the ring many times.
        speed, span = 10 ** rng.uniform(-1, 0.3), 10 ** rng.uniform(1, 3)
        point = (
            speed * rng.uniform(0, 0.3, (AGES, AGES)),
            rng.uniform(0.2, 1, (4, AGES)) * np.array([speed, speed, 3, 0.8])[:, None],
            10 ** rng.uniform(-3, 1, AGES),
            rng.uniform(0.2, 0.8, 4) * [span, 1, span, 1],
            span * np.sort(rng.uniform(0, 1, 6)) ** 2,
        )
        weights = rng.normal(size=(5, AGES))
        found = gradient(point, weights, 3e-7)
        for i, part in enumerate(point):
            way = rng.normal(size=part.shape) * part
            ends = (
                value((*point[:i], part + h * way, *point[i + 1 :]), weights, 1e-12)
                for h in (1e-6, -1e-6)
            )
            scale = np.abs(found[i] * way).sum()
            exact = (next(ends) - next(ends)) / 2e-6
            assert_allclose(np.sum(found[i] * way), exact, atol=3e-5 * scale + 1e-5)


@pytest.mark.long
@pytest.mark.parametrize("outputs", [2, 7, 400])
def test_a_run_of_far_more_steps_than_the_tape_holds(outputs):
    ts, rates = np.linspace(0, 900, outputs), RATES / 100

    def loss(rates):
        params = {"rate": rates, "inflow": 1.0, "swing": np.full(30, 0.9)}
        return ej.simulate(decays, ts, params=params, rtol=1e-10)["I"][1:].sum()

    def field(t, z):
        return np.append(1 + 0.9 * np.cos(t) - rates * z[:30], -z[:30] - rates * z[30:])

    start = np.repeat([2.0, 0.0], 30)
    exact = solve_ivp(field, (0, 900), start, "DOP853", ts, rtol=1e-11, atol=1e-11).y[30:].sum(1)
    assert_allclose(jax.grad(loss)(rates), exact, rtol=1e-7)


def test_a_season_that_is_switched_off_has_its_derivative_at_an_equilibrium():
    def last(swing):
        params = {"rate": np.full(30, 0.01), "inflow": 0.02, "swing": swing}
        return ej.simulate(decays, [0, 50], params=params)["I"][-1].sum()

    exact = (0.01 * np.cos(50) + np.sin(50) - 0.01 * np.exp(-0.5)) / 1.0001
    assert_allclose(jax.grad(last)(np.zeros(30)), exact, rtol=1e-4)


@pytest.mark.long
def test_members_of_a_batch_take_their_own_steps():
    batch = RATES * np.array([[1e-3], [1], [30]])
    assert_allclose(jax.vmap(jax.grad(total))(batch), -4 * np.exp(-2 * batch), rtol=1e-4)

    def ends(rates):
        return ej.simulate(decays, [0, 1, 2], params={"rate": rates})["I"][-1]

    assert_allclose(jax.jacrev(ends)(RATES), np.diag(-4 * np.exp(-2 * RATES)), rtol=1e-5)


@pytest.mark.long
def test_second_derivatives_in_every_order():
    exact = 8 * np.exp(-2 * RATES)
    assert_allclose(jax.jacfwd(jax.grad(total))(RATES), np.diag(exact), rtol=1e-4, atol=1e-12)
    assert_allclose(jax.grad(lambda rates: jax.grad(total)(rates).sum())(RATES), exact, rtol=1e-4)


def test_a_solve_that_fails_has_no_gradient():
    value, gradient = jax.value_and_grad(total)(100 * RATES, max_steps=5)
    assert np.isnan(value)
    assert np.isnan(gradient).all()


def test_a_loss_that_cannot_move_has_a_gradient_of_zero():
    def everyone(rates):
        run = ej.simulate(ages, [0, 50], params={"rates": rates})
        return sum(run[name][-1].sum() for name in "SEI")

    assert_allclose(jax.grad(everyone)(np.full((4, AGES), 0.3)), 0, atol=1e-8)


def test_it_lowers_for_cuda_without_a_host_callback():
    lowered = jax.jit(jax.grad(total)).trace(RATES).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
