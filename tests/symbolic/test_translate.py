from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import epijax as ej
from epijax.core.schedules import as_schedule
from epijax.symbolic.rationals import exact, shown
from epijax.symbolic.translate import NoSymbolicForm, translate

X = np.array(sympy.symbols("S I gamma"), object)
MATRIX = np.arange(9.0).reshape(3, 3) / 7

FUNCTIONS = {
    "powers": lambda x: x**2 / (1 + x**1.5) + jnp.sqrt(x) + x ** x[0] + jnp.square(x) + x**-2,
    "transcendental": lambda x: jnp.exp(-x) * jnp.log1p(x) + jnp.tanh(x) + jnp.expm1(x),
    "cases": lambda x: jnp.where((x > 0.5) & ~(x[0] > 1), x, -x) + (x < 1) * 3.0,
    "corners": lambda x: jnp.clip(x, 0.4, 1.1) + jnp.minimum(x, x[1]) + jnp.abs(x - 1) + x.max(),
    "nested": lambda x: jax.jit(lambda y: jax.nn.relu(y - 1) + jax.nn.sigmoid(y))(x),
    "checkpoint": lambda x: jax.checkpoint(jnp.sin)(x),
    "products": lambda x: MATRIX @ x + x @ MATRIX + jnp.outer(x, x).sum(0) + x.prod(),
    "batches": lambda x: jnp.einsum("bi,bij->bj", MATRIX * x[0], jnp.stack([MATRIX * x[1]] * 3)),
    "slices": lambda x: jnp.concatenate([x[::2], x[::-1], jnp.roll(x, 1), x[jnp.array([2, 0])]]),
    "updates": lambda x: x.at[1].set(x[0] * 2).at[jnp.array([0, 0])].add(x[1:]),
    "shapes": lambda x: jnp.diag(x).T + jnp.eye(3) * jnp.cumsum(x)[0] + jnp.pad(x, 3).reshape(3, 3),
    "cond": lambda x: jax.lax.cond(x[0] > 1, lambda y: 2 * y, lambda y: y * y, x),
    "time": lambda x: jnp.cos(2 * jnp.pi * x / 365) + (x - 1) % 0.3 + jnp.floor(3 * x),
    "callable": lambda x: as_schedule(jnp.sin)(x[0]),
    "window": lambda x: jnp.where((x % 0.7 < 0.3) != (x[0] // 0.4 > 1), x, jnp.fmod(x, 0.4)),
    "fill": lambda x: jnp.take(x[:2], jnp.arange(4), mode="fill", fill_value=1.0),
    "schedule": lambda x: ej.steps([0.5, 1.0], [3.0, 5.0, 8.0])(x[0]),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_formulas_give_the_values_that_jax_does(name):
    (formulas,) = translate(FUNCTIONS[name], X)
    compiled = jax.jit(FUNCTIONS[name])
    for point in np.random.default_rng(0).uniform(0.1, 1.6, (4, 3)):
        at = dict(zip(X, map(exact, point), strict=True))
        values = [float(sympy.sympify(formula).xreplace(at)) for formula in formulas.flat]
        np.testing.assert_allclose(values, np.ravel(compiled(point)), rtol=1e-12, atol=1e-14)


def test_what_has_no_formula_is_named():
    with pytest.raises(NoSymbolicForm, match="`sort`"):
        translate(jnp.sort, X)


def test_a_formula_that_doubles_at_each_step_is_refused():
    def doubling(x):
        for _ in range(60):
            x = x * (1 - x)
        return x

    with pytest.raises(NoSymbolicForm, match="too long"):
        translate(doubling, X)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_rational_rounds_to_its_float_and_is_shown_exactly(number):
    rational = exact(number)
    assert float(Fraction(rational.p, rational.q)) == number
    assert Fraction(shown(rational)) == Fraction(rational.p, rational.q)


def test_floats_become_what_the_user_wrote():
    assert [*map(str, map(exact, (0.1, 1 / 7, 1 / (70 * 365))))] == ["1/10", "1/7", "1/25550"]
