"""Derivatives that a branch on the state spoils are warned of, and no others. Nothing compiles."""

import jax
import jax.numpy as jnp
import pytest

import epijax as ej


def total(recovery):
    @ej.model(compartments=("I",), infected=("I",), params={"rate": 0.3}, initial={"I": 9.0})
    def ward(t, y, p):
        return {"recovery": ej.flow("I", None, p.rate * recovery(t, y.I))}

    return lambda rate: ej.simulate(ward, [0, 9], params={"rate": rate}).incidence("recovery")[0]


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_a_jump_in_the_state_warns_at_the_first_derivative(wrap):
    f = wrap(total(lambda t, x: jnp.where(x > 5, 0.5, 1.0) * x))
    jax.eval_shape(f, 0.3)
    with pytest.warns(ej.EpijaxWarning, match="'recovery' compares the state"):
        jax.eval_shape(jax.grad(f), 0.3)


@pytest.mark.parametrize(
    "corner",
    [
        lambda t, x: x + jnp.maximum(x - 5, 0),
        lambda t, x: x + jax.nn.relu(x - 5),
        lambda t, x: jnp.interp(x, jnp.array([0.0, 5, 9]), jnp.array([0.0, 5, 6])),
    ],
)
def test_a_corner_in_the_state_warns_only_at_the_second(corner):
    f = total(corner)
    jax.eval_shape(jax.grad(f), 0.3)
    with pytest.warns(ej.EpijaxWarning, match="Second derivatives"):
        jax.eval_shape(jax.hessian(f), 0.3)


def test_guards_smooth_functions_and_switches_in_time_do_not_warn():
    def rate(t, x):
        guarded = jnp.where(x > 0, x, 0) + jnp.maximum(x, 1e-12) + jnp.clip(x, 0) + jnp.abs(x)
        return guarded * jnp.where(t < 4, 1, 2) * jax.nn.softplus(x - 5) * jax.nn.sigmoid(x - 5)

    jax.eval_shape(jax.hessian(total(rate)), 0.3)
