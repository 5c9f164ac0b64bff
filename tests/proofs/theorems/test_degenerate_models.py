"""Closed models whose rates may be zero, where formulas divide by zero or lose their sign."""

import pytest

import epijax as ej


@ej.model(
    compartments=("S", "I", "R"),
    infected=("I",),
    params={"beta": 2.0, "gamma": 1.0, "omega": 0.0},
    initial={"S": 1, "I": 0.01},
)
def waning(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        "waning": ej.flow("R", "S", p.omega * y.R),
    }


def test_a_rate_that_may_be_zero_is_named_and_leaves_the_direction_forward():
    formulas = ej.theorems(waning).formulas
    assert formulas.bifurcation.direction == "forward"
    for derivation in (formulas.bifurcation, formulas.endemic_polynomial):
        assert any(step.text.endswith("is zero: omega.") for step in derivation.steps)


def test_an_infection_that_never_ends_has_no_r0():
    with pytest.warns(UserWarning, match="V is singular"):
        found = ej.theorems(waning, params={"gamma": 0.0})
    assert found.formulas.r0 is None
    assert found["nonnegative"].verdict == "proved"
