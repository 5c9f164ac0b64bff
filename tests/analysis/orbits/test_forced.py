"""Forced orbits through windows and pulses, against closed forms and SciPy."""

import numpy as np
import pytest
from forcing_models import BETA, GAMMA, M, exact_r0, mean_susceptible, seasons, vaccinated
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epijax as ej
from epijax.analysis.continuation.family import Face, Family
from epijax.analysis.orbits.collocation import solved
from epijax.analysis.orbits.forced import ForcedOrbit
from epijax.analysis.orbits.seeds import averaged_orbits
from epijax.analysis.orbits.verification import disagreement
from epijax.analysis.problem import pose


def vaccinated_period(x, T=2.0, start=0.0, p=0.5, cured=0.0, width=0.01, hazard=0.0):
    """The state of `vaccinated` a period later, by SciPy."""

    def field(t, x, rate):
        S, I, R = x
        new = BETA * S * I
        return [M - new - (M + rate) * S, new - (GAMMA + M) * I, GAMMA * I + rate * S - M * R]

    def flow(x, length, rate=0.0):
        options = {"args": (rate,), "rtol": 1e-11, "atol": [1e-14, 1e-200, 1e-14]}
        return solve_ivp(field, (0, length), x, "DOP853", **options).y[:, -1] if length else x

    S, I, R = flow(x, start)
    pulsed = [(1 - p) * S, (1 - cured) * I, R + p * S + cured * I]
    return flow(flow(pulsed, width, hazard / width), T - start - width)


@settings(max_examples=6)
@given(st.floats(0.3, 1.5), st.sampled_from([0.5, 0.8, 1.0]), st.floats(0, 0.9), st.floats(0, 0.9))
def test_the_disease_free_orbit_has_the_mean_s_of_shulgin_stone_and_agur(T, p, phase, cured):
    params = {"T": T, "p": p, "start": phase * T, "cured": cured}
    orbit = ej.periodic_orbit(vaccinated, params=params, initial={"I": 0})
    assert (orbit.kind, orbit.stable, orbit.warnings) == ("disease_free", True, ())
    assert orbit.mean["S"] == pytest.approx(float(mean_susceptible(T, p)), rel=1e-7)
    infection = (1 - cured) * np.exp((GAMMA + M) * T * (float(exact_r0(T, p)) - 1))
    exact = sorted([np.exp(-M * T), (1 - p) * np.exp(-M * T), infection], reverse=True)
    assert orbit.multipliers == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"T": 2.2, "start": 0.7, "cured": 0.6},
        {"T": 6.0, "p": 1.0, "start": 1.0},
        {"p": 0.0, "hazard": np.log(2), "width": 1e-7, "start": 1.3},
    ],
)
def test_an_endemic_orbit_and_its_multipliers_match_scipy(params):
    orbit = ej.periodic_orbit(vaccinated, params=params)
    x = orbit._xs[0]
    assert orbit.kind == "endemic"
    assert orbit.stability != "undecided"
    assert vaccinated_period(x, **params) == pytest.approx(x, rel=1e-6, abs=0)
    ends = [
        [vaccinated_period(x * np.exp(way), **params) for way in (one, -one)]
        for one in 1e-5 * np.eye(3)
    ]
    slopes = np.log([ahead / behind for ahead, behind in ends]) / 2e-5
    exact = np.sort(np.abs(np.linalg.eigvals(slopes)))[::-1]
    assert np.abs(orbit.multipliers) == pytest.approx(exact, rel=1e-3, abs=1e-4)


def test_a_campaign_of_four_days_in_two_years():
    orbit = ej.periodic_orbit(vaccinated, params={"p": 0, "hazard": np.log(2)})
    assert (orbit.kind, orbit.stable) == ("endemic", True)
    assert (orbit.state["S"], orbit.state["I"]) == pytest.approx((0.07373, 1.2689e-4), rel=1e-4)
    assert sum(orbit.state.values()) == pytest.approx(1)


@pytest.mark.parametrize("doses", [100.0, 5000.0])
def test_a_count_takes_no_more_than_there_are(doses):
    orbit = ej.periodic_orbit(seasons, params={"beta": 0.01, "doses": doses})
    kept = np.exp(-365 * (1 / 730 + 1 / 25550))
    assert (orbit.kind, orbit.stable) == ("disease_free", True)
    after = min(doses / (1 - kept), 1000)
    assert orbit.state["V"] == pytest.approx(after * kept ** (265 / 365), rel=1e-7)
    # The figure has the top of the jump, which falls between two of `ts`.
    assert orbit.plot()[2].lines[0].get_ydata().max() == pytest.approx(after, rel=1e-7)


def test_a_pulse_may_empty_one_of_two_infected_stages():
    @ej.model(
        compartments=("S", "E", "I"), infected=("E", "I"), period=10, initial={"S": 0.9, "E": 0.1}
    )
    def screened(t, y, p):
        return {
            "infection": ej.infection("S", "E", y.S * y.I),
            "onset": ej.flow("E", "I", 0.3 * y.E),
            "recovery": ej.flow("I", "S", 0.2 * y.I),
            "screening": ej.pulse(0, "I", "S", fraction=1.0, every=10),
        }

    def field(t, x):
        return [(1 - sum(x)) * x[1] - 0.3 * x[0], 0.3 * x[0] - 0.2 * x[1]]

    orbit = ej.periodic_orbit(screened)
    end = solve_ivp(field, (0, 10), [orbit.state["E"], 0], "DOP853", rtol=1e-11, atol=1e-13).y[
        :, -1
    ]
    assert (orbit.kind, orbit.stable) == ("endemic", True)
    assert end == pytest.approx(orbit._xs[0, 1:], rel=1e-7)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"laps": 4, "hazard": 1, "width": 1e-4, "start": 0.3}, "do not repeat"),
        ({"p": 1.5}, "fraction outside 0 to 1"),
    ],
)
def test_what_is_not_periodic_or_no_pulse_is_refused(params, message):
    with pytest.raises(ej.AnalysisError, match=message):
        ej.periodic_orbit(vaccinated, params=params)


def test_the_second_route_rejects_false_orbits():
    family = Family(pose(vaccinated, None, None))
    orbit, u = next(averaged_orbits(family))
    assert disagreement(orbit, u) is None
    assert "departs from it" in disagreement(orbit, u + 0.01)
    # Without R the equations of S still close, though the vaccinated go nowhere.
    face = Face(family, np.array([True, False, False]))
    lacking = ForcedOrbit.through(face, 0, 1, lambda shares: -3 + 0 * shares[..., None])
    assert "departs from it in R" in disagreement(*solved(*lacking))
    twice = ForcedOrbit.through(
        orbit.face,
        0,
        2,
        lambda at: orbit.mesh.interpolate(orbit.logs(u), orbit.phases_at(u, 2 * at % 1)),
    )
    assert "repeats 2 times" in disagreement(*solved(*twice))
