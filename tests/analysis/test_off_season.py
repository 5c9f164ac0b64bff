"""Models whose first instant says little: a season shut at t = 0, or births in one pulse."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import epijax as ej


def wrapped_sir(season, period):
    def force(t, y, p):
        return p.beta * season(t) * y[0] * y[1]

    def field(t, y, p):
        return jnp.array([-force(t, y, p), force(t, y, p) - p.gamma * y[1], p.gamma * y[1]])

    return ej.wrap(
        field,
        compartments=("S", "I", "R"),
        infected=("I",),
        new_infections=lambda t, y, p: {"I": force(t, y, p)},
        params={"beta": 6.0, "gamma": 1.0},
        initial={"S": 0.9, "I": 0.1},
        period=period,
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("season", "mean"),
    [(lambda t: jnp.sin(jnp.pi * t) ** 2, 0.5), (lambda t: 100.0 * (abs(t % 1 - 0.4) < 2e-3), 0.4)],
)
def test_the_first_cases_of_a_wrapped_model_count_as_susceptible(season, mean):
    assert ej.r0(wrapped_sir(season, 1.0)) == pytest.approx(6 * mean, rel=1e-6)


def test_the_final_size_of_a_wrapped_model_that_opens_late():
    cases = 0.1 * np.exp(-2)
    left = brentq(lambda s: np.log(s / 0.9) + 6 * (0.9 + cases - s), 1e-9, 0.1, xtol=1e-14)
    found = ej.final_size(wrapped_sir(lambda t: t >= 2, None))
    assert found.share == pytest.approx(1 - left, rel=1e-7)


def test_the_empty_state_does_not_stand_in_for_a_herd_of_any_size():
    @ej.model(
        compartments=("S", "I"),
        infected=("I",),
        params={"beta": 0.03},
        initial={"S": 990, "I": 10},
        period=1.0,
    )
    def herd(t, y, p):
        return {
            "infection": ej.infection("S", "I", p.beta * y.S * y.I),
            "recovery": ej.flow("I", "S", 10 * y.I),
            "birth": ej.pulse(0, None, "S", count=np.expm1(0.5) * sum(y), every=1.0),
            **{f"death_{name}": ej.flow(name, None, 0.5 * y[name]) for name in "SI"},
        }

    with pytest.raises(ej.AnalysisError, match="only over a whole period"):
        ej.periodic_orbit(herd)


def test_an_orbit_whose_epidemic_fits_in_one_day():
    @ej.model(
        compartments=("S", "I"),
        infected=("I",),
        params={"beta": 30.0, "gamma": 0.05},
        initial={"S": 0.99, "I": 0.01},
        period=365,
    )
    def gathering(t, y, p):
        return {
            "infection": ej.infection("S", "I", p.beta * ((t - 30) % 365 < 1) * y.S * y.I),
            "recovery": ej.flow("I", "S", p.gamma * y.I),
        }

    # 1 / I follows a linear equation, so the yearly map has its fixed point in closed form.
    day, rest = np.exp(-29.95), np.exp(0.05 * 364)
    after = 30 / 29.95 * (1 - day) / (1 - day * rest)
    orbit = ej.periodic_orbit(gathering)
    assert orbit.stable
    assert orbit.state["I"] == pytest.approx(np.exp(-0.05 * 334) / after, rel=1e-6)
