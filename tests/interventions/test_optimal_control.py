import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import epijax as ej

SIR = ej.catalog.get("sir")
VALUES = {"params": {"gamma": 0.2}, "initial": {"S": 990, "I": 10}}


@ej.model(
    compartments=("X",),
    infected=(),
    strata={"place": ("a", "b")},
    params={"u": [0.0, 0.0]},
    initial={"X": [1, 2]},
)
def steered(t, y, p):
    return {"removal": ej.flow("X", None, p.u)}


def test_the_linear_quadratic_regulator():
    """With x' = -u and cost x^2 + u^2, a final cost of x^2 makes u = x = x0 exp(-t) optimal."""
    ts = np.linspace(0, 1, 31)
    best = ej.optimal_control(
        steered,
        ts,
        {"u": (0, 5)},
        cost=lambda t, y, p: jnp.sum(y.X**2 + p.u**2),
        final_cost=lambda run: jnp.sum(run["X"][-1] ** 2),
    )
    assert best.converged
    assert best.cost == pytest.approx(1 + 4, rel=1e-4)
    middles = (ts[:-1] + ts[1:]) / 2
    np.testing.assert_allclose(best["u"], np.outer(np.exp(-middles), [1, 2]), rtol=2e-3)
    np.testing.assert_allclose(best.run["X[b]"], 2 * np.exp(-ts), rtol=1e-3)
    assert list(best.to_frame()) == ["u[a]", "u[b]"]


def test_the_least_distancing_under_a_cap_holds_infections_at_the_cap():
    """Do nothing until I meets the cap, then keep beta S / N = gamma until herd immunity."""
    ts = np.linspace(0, 60, 41)
    best = ej.optimal_control(
        SIR,
        ts,
        {"beta": (0.05, 0.5)},
        cost=lambda t, y, p: 0.5 - p.beta,
        limits={"I": 100},
        **VALUES,
    )
    at_cap = optimize.brentq(lambda s: 1000 - s + 400 * np.log(s / 990) - 100, 400, 990)
    least = (0.5 * (at_cap - 400) - 200 * np.log(at_cap / 400)) / (0.2 * 100)
    assert best.converged
    assert least * 0.999 < best.cost < least * 1.01
    assert best.limits["I"][1] == pytest.approx(100, rel=1e-3)
    susceptible = (best.run["S"][1:] + best.run["S"][:-1]) / 2
    np.testing.assert_allclose(best["beta"][8:18], 200 / susceptible[8:18], rtol=0.02)
    np.testing.assert_allclose(best["beta"][[0, 1, -2, -1]], 0.5, atol=1e-4)
    assert "A local optimum" in str(best)
    assert best.to_dict()["limits"]["I"]["limit"] == 100
    assert len(best.plot()) == 2


def test_a_limit_that_cannot_be_kept_is_an_error():
    with pytest.raises(ej.AnalysisError, match="No schedule was found that keeps I within 20"):
        ej.optimal_control(
            SIR,
            [0, 30],
            {"beta": (0.4, 0.5)},
            cost=lambda t, y, p: -p.beta,
            limits={"I": 20},
            **VALUES,
        )


@pytest.mark.parametrize(
    ("controls", "options", "message"),
    [
        ({"u": (0, 1)}, {"cost": None}, "Give a function"),
        ({"u": (1, 0)}, {}, "low below high"),
        ({"v": (0, 1)}, {}, "Unknown parameter"),
        ({"u": 1}, {}, r"\(low, high\)"),
        ({"u": (0, 1)}, {"cost": lambda t, y, p: p.u}, "Sum it"),
        ({"u": (0, 1)}, {"cost": lambda t, y, p: max(t, 1)}, "jnp.where"),
        ({"u": (0, 1)}, {"limits": {"X": 2}}, "starts at 3"),
    ],
)
def test_mistakes(controls, options, message):
    with pytest.raises(ej.EpijaxError, match=message):
        ej.optimal_control(steered, [0, 1], controls, **{"cost": lambda t, y, p: t} | options)
