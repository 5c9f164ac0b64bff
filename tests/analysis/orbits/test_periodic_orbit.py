import json

import numpy as np
import pytest
from analysis_models import seasonal_births, seasonal_seir
from bifurcation_models import (
    CYCLING,
    measles,
    measles_multipliers,
    measles_year,
    school_terms,
    seirs_field,
)
from reference import PERIODIC
from scipy.integrate import solve_ivp

import epijax as ej
from epijax.analysis.orbits.multipliers import exponents

SEIRS = ej.catalog.seirs_treatment


def test_the_forced_orbit_of_sveair():
    orbit = ej.periodic_orbit(ej.catalog.sveair_periodic, params=PERIODIC[0]["params"])
    assert orbit.state == pytest.approx(PERIODIC[0]["periodic_orbit_at_t0"], rel=1e-9)
    assert (orbit.kind, orbit.stable, orbit.period) == ("endemic", True, 48)
    # R feeds back on nothing, and decays at the rate mu.
    assert orbit.multipliers[0] == pytest.approx(np.exp(-0.016 * 48), rel=1e-8)
    assert json.dumps(orbit.to_dict(), allow_nan=False)
    assert len(orbit.plot()) == len(orbit.to_frame().columns) == 6


def test_below_the_threshold_the_orbit_is_disease_free():
    orbit = ej.periodic_orbit(ej.catalog.sveair_periodic, params=PERIODIC[1]["params"])
    assert (orbit.kind, orbit.stable) == ("disease_free", True)
    assert orbit["S"] == pytest.approx(20961 / (0.98 + 0.34))


def test_the_seirs_cycle_matches_a_long_run():
    orbit, params = ej.periodic_orbit(SEIRS, params=CYCLING), SEIRS.params | CYCLING

    def peak(t, x, p):
        return seirs_field(t, x, p)[2]

    peak.direction = -1
    run = solve_ivp(
        seirs_field, (0, 2500), [90, 5, 5, 0], "DOP853", events=peak, args=(params,), rtol=1e-11,
        atol=1e-13,
    )  # fmt: skip
    assert orbit.stable
    assert orbit.period == pytest.approx(np.diff(run.t_events[0])[-1], rel=1e-8)
    assert orbit["I"].max() == pytest.approx(run.y_events[0][-1, 2], rel=1e-3)
    # The total N relaxes at the rate d, whatever else happens.
    assert orbit.multipliers[1] == pytest.approx(np.exp(-0.02 * orbit.period), rel=1e-7)
    lap = solve_ivp(
        seirs_field, (0, orbit.period), orbit._xs[0], "DOP853", orbit.ts, args=(params,),
        rtol=1e-11, atol=1e-13,
    )  # fmt: skip
    assert orbit._xs == pytest.approx(lap.y.T, rel=1e-7)


def test_an_unstable_annual_orbit_and_the_biennial_one_beside_it():
    annual = ej.periodic_orbit(measles, params={"swing": 0.2})
    assert not annual.stable
    assert "twice" in str(annual)
    assert annual.multipliers[:2] == pytest.approx(measles_multipliers(annual.state, 0.2)[:2], 1e-5)
    biennial = ej.periodic_orbit(measles, params={"swing": 0.2}, periods=2)
    between = measles_year(biennial._xs[0], 0.2)
    assert biennial.stable
    assert between != pytest.approx(biennial._xs[0], rel=0.1)
    assert measles_year(between, 0.2) == pytest.approx(biennial._xs[0], rel=1e-8)


@pytest.mark.parametrize("periods", [2, 3])
def test_an_annual_orbit_is_not_called_a_longer_one(periods):
    with pytest.warns(ej.EpijaxWarning, match=f"No orbit of {periods} periods"):
        orbit = ej.periodic_orbit(measles, params={"swing": 0.01}, periods=periods)
    assert (orbit.period, orbit.stable) == (1, True)


def test_the_three_year_orbit_of_measles_is_found_from_afar():
    orbit = ej.periodic_orbit(measles, params={"swing": 0.1, "sigma": 35.842}, periods=3)
    years = [orbit._xs[0]]
    for _ in range(3):
        years.append(measles_year(years[-1], 0.1, sigma=35.842))
    assert (orbit.period, orbit.stable, orbit.warnings) == (3, True, ())
    assert years[3] == pytest.approx(years[0], rel=1e-7)
    assert min(years, key=lambda x: x[2])[[0, 2]] == pytest.approx([0.0649922, 8.637e-7], rel=1e-4)


def test_a_closed_population_without_infection_has_nothing_to_solve_for():
    orbit = ej.periodic_orbit(school_terms, params={"beta": 0.05})
    assert (orbit.kind, orbit.stable, orbit.state) == ("disease_free", True, {"S": 1000, "I": 0})
    assert orbit.multipliers == pytest.approx([np.exp(0.05 * 63 - 0.1 * 100)], rel=1e-8)


def test_a_forcing_that_jumps_in_a_closed_population():
    # 1 / I is linear: it relaxes to 1.5 in term, and grows at the rate gamma outside it.
    term, holiday = np.exp(-0.2 * 63), np.exp(0.1 * 37)
    expected = 1000 * (1 - term * holiday) / (1.5 * (1 - term) * holiday)
    orbit = ej.periodic_orbit(school_terms)
    assert orbit.state["I"] == pytest.approx(expected, rel=1e-6)
    assert orbit.multipliers == pytest.approx([term * holiday], rel=1e-5)


def test_deep_troughs_keep_their_relative_accuracy():
    orbit = ej.periodic_orbit(seasonal_births)
    assert orbit["I"].min() < 1e-14
    run = ej.simulate(seasonal_births, orbit.ts, initial=orbit.state, rtol=1e-10)
    assert np.log(orbit["I"]) == pytest.approx(np.log(run["I"]), abs=1e-6)


def test_a_multiplier_near_one_is_resolved_beside_a_huge_one():
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 3, 3)))[0]
    steps = np.diag(np.exp(np.array([120, 0.01, -0.5]) / 50))
    maps = turns @ steps @ np.roll(turns, 1, axis=0).transpose(0, 2, 1)
    assert exponents(maps) == pytest.approx([120, 0.01, -0.5], abs=1e-7)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SEIRS, {"params": {"beta": 0.05}}, "No stable cycle"),
        (SEIRS, {"periods": 2}, "rates are constant"),
        (measles, {"periods": 0}, "whole number"),
        (seasonal_seir, {}, "No isolated periodic orbit"),
    ],
)
def test_what_has_no_orbit(model, options, message):
    with pytest.raises(ej.AnalysisError, match=message):
        ej.periodic_orbit(model, **options)
