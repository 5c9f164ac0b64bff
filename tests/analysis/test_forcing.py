"""Thresholds under short windows, repeating steps and pulses, against closed forms."""

import jax
import numpy as np
import pytest
from forcing_models import BETA, GAMMA, M, exact_r0, mean_susceptible, vaccinated
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import epijax as ej


@given(st.floats(0.3, 6), st.floats(0.05, 1), st.floats(0, 0.99), st.floats(0, 0.9))
def test_pulse_vaccination_meets_the_condition_on_mean_s(T, p, phase, cured):
    params = {"T": T, "p": p, "start": phase * T, "cured": cured}
    exact = BETA * mean_susceptible(T, p) / (GAMMA + M - np.log1p(-cured) / T)
    assert ej.r0(vaccinated, params=params) == pytest.approx(float(exact), rel=1e-6)


def test_a_pulse_that_cures_everyone_leaves_no_r0():
    assert ej.r0(vaccinated, params={"start": 0.3, "cured": 1.0}) == 0


@pytest.mark.parametrize(("T", "width", "r0"), [(4.0, 7 / 365, 1.935), (1.0, 1 / 365, 0.525)])
def test_a_short_campaign_counts_whenever_it_starts(T, width, r0):
    for start in np.linspace(0, 0.95 * T, 20):
        params = {"T": T, "width": width, "start": start, "p": 0, "hazard": np.log(2)}
        assert ej.r0(vaccinated, params=params) == pytest.approx(r0, abs=5e-4)


def test_the_longest_interval_between_pulses_and_the_slopes_of_r0():
    longest = brentq(lambda T: exact_r0(T, 0.5) - 1, 1, 3, xtol=1e-12)
    assert ej.threshold(vaccinated, "T") == pytest.approx(longest, rel=1e-6)
    slopes = ej.sensitivities(vaccinated, params={"start": 0.5}).derivatives
    exact = np.array(jax.grad(exact_r0, (0, 1))(2.0, 0.5))
    assert (slopes["T"], slopes["p"]) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    "params", [{"laps": 4, "hazard": 1, "width": 1e-4, "start": 0.3}, {"start": 2.0}]
)
def test_a_period_that_the_model_does_not_have_is_refused(params):
    with pytest.raises(ej.AnalysisError, match="do not repeat with the declared period"):
        ej.r0(vaccinated, params=params)


def test_frozen_rates_say_that_the_pulses_are_left_out():
    assert "The model's pulses are left out." in ej.next_generation(vaccinated, at=0.5).warnings


def test_school_terms_and_births_that_come_once_a_year():
    terms = ej.steps([7, 100, 115, 199, 252, 356], [0.2, 0.5] * 3 + [0.2], period=365)

    @ej.model(
        compartments=("S", "I"),
        infected=("I",),
        period=365,
        params={"beta": terms},
        initial={"S": 1},
    )
    def school(t, y, p):
        return {
            "infection": ej.infection("S", "I", p.beta * y.S * y.I / (y.S + y.I)),
            "recovery": ej.flow("I", "S", 0.2 * y.I),
            "death": ej.flow("S", None, 1e-3 * y.S),
            "births": ej.pulse(250, None, "S", count=100 * y.S / (1 + y.S), every=365),
        }

    working = ej.next_generation(school)
    assert working.r0 == pytest.approx((0.2 + 0.3 * 281 / 365) / 0.2, rel=1e-7)
    before_births = 100 / np.expm1(0.365) - 1
    assert working.disease_free["S"] == pytest.approx(before_births * np.exp(0.25), rel=1e-6)


def test_a_table_that_wraps_round_is_never_taken_to_be_negative():
    T, levels = 365 / 7, np.array([80, 63, 89, 99, 98, 28, 26, 79, 80, 76, 67, 4, 80]) / 100

    @ej.model(compartments=("S", "I"), infected=("I",), period=T, initial={"S": 1})
    def tabled(t, y, p):
        beta = jax.numpy.interp((t - 221 / 7) % T, T * np.linspace(0, 1, 13), levels)
        return {
            "infection": ej.infection("S", "I", beta * y.S * y.I),
            "recovery": ej.flow("I", "S", 0.5 * y.I),
        }

    assert ej.r0(tabled) == pytest.approx(levels[1:].mean() / 0.5, rel=1e-7)
