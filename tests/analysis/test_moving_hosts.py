"""R0 where the hosts have no steady state."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epijax as ej


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    params={"b": 0.03, "d": 0.01, "beta": 0.5, "c": 0.1, "eps": 0.05, "v": 0.0, "A": 0.0},
    initial={"S": 999, "I": 1},
)
def growing(t, y, p):
    """After Busenberg and van den Driessche (1990), with vaccination and immigration."""
    n = y.S + y.I + y.R
    return {
        "birth": ej.flow(None, "S", p.A + p.b * n),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / n),
        "recovery": ej.flow("I", "R", p.c * y.I),
        "disease": ej.flow("I", None, p.eps * y.I),
        "vaccination": ej.flow("S", "R", p.v * y.S),
        "waning": ej.flow("R", "S", 0.02 * y.R),
        **{f"death_{name}": ej.flow(name, None, p.d * y[name]) for name in "SIR"},
    }


@ej.model(
    compartments=("N", "S", "I"),
    infected=("I",),
    params={"h": 0.3, "beta": 1.3},
    initial={"N": 0.5, "S": 0.5, "I": 0.01},
)
def predators(t, y, p):
    return {
        "growth": ej.flow(None, "N", 2 * y.N),
        "crowding": ej.flow("N", None, 2 * y.N**2),
        "predation": ej.flow("N", "S", y.N * (y.S + y.I) / (p.h + y.N)),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "death_I": ej.flow("I", None, 0.8 * y.I),
        "death_S": ej.flow("S", None, 0.3 * y.S),
    }


@pytest.mark.parametrize("extra", [{}, {"v": 0.04}, {"v": 0.04, "A": 5.0}, {"b": 0.010001}])
def test_a_growing_population_has_one_r0_in_proportions_and_one_in_numbers(extra):
    b, v = extra.get("b", 0.03), extra.get("v", 0.0)
    susceptible = (b + 0.02) / (b + 0.02 + v)
    working = ej.next_generation(growing, params=extra)
    assert working.definition == "proportions"
    assert working.r0 == pytest.approx(0.5 * susceptible / (b + 0.15), rel=1e-9)
    assert working.r0_in_numbers == pytest.approx(0.5 * susceptible / 0.16, rel=1e-9)
    assert working.population_growth_rate == pytest.approx(b - 0.01, rel=1e-7)
    assert working.disease_free["S"] == pytest.approx(susceptible, rel=1e-9)
    assert working.warnings == ()


def test_every_call_on_a_growing_population_says_what_it_gives():
    with pytest.warns(ej.EpijaxWarning, match="in proportions.*R0 = 3.125"):
        assert ej.r0(growing) == pytest.approx(0.5 / 0.18)
    with pytest.warns(ej.EpijaxWarning, match="in proportions"):
        assert ej.threshold(growing, "beta") == pytest.approx(0.18)
    with pytest.warns(ej.EpijaxWarning, match="in proportions"):
        assert ej.growth_rate(growing) == pytest.approx(0.32)
    with pytest.warns(ej.EpijaxWarning, match="in proportions"):
        found = ej.elasticities(growing)
    assert list(found) == list(growing.params)
    assert (found["b"], found["d"]) == pytest.approx((-0.03 / 0.18, 0), abs=1e-9)
    assert np.isnan(jax.jit(lambda b: ej.r0(growing, params={"b": b}))(0.03))


def test_linear_growth_is_refused():
    with pytest.raises(ej.AnalysisError, match="grows without bound"):
        ej.r0(growing, params={"b": 0.01, "A": 5.0})


def mean_predators(h):
    """Over one turn of the cycle, and the length of that turn."""

    def field(t, v):
        eaten = v[0] * v[1] / (h + v[0])
        return [2 * v[0] * (1 - v[0]) - eaten, eaten - 0.3 * v[1], v[1]]

    def section(t, v):
        return v[0] - 0.3

    section.direction = 1
    run = solve_ivp(
        field, (0, 300), [0.5, 0.5, 0], "DOP853", events=section, rtol=1e-11, atol=1e-14
    )
    period = np.diff(run.t_events[0])[-1]
    return np.diff(run.y_events[0][:, 2])[-1] / period, period


def test_r0_on_a_cycle_of_the_hosts():
    mean, period = mean_predators(0.3)
    working = ej.next_generation(predators)
    assert (working.definition, working.warnings) == ("cycle", ())
    assert working.r0 == pytest.approx(1.3 * mean / 0.8, rel=1e-7)
    assert working.r0 == pytest.approx(1.035466, abs=1e-6)
    assert working.orbit.period == pytest.approx(period, rel=1e-7)
    assert "Plain runs of the model confirm" in repr(working)
    with pytest.warns(ej.EpijaxWarning, match="cycle of period"):
        assert ej.threshold(predators, "beta") == pytest.approx(1.255473, abs=1e-6)
    assert ej.next_generation(predators, params={"h": 0.8}).definition == "steady"


@pytest.mark.long
def test_a_cycle_whose_trough_is_far_below_the_rounding_of_the_population():
    def field(t, v):
        prey, hunters = np.exp(v[:2])
        return [2 * (1 - prey) - hunters / (0.03 + prey), prey / (0.03 + prey) - 0.3, hunters]

    def section(t, v):
        return v[0] + 1

    section.direction = 1
    run = solve_ivp(field, (0, 800), [-1, -1, 0], "DOP853", events=section, rtol=1e-11, atol=1e-11)
    mean = np.diff(run.y_events[0][:, 2])[-1] / np.diff(run.t_events[0])[-1]
    assert run.y[0].min() < np.log(1e-30)
    working = ej.next_generation(predators, params={"h": 0.03})
    assert working.r0 == pytest.approx(1.3 * mean / 0.8, rel=1e-6)


def test_derivatives_follow_the_cycle_and_its_period():
    with pytest.warns(ej.EpijaxWarning, match="cycle of period"):
        found = ej.elasticities(predators)
    above, below = (mean_predators(0.3 * np.exp(step))[0] for step in (1e-3, -1e-3))
    assert dict(found) == pytest.approx({"h": np.log(above / below) / 2e-3, "beta": 1}, rel=1e-5)


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    strata={"patch": ("fast", "slow")},
    params={"b": [0.03, 0.01], "beta": [0.5, 3.0], "move": 0.0},
    initial={"S": 100, "I": 1},
)
def patches(t, y, p):
    n = y.S + y.I
    return {
        "birth": ej.flow(None, "S", p.b * n),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / n),
        "recovery": ej.flow("I", "S", y.I),
        "migration": ej.flow("S", "S", p.move * y.S, along="patch"),
    }


def test_infection_in_an_outgrown_patch_is_not_overlooked():
    with pytest.raises(ej.AnalysisError, match="outgrows"):
        ej.r0(patches)
    assert ej.next_generation(patches, params={"move": 0.005}).r0 == pytest.approx(3 / 1.025)


def test_the_check_of_r0_ends_when_a_patch_has_emptied():
    found = ej.next_generation(patches, params={"beta": [0.5, 0.0]})
    assert found.r0 == pytest.approx(0.5 / 1.03)
