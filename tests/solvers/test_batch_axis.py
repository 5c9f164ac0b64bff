"""Derivatives of a `vmap`, with as many members as intervals, so that swapped axes still fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import epijax as ej
from epijax.solvers.batch_axis import batch_first

TIMES = np.arange(3.0)


def decay(groups):
    @ej.model(
        compartments=("I",),
        infected=("I",),
        strata={"group": range(groups)},
        params={"rate": np.ones(groups)},
        initial={"I": 2.0},
    )
    def decays(t, y, p):
        return {"recovery": ej.flow("I", None, p.rate * y.I)}

    return decays


def test_a_batch_that_is_taped_for_a_gradient_keeps_its_members():
    model, rates = decay(12), np.linspace(0.1, 2, 24).reshape(2, 12)
    last = jax.vmap(lambda r: ej.simulate(model, TIMES, params={"rate": r})["I"][-1])
    value = jax.jit(lambda r: jax.vjp(last, r)[0])(rates)
    assert_allclose(value, 2 * np.exp(-2 * rates), rtol=1e-5)


def test_derivative_of_a_batch_of_ensembles():
    model, rates = decay(1), np.array([[0.1, 0.5], [1.0, 2.0]])[..., None]
    last = jax.vmap(lambda r: ej.ensemble(model, TIMES, params={"rate": r})["I"][:, -1])
    value, change = jax.jit(lambda r: jax.jvp(last, (r,), (jnp.ones_like(r),)))(rates)
    assert_allclose(value, 2 * np.exp(-2 * rates), rtol=1e-5)
    assert_allclose(change, -4 * np.exp(-2 * rates), rtol=1e-4)


@pytest.mark.parametrize("shape", [(2, 2, 2), (3, 4, 2)])
def test_a_function_and_its_rule_agree_under_nested_batches(shape):
    @jax.custom_jvp
    def squares(x):
        return batch_first((jax.lax.map(jnp.square, x), jnp.ones(())), x)

    @squares.defjvp
    def rule(primals, tangents):
        (x,), (change,) = primals, tangents
        return batch_first((x * x, 1 + 0 * x[0]), x), (2 * x * change, jnp.zeros(()))

    x = np.arange(np.prod(shape), dtype=float).reshape(shape)
    (value, one), (change, _) = jax.jvp(jax.vmap(jax.vmap(jax.jit(squares))), (x,), (x,))
    assert_allclose(value, x * x)
    assert_allclose(change, 2 * x * x)
    assert_allclose(one, np.ones(shape[:2]))
