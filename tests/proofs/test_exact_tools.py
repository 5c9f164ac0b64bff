import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from epijax.proofs.claims import Inconclusive
from epijax.proofs.exact.cones import is_nonpositive
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.intervals import certified_root, ends, is_hurwitz, iv, routh_sign
from epijax.proofs.exact.regions import Side
from epijax.proofs.methods.comparison import log_multiplier_bound
from epijax.symbolic.equations import TIME

x, y, z = sympy.symbols("x y z")
TINY = sympy.Rational(1, 10**25)


def test_decisions_are_exact():
    assert decide(x * y / (x + y) <= (x + y) / 4, [x > 0, y > 0])
    assert decide(x * y / (x + y) <= (x + y) / 4 - TINY, [x > 0, y > 0]).point is not None
    assert decide(1 / x < 0, [x < 0])
    assert not decide(1 / x >= 0, [x >= 0])
    assert decide(x * sympy.exp(-x) <= x, [x >= 0])
    assert not decide(sympy.exp(x) <= 1 + x + x**2, [x >= 0])
    assert decide(sympy.Min(x, sympy.sqrt(x)) <= 2, [x >= 0, x <= 4])
    assert not decide(sympy.cos(x) < 1, [])


@given(st.integers(0, 10**6))
def test_rouths_test_agrees_with_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 7)
    matrix = rng.normal(size=(size, size)) - rng.uniform(0, 2.5) * np.eye(size)
    assert routh_sign(iv.matrix(matrix.tolist())) == -np.sign(np.linalg.eigvals(matrix).real.max())


def test_a_centre_is_not_called_stable():
    assert not is_hurwitz(iv.matrix([[0, 1], [-1, 0]]))


def test_roots_are_enclosed_and_near_misses_refused():
    root = certified_root({x: x**2 - 2, y: x * y - 2}, {x: 1.41421356, y: 1.41421356})
    low, high = ends(root.box[y])
    assert low**2 < 2 < high**2
    assert not root.is_rational
    assert certified_root({x: 3 * x - 1}, {x: 0.333333333}).middle[x] == sympy.Rational(1, 3)
    with pytest.raises(Inconclusive):
        certified_root({x: (x - 1) ** 2 + TINY}, {x: 1.00000001})


@pytest.mark.parametrize(("edge", "holds"), [("99/100", True), ("101/100", False)])
def test_cones_find_where_a_cubic_turns_positive(edge, holds):
    # The cubic changes sign on the plane 2 x + y = 1, and its quadratic factor has a thin valley.
    valley = 1000 * (x - y) ** 2 + (x + z) ** 2 + y**2
    polynomial = {k: int(v) for k, v in sympy.Poly(valley * (2 * x + y - 1)).as_dict().items()}
    sides = [Side(v, sign, sympy.Integer(sign)) for v in (x, y, z) for sign in (1, -1)]
    answer = is_nonpositive(
        polynomial, [*sides, Side(2 * x + y, 1, sympy.Rational(edge))], [x, y, z]
    )
    assert answer.holds == holds
    assert holds or 2 * answer.point[x] + answer.point[y] > 1


@pytest.mark.parametrize("beta", ["1/10", "1/5", "3"])
def test_the_bound_on_a_multiplier_is_above_it_and_close(beta):
    force = sympy.Rational(beta) * (1 + sympy.cos(2 * sympy.pi * TIME / 50))
    jacobian = sympy.Matrix([[-sympy.S(1) / 5, force], [sympy.S(1) / 5, -sympy.S(1) / 7]])
    at = sympy.lambdify(TIME, jacobian)
    run = solve_ivp(
        lambda t, m: (at(t) @ m.reshape(2, 2)).ravel(),
        (0, 50),
        [1, 0, 0, 1],
        rtol=1e-10,
        atol=1e-12,
    )
    true = np.log(np.abs(np.linalg.eigvals(run.y[:, -1].reshape(2, 2))).max())
    assert true <= log_multiplier_bound(jacobian, sympy.Integer(50), 512) <= true + 0.2
    lower = log_multiplier_bound(jacobian, sympy.Integer(50), 512, [3.3], lower=True)
    assert true - 0.2 <= lower <= true
