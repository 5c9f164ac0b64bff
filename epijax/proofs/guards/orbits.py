"""Second opinions on witnesses that are periodic orbits, or that rest on a Floquet multiplier."""

import itertools
from collections import deque

import numpy as np
import sympy

from epijax.proofs.claims import Inconclusive
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.intervals import enclose, iv, smooth_on
from epijax.proofs.guards.runs import Rates, Runs, steps, stops
from epijax.proofs.methods.comparison import multiplier_beyond_one
from epijax.proofs.methods.uninfected import disease_free_state, stays_empty
from epijax.proofs.premises import Hypotheses, Premises
from epijax.symbolic.equations import BRANCHING, TIME
from epijax.symbolic.floats import float_function
from epijax.symbolic.types import FloatPoint, Matrix, Node

_MOST_STEPS = 200_000
_RETURN = 1e-3


def require_closed(
    premises: Premises, hypotheses: Hypotheses, start: FloatPoint, period: float, growth: float
) -> None:
    """Raise unless a run returns to `start`. `growth` is the factor by which errors may grow."""
    if not premises.is_autonomous and not np.isclose(period, float(premises.period or 0)):
        raise Inconclusive(f"the rates are not shown to repeat with period {period:g}")
    x = np.array(list(start.values()))
    atol = 1e-10 * np.where(x > 0, np.minimum(x, 1e-6 * x.sum()), 1e-6 * x.sum())
    end = _after(Runs(hypotheses, 0).rates, x, hypotheses, period, atol)
    kept = [
        name in premises.field and any(f.has(name) for f in premises.field.values())
        for name in start
    ]
    if not np.all((np.abs(end - x) <= min(_RETURN * max(growth, 1), 0.1) * x + atol)[kept]):
        raise Inconclusive("a run from its state does not return after one period")


def _after(
    rates: Rates, start: np.ndarray, hypotheses: Hypotheses, period: float, atol: object
) -> np.ndarray:
    taken = steps(rates, start, stops(hypotheses, period), atol, period / 256)
    last = deque(itertools.islice(taken, _MOST_STEPS), maxlen=1)
    if not last or last[0][0] != period:
        raise Inconclusive("a run from its state failed")
    return last[0][1]


def is_multiplier_bounded(
    premises: Premises, hypotheses: Hypotheses, free: FloatPoint, side: int
) -> bool:
    """Raise unless a few cases grow (`side` is 1) or die out (-1) on the disease-free orbit.

    True if interval arithmetic shows it, and False if only a run does.
    """
    equations, infected = premises.equations, premises.equations.infected
    if premises.period is None:
        raise Inconclusive("the rates are not shown to repeat")
    if not stays_empty(premises, infected):
        raise Inconclusive("infected people may arrive at some time")
    jacobian = _linearised(premises, free)
    size, count, others = len(infected), len(equations.uninfected), equations.uninfected
    empty = dict.fromkeys(infected, sympy.S.Zero)
    formulas = [*(premises.field[x].xreplace(empty) for x in others), *jacobian]
    function = float_function(formulas, [TIME, *others])

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        """Of the uninfected, the fundamental matrix scaled to a sum of one, and the scale's log."""
        values, matrix = function([t, *y[:count].clip(0).tolist()]), y[count:-1].reshape(size, size)
        change = values[count:].reshape(size, size) @ matrix
        pace = change.sum() / matrix.sum()
        return np.concatenate([values[:count], (change - pace * matrix).ravel(), [pace]])

    state = np.array([free[x] for x in others])
    start, scale = np.concatenate([state, np.eye(size).ravel(), [0.0]]), state.sum() or 1.0
    atol = 1e-11 * np.append(np.full(count, scale), np.ones(size**2 + 1))
    end = _after(rates, start, hypotheses, float(premises.period), atol)
    radius = np.abs(np.linalg.eigvals(end[count:-1].reshape(size, size))).max()
    if not np.allclose(end[:count], state, _RETURN, 1e-7 * scale):
        raise Inconclusive("a run from its disease-free state does not return after one period")
    if not side * (np.log(radius) + end[-1]) > 1e-7:
        raise Inconclusive("a run that stops at every switch gives another Floquet multiplier")
    exact = disease_free_state(premises)
    if exact is None or not np.allclose([float(exact[x]) for x in others], state, 0, 1e-7 * scale):
        return False
    jacobian = jacobian.xreplace(exact)
    is_cooperative = all(decide(k >= 0, []) for (i, j), k in jacobian.todok().items() if i != j)
    try:
        return is_cooperative and multiplier_beyond_one(jacobian, premises, side, 512) is not None
    except Inconclusive:
        return False


def _linearised(premises: Premises, free: FloatPoint) -> Matrix:
    """The infected compartments' Jacobian without infection, in t and the uninfected."""
    infected = premises.equations.infected
    box = {x: iv.mpf(free[x]) * iv.mpf([0.5, 2]) for x in premises.field}
    box[TIME] = iv.mpf([0, 1]) * enclose(premises.period, {})

    def has_corner(node: Node) -> bool:
        if isinstance(node, sympy.Piecewise):
            return any(condition.has(*infected) for _, condition in node.args)
        return isinstance(node, BRANCHING) and node.has(*infected)

    rates = [premises.field[x].replace(has_corner, lambda n: smooth_on(n, box)) for x in infected]
    slopes = sympy.Matrix(rates).jacobian(list(infected)).applyfunc(sympy.powsimp)
    slopes = slopes.xreplace(dict.fromkeys(infected, sympy.S.Zero))
    if slopes.has(sympy.nan, sympy.zoo, sympy.Derivative):
        raise Inconclusive("the equations have no derivative at the disease-free state")
    return slopes
