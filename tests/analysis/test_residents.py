"""Invasion and type numbers where the residents coinfect, spiral or follow the seasons."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epijax as ej


@ej.model(
    compartments=("S", "I1", "I2", "I12"),
    infected=("I1", "I2", "I12"),
    params={"beta1": 3.0, "beta2": 2.0, "mutation": 0.0},
    initial={"S": 0.99, "I2": 0.01},
)
def coinfection(t, y, p):
    """Two infections that ignore each other."""
    first, second = p.beta1 * (y.I1 + y.I12), p.beta2 * (y.I2 + y.I12)
    return {
        "first": ej.infection("S", "I1", first * y.S),
        "second": ej.infection("S", "I2", second * y.S),
        "first_too": ej.infection("I2", "I12", first * y.I2),
        "second_too": ej.infection("I1", "I12", second * y.I1),
        "mutation": ej.flow("I1", "I2", p.mutation * y.I1),
        **{f"{a}_to_{b}": ej.flow(a, b, y[a]) for a, b in (("I1", "S"), ("I2", "S"))},
        **{f"I12_to_{b}": ej.flow("I12", b, y.I12) for b in ("I1", "I2")},
    }


@ej.model(
    compartments=("S", "I1", "I2"),
    infected=("I1", "I2"),
    params={"swing": 0.1},
    initial={"S": 0.0703, "I1": 5e-23},
    period=1.0,
)
def measles(t, y, p):
    beta = 1250 * (1 + p.swing * jnp.where(t % 1 < 0.5, 1, -1))
    return {
        "birth": ej.flow(None, "S", 0.02),
        "death": ej.flow("S", None, 0.02 * y.S),
        "first": ej.infection("S", "I1", beta * y.S * y.I1),
        "second": ej.infection("S", "I2", 800 * y.S * y.I2),
        "recovery1": ej.flow("I1", None, 73 * y.I1),
        "recovery2": ej.flow("I2", None, 40 * y.I2),
    }


@ej.model(
    compartments=("S", "I1", "I2"),
    infected=("I1", "I2"),
    params={"beta": 2.0, "mu": 0.01},
    initial={"S": 0.995, "I1": 0.005},
)
def long_lived(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.mu),
        "death": ej.flow("S", None, p.mu * y.S),
        "first": ej.infection("S", "I1", p.beta * y.S * y.I1),
        "second": ej.infection("S", "I2", 2 * y.S * y.I2),
        **{f"exit_{name}": ej.flow(name, None, (1 + p.mu) * y[name]) for name in ("I1", "I2")},
    }


def test_catching_the_resident_too_is_no_new_case_of_the_invader():
    found = ej.invasion_number(coinfection, ["I2", "I12"])
    assert found.value == pytest.approx(2, rel=1e-9)
    assert found.resident["I1"] == pytest.approx(2 / 3, rel=1e-9)


def test_an_invader_that_arises_from_the_residents_is_refused():
    with pytest.raises(ej.AnalysisError, match="arises even where it is absent"):
        ej.invasion_number(coinfection, ["I2", "I12"], params={"mutation": 1e-3})


@pytest.mark.parametrize(("swing", "years"), [(0.01, 1), (0.2, 4)])
def test_on_the_residents_forced_orbit(swing, years):
    def field(t, v, beta):
        return [0.02 * (1 - v[0]) - beta * v[0] * np.exp(v[1]), beta * v[0] - 73, v[0]]

    found = ej.invasion_number(measles, "I2", params={"swing": swing})
    start = v = [found.resident["S"], np.log(found.resident["I1"]), 0]
    for sign in (1, -1) * years:
        beta = 1250 * (1 + swing * sign)
        v = solve_ivp(field, (0, 0.5), v, "DOP853", args=(beta,), rtol=1e-12, atol=1e-14).y[:, -1]
    assert found.period == years
    np.testing.assert_allclose(v[:2], start[:2], rtol=1e-6)
    assert found.value == pytest.approx(20 * v[2] / years, rel=1e-7)


def test_a_periodic_type_number_is_the_divisor_that_stops_growth():
    @ej.model(compartments=("H", "V"), infected=("H", "V"), period=10.0)
    def seasonal(t, y, p):
        return {
            "bite": ej.infection(None, "H", (1 + jnp.cos(0.2 * jnp.pi * t)) * y.V + 0.1 * y.H),
            "uptake": ej.infection(None, "V", 0.6 * y.H),
            "recovery": ej.flow("H", None, 0.2 * y.H),
            "death": ej.flow("V", None, y.V),
        }

    found = ej.type_reproduction_number(seasonal, "V")

    def field(t, z):
        matrix = [[-0.1, 1 + np.cos(0.2 * np.pi * t)], [0.6 / found.value, -1]]
        return (matrix @ z.reshape(2, 2)).ravel()

    monodromy = solve_ivp(field, (0, 10), np.eye(2).ravel(), rtol=1e-11, atol=1e-14).y[:, -1]
    assert max(np.linalg.eigvals(monodromy.reshape(2, 2))) == pytest.approx(1, rel=1e-6)
    assert found.r0_of_others == pytest.approx(0.5)


def test_a_slowly_fading_spiral_of_the_residents_is_no_cycle():
    found = ej.invasion_number(long_lived, "I2", params={"beta": 15.0, "mu": 1e-4})
    assert found.period is None
    assert found.value == pytest.approx(2 / 15, rel=1e-9)


def test_a_spiral_too_slow_to_follow_gives_its_centre_or_a_refusal():
    try:
        found = ej.invasion_number(long_lived, "I2", params={"beta": 1.5, "mu": 1e-5})
    except ej.AnalysisError as error:
        if "slow to settle" not in str(error):
            raise
    else:
        assert (found.period, found.value) == (None, pytest.approx(2 / 1.5, rel=1e-9))
