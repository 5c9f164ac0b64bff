"""Diagrams of periodic models, against closed forms and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from bifurcation_models import measles, measles_year, school_terms
from forcing_models import exact_r0, seasons, vaccinated
from scipy.optimize import brentq

import epijax as ej
from epijax.analysis.continuation.family import Family


@pytest.mark.long
def test_the_longest_interval_between_pulses():
    diagram = ej.bifurcation(vaccinated, "T", (1.0, 2.1))
    (point,) = diagram.points
    longest = brentq(lambda T: exact_r0(T, 0.5) - 1, 1, 3, xtol=1e-13)
    assert (point.value, point.converged) == (pytest.approx(longest, rel=1e-8), True)
    assert [branch.kind for branch in diagram.cycles][:2] == ["disease_free", "endemic"]
    assert not diagram.warnings


@pytest.mark.long
def test_the_longest_interval_between_campaigns():
    params = {"p": 0, "hazard": np.log(2)}
    diagram = ej.bifurcation(vaccinated, "T", (0.5, 2.05), params=params, cycles=False)
    assert [point.value for point in diagram.points] == pytest.approx([1.957748], abs=1e-6)
    assert [branch.kind for branch in diagram.cycles] == ["disease_free", "endemic"]
    assert not diagram.warnings


@pytest.mark.long
def test_the_least_coverage_in_a_range_that_reaches_everyone():
    diagram = ej.bifurcation(vaccinated, "p", (0.2, 1), params={"T": 1.0}, cycles=False)
    least = brentq(lambda p: exact_r0(1.0, p) - 1, 0.2, 1, xtol=1e-13)
    assert [point.value for point in diagram.points] == pytest.approx([least], rel=1e-8)
    assert diagram.cycles[0].values[[0, -1]] == pytest.approx([0.2, 1])
    assert not diagram.warnings


@pytest.mark.long
def test_a_campaign_counts_in_the_threshold():
    diagram = ej.bifurcation(seasons, "beta", (0.25, 0.4), params={"rate": 0.05})
    assert [point.value for point in diagram.points] == pytest.approx([0.34227591], abs=1e-8)
    assert not diagram.warnings


@pytest.mark.long
def test_a_compartment_that_is_read_in_winter_alone():
    @ej.model(
        compartments=("S", "I", "R"),
        infected=("I",),
        period=365,
        initial={"S": 0.99, "I": 0.01},
        params={"beta": 0.6},
    )
    def winter(t, y, p):
        beta = p.beta * jnp.maximum(0.0, jnp.cos(2 * jnp.pi * t / 365))
        return {
            "infection": ej.infection("S", "I", beta * y.S * y.I),
            "recovery": ej.flow("I", "R", 0.1 * y.I),
            "loss": ej.flow("R", "S", 0.01 * y.R),
        }

    diagram = ej.bifurcation(winter, "beta", (0.2, 0.4))
    free, endemic = diagram.cycles
    assert [point.value for point in diagram.points] == pytest.approx([0.1 * np.pi], rel=1e-8)
    assert (free.stability[-1], endemic.stability[-1]) == ("unstable", "stable")


@pytest.mark.long
def test_a_campaign_that_moves_past_other_switches_and_the_new_year():
    params = {"beta": 0.05, "winter": 0.5, "rate": 0.03}
    diagram = ej.bifurcation(seasons, "opens", (300, 360), params=params)
    (free,) = (branch for branch in diagram.cycles if branch.kind == "disease_free")
    assert free.values[[0, -1]] == pytest.approx([300, 360])
    # Without infection, the date of the campaign only shifts the orbit.
    assert free.high["V"] == pytest.approx(free.high["V"][0], rel=1e-7)
    assert not diagram.warnings


def test_a_period_that_is_false_in_part_of_the_range_is_refused():
    with pytest.raises(ej.AnalysisError, match=r"at T = 0\.5.*do not repeat"):
        ej.bifurcation(vaccinated, "T", (0.5, 3), params={"start": 0.8})


@pytest.mark.parametrize(
    "call",
    [
        ej.equilibria,
        lambda model: ej.phase_portrait(model, "S", "I"),
        lambda model: ej.regimes(model, {"p": (0.1, 0.9), "cured": (0.1, 0.5)}),
    ],
)
def test_what_rests_on_equilibria_refuses_pulses(call):
    with pytest.raises(ej.AnalysisError, match="is periodic"):
        call(vaccinated)


def test_a_branch_that_r0_contradicts_is_undecided(monkeypatch):
    monkeypatch.setattr(Family, "r0", lambda self, values: 3.0)
    with (
        pytest.warns(ej.EpijaxWarning, match="yet no endemic orbit was found"),
        pytest.warns(ej.EpijaxWarning, match="fades on it, yet R0 is 3"),
    ):
        diagram = ej.bifurcation(school_terms, "beta", (0.05, 0.1))
    assert set(diagram.cycles[0].stability) == {"undecided"}


@pytest.mark.long
def test_doubled_and_coexisting_orbits_of_measles():
    diagram = ej.bifurcation(measles, "swing", (0.04, 0.11), params={"sigma": 35.842}, periods=3)
    assert [branch.periods[0] for branch in diagram.cycles] == [1, 1, 2, 3]
    (doubling,) = (point for point in diagram.cycle_points if point.period == 1)
    assert doubling.value == pytest.approx(0.0541564, abs=1e-7)
    for branch in diagram.cycles[2:]:
        index = np.flatnonzero(branch.stable)[-1]
        orbit, u = branch._nodes[index]
        years = list(orbit.states(u, np.zeros(1)))
        for _ in range(orbit.periods):
            years.append(measles_year(years[-1], branch.values[index], sigma=35.842))
        assert years[-1] == pytest.approx(years[0], rel=1e-5)
        assert years[1] != pytest.approx(years[0], rel=0.1)
    assert "endemic, 3 periods" in str(diagram)
    assert "stable 2-period orbit" in diagram.plot().get_legend_handles_labels()[1]
    assert not diagram.warnings
