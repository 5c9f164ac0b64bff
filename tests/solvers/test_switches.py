"""Switches written on `t`, against integrals in closed form."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epijax as ej

TABLE = np.arange(365.0) % 11


def exposure(rate, /, **params):
    """X gains `rate(t, p)`, so that its end is the rate's integral."""

    def gain(t, y, p):
        return {"gain": ej.flow(None, "X", rate(t, p))}

    return ej.model(compartments=("X",), infected=(), params=params)(gain)


def window(t, p):
    phase = t % p.period
    return jnp.where((phase >= p.start) & (phase < p.start + p.width), 1 / p.width, 0.0)


def campaigns(t, p):
    days = jnp.array([100.0, 400.0, 900.0])
    return jax.lax.scan(lambda total, day: (total + (abs(t - day) < 0.05), None), 0.0, days)[0]


def bump(t):
    return jnp.where(t > 300, (t - 300) * 1e4 * jnp.exp(-100 * (t - 300)), 0.0)


def cosine(t):
    return jnp.cos(2 * jnp.pi * (t - 100) / 365)


WINDOW = exposure(window, period=365.0, start=100.0, width=1.0)
ARC = np.arccos(0.99999) * 365 / np.pi
# Each rate, and its integral over three years.
RATES = {
    "floor division": (lambda t, p: (t // 0.25 == 2000) * 1.0, 0.25),
    "table": (lambda t, p: jnp.asarray(TABLE)[(t % 365).astype(int)], 3 * TABLE.sum()),
    "interpolation": (
        lambda t, p: jnp.interp(t, np.array([500, 500.1, 500.2]), np.array([0, 1.0, 0])),
        0.1,
    ),
    "tent": (lambda t, p: jax.nn.relu(1 - jnp.abs(t - 700) / 0.01), 0.01),
    "top of a cosine": (lambda t, p: (cosine(t) > 0.99999) * 1.0, 3 * ARC),
    "root of a corner": (lambda t, p: jnp.sqrt(jnp.maximum(0, 1 - (t - 600) ** 2)), np.pi / 2),
    "polynomial": (lambda t, p: jnp.where((t - 50) * (t - 50.01) < 0, 1.0, 0.0), 0.01),
    "branches": (
        lambda t, p: jax.lax.cond(t < 365, lambda: 0.0, lambda: (t % 365 > 364.9) * 1.0),
        0.2,
    ),
    "loop": (campaigns, 0.3),
    "steps": (lambda t, p: ej.steps([7, 7.5], [0, 2, 0], period=365)(t), 3),
    "gaussian": (lambda t, p: jnp.exp(-(((t - 800) / 0.01) ** 2)), 0.01 * np.sqrt(np.pi)),
    "sigmoids": (lambda t, p: jnp.tanh((t - 333) * 1e3) - jnp.tanh((t - 333.1) * 1e3), 0.2),
    # By parts, the integral of erfc(x^2) is 2 Gamma(3/4) / sqrt(pi).
    "one sigmoid": (
        lambda t, p: jax.lax.erfc(((t - 444) / 0.1) ** 2),
        0.2 * math.gamma(0.75) / np.sqrt(np.pi),
    ),
    "power": (
        lambda t, p: ((1 + cosine(t)) / 2) ** 1e6,
        3 * 365 / np.sqrt(np.pi * 1e6) * (1 - 1.25e-7),
    ),
    "after a start": (lambda t, p: bump(jnp.maximum(t, 299.0)), 1),
}


@pytest.mark.parametrize("name", RATES)
def test_each_way_of_writing_a_short_window_is_found(name):
    rate, whole = RATES[name]
    assert ej.simulate(exposure(rate), [0, 1095])["X"][-1] == pytest.approx(whole, rel=2e-6)


@given(st.floats(0, 364), st.floats(-6, 0), st.integers(1, 40))
def test_a_window_counts_in_full_wherever_and_however_short(start, exponent, years):
    params = {"start": start, "width": 10**exponent}
    assert ej.simulate(WINDOW, [0, 365 * years], params=params)["X"][-1] == pytest.approx(
        years, rel=1e-5
    )


def test_members_of_an_ensemble_each_have_their_own_switches():
    periods = np.array([150.0, 365.0, 999.0, 2000.0])
    runs = ej.ensemble(WINDOW, [0, 500, 1000], params={"period": periods})
    assert runs.incidence("gain") == pytest.approx(np.array([[3, 3], [2, 1], [1, 0], [1, 0]]))


def decay(days):
    """X decays at rate k + 1 from each day on, beside a daily table that switches with them."""

    def flows(t, y, p):
        rate = jnp.sum((t >= p.days) * np.arange(1, len(days) + 1)) + jnp.floor(t) % 2
        return {"loss": ej.flow("X", None, 1e-3 * rate * y.X)}

    return ej.model(compartments=("X",), infected=(), params={"days": days}, initial={"X": 1})(
        flows
    )


@pytest.mark.parametrize(
    "days", [[3.0, 3.0, 4.5], np.arange(60) % 4 + 1.0], ids=["forward", "reverse"]
)
def test_switches_that_coincide_each_have_their_own_derivative(days):
    model, weights = decay(days := np.array(days)), 1e-3 * np.arange(1, len(days) + 1)

    def end(days):
        return ej.simulate(model, np.arange(7.0), params={"days": days})["X"][-1]

    exact = np.exp(-weights @ (6 - days) - 3e-3)
    assert jax.grad(end)(days) == pytest.approx(exact * weights, rel=1e-5)


def test_pulses_that_coincide_but_for_rounding_act_in_the_functions_order():
    @ej.model(compartments=("S", "R"), infected=(), params={"u": 0.1, "v": 0.3}, initial={"S": 1})
    def model(t, y, p):
        return {
            "still": ej.flow("R", "S", 0 * y.R),
            "out": ej.pulse(0, "S", "R", fraction=0.3, every=p.u),
            "back": ej.pulse(0, "R", "S", fraction=0.9, every=p.v),
        }

    exact = [1.0]
    for k in range(300):
        left = 0.7 * exact[-1]
        exact.append(left + 0.9 * (1 - left) * (k % 3 == 0))
    ts = np.append(0, 0.05 + 0.1 * np.arange(300))
    np.testing.assert_allclose(ej.simulate(model, ts)["S"], exact, rtol=1e-12)


def test_a_window_moves_with_its_own_period_where_another_opens_with_it():
    model = exposure(lambda t, p: (t % p.periods < 12) @ np.array([1.0, 3.0]), periods=[30, 45])

    def end(periods):
        return ej.simulate(model, [0, 100], params={"periods": periods})["X"][-1]

    # The last windows open at 3 x 30 and at 2 x 45, and the run's end cuts both short.
    assert jax.grad(end)(np.array([30.0, 45.0])) == pytest.approx([-3, -6])


def test_a_window_is_found_where_the_state_stands_inside_its_corner_or_spike():
    def flows(t, y, p):
        rates = {
            "scaled": jnp.maximum(0, y.S * (0.01 - (t - 100) ** 2)),
            "rectified": jax.nn.relu(y.S * (0.01 - (t - 300) ** 2)),
            "stacked": jnp.max(jnp.array([0 * y.S, 2 * (0.01 - (t - 500) ** 2)])),
            "spike": jnp.exp(jnp.log(y.S) - ((t - 700) / 0.1) ** 2),
        }
        return {name: ej.flow(None, "X", rate) for name, rate in rates.items()}

    model = ej.model(compartments=("S", "X"), infected=(), initial={"S": 2})(flows)
    run = ej.simulate(model, [0, 1000])
    totals = [run.incidence(name)[0] for name in ("scaled", "rectified", "stacked", "spike")]
    assert totals == pytest.approx([8e-3 / 3] * 3 + [0.2 * np.sqrt(np.pi)], rel=1e-5)


def test_second_derivatives_in_a_time_that_is_not_linear_in_the_parameter():
    model = exposure(lambda t, p: jnp.where(t**2 < p.c, t, 0.0) + (jnp.cos(t) > p.c), c=0.5)
    curvature = jax.hessian(lambda c: ej.simulate(model, [0, 3], params={"c": c})["X"][-1])(0.5)
    assert curvature == pytest.approx(-0.5 / 0.75**1.5, rel=1e-6)


def test_a_function_given_as_a_parameter_is_searched_too():
    params = {"rate": lambda t: jnp.where(t % 100 < 0.01, 100.0, 0.0)}
    run = ej.simulate(exposure(lambda t, p: p.rate, rate=0.0), [1, 1001], params=params)
    assert run["X"][-1] == pytest.approx(10)


def test_a_switch_that_cannot_be_located_is_warned_of():
    model = exposure(lambda t, p: jnp.argmax(jnp.array([t, 5.0])) * 1.0)
    with pytest.warns(ej.EpijaxWarning, match="passes the time through `argmax`"):
        ej.simulate(model, [0, 10])


@ej.model(
    compartments=("S", "R"),
    infected=(),
    params={"p": 0.2, "every": 0.1, "hazard": 0.0},
    initial={"S": 100_000},
)
def vaccinated(t, y, p):
    return {
        "campaign": ej.flow("S", "R", jnp.where(abs(t - 0.5) < 5e-7, 1e6 * p.hazard, 0.0) * y.S),
        "day": ej.pulse(0, "S", "R", fraction=p.p, every=p.every),
    }


def test_a_models_own_pulses_act_just_after_the_outputs_that_they_meet():
    ts = np.linspace(0, 3, 31)
    expected = 1e5 * 0.8 ** np.arange(31)
    assert ej.simulate(vaccinated, ts)["S"] == pytest.approx(expected)
    passed = ej.pulse(0, "S", "R", fraction=0.2, every=0.1)
    assert ej.simulate(vaccinated, ts, params={"p": 0}, pulses=passed)["S"] == pytest.approx(
        expected
    )
    with pytest.raises(ej.SolveError, match="a pulse has a fraction outside 0 to 1"):
        ej.simulate(vaccinated, ts, params={"p": 1.5})


@pytest.mark.parametrize(
    ("day", "intervals", "pulses"),
    [(4.5, [4, 1], 2 + 5), (5.0, [4, 1], 2 + 5), (4.5, [1, 4], 5 + 1), (4.0, [1, 4], 4 + 2)],
)
def test_a_change_of_interval_is_no_pulse_of_its_own(day, intervals, pulses):
    run = ej.simulate(vaccinated, [0, 10], params={"every": ej.steps([day], intervals)})
    assert run["S"][-1] == pytest.approx(1e5 * 0.8**pulses)


@pytest.mark.parametrize("options", [{}, {"method": "binomial", "dt": 0.1}])
def test_stochastic_runs_stop_at_windows_and_pulses(options):
    params = {"hazard": 0.1, "every": 0.4}
    run = ej.simulate_stochastic(vaccinated, [0, 1], params=params, **options)
    assert run["S"][-1] == pytest.approx(1e5 * 0.8**3 * np.exp(-0.1), abs=600)


def test_a_pulse_timed_by_the_state_is_refused():
    def flows(t, y, p):
        return {"a": ej.flow("S", None, y.S), "b": ej.pulse(y.S, "S", None, fraction=0.5)}

    with pytest.raises(ej.ModelError, match="depends on the state"):
        ej.model(compartments=("S",), infected=())(flows)
