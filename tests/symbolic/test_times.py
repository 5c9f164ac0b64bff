import jax.numpy as jnp
import numpy as np
import proof_models as models
import pytest
import sympy

import epijax as ej
from epijax.core.model import system_of
from epijax.symbolic.equations import TIME
from epijax.symbolic.primitives import ELEMENTWISE
from epijax.symbolic.rationals import exact
from epijax.symbolic.times import repeats, tuned
from epijax.symbolic.trace import equations_of
from epijax.symbolic.translate import NoSymbolicForm, translate

YEAR = 52.1775
TABLE = jnp.array([1.0, 3.0, 2.0, 5.0])


@pytest.mark.parametrize(
    ("function", "period", "does_repeat"),
    [
        (lambda t: jnp.cos(2 * np.pi / YEAR * (t - 3)), YEAR, True),
        (lambda t: jnp.sin(t) + jnp.cos(3 * t), 2 * np.pi, True),
        (lambda t: jnp.abs(jnp.sin(np.pi * t / 7)) + jnp.sin(np.pi * t / 7) ** 2, 7, True),
        (lambda t: jnp.where((t % 365 >= 100) & (t % 365 < 101), 5.0, 1.0), 365, True),
        (lambda t: jnp.where((t - 2.5) % 7 < 2, 5.0, 1.0), 364, True),
        (lambda t: TABLE[jnp.floor(t / 2).astype(int) % 4], 8, True),
        (ej.steps([2.0, 3.0], [1.0, 4.0, 1.0], period=7.0), 7, True),
        (lambda t: jnp.where(t % 7 < 2, 5.0, 1.0), 365, False),
        (lambda t: jnp.cos(2 * np.pi * t / 365.25), 365, False),
        (lambda t: jnp.sin(np.pi * t / 7), 7, False),
        (lambda t: jnp.where(t < 1e6, 1, 2) * jnp.cos(2 * np.pi * t / 7), 7, False),
        (lambda t: jnp.cos(2 * np.pi * t / 7) + 1e-12 * t, 7, False),
    ],
)
def test_a_period_is_read_from_the_formula(function, period, does_repeat):
    formula = translate(lambda t: function(t), np.array(TIME, object))[0].item()
    assert repeats(tuned(formula, exact(period)), exact(period)) == does_repeat


def test_formulas_are_checked_within_the_shortest_window(monkeypatch):
    system = system_of(models.festival)
    params = system.resolve_params({"boost": 5.0, "length": 1e-6})
    assert equations_of(system, params).switches[:2] == pytest.approx([100, 100 + 1e-6], abs=1e-9)
    monkeypatch.setitem(ELEMENTWISE, "ge", lambda *_: sympy.false)
    with pytest.raises(NoSymbolicForm, match=r"at t = (100|465) "):
        equations_of(system, params)


def test_formulas_are_checked_on_faces(monkeypatch):
    @models.declare("SI", "I", {"S": 1.0})
    def treated(t, y, p):
        return {"treatment": ej.flow("I", "S", jnp.where(y.I > 0, 0.1, 0.0))}

    monkeypatch.setitem(ELEMENTWISE, "gt", sympy.Ge)
    with pytest.raises(NoSymbolicForm, match="where its function gives"):
        equations_of(system_of(treated), {})
