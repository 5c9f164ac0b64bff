"""A condition for extinction where a population that disease can shrink divides a rate."""

import pytest
import sympy

import epijax as ej


@ej.model(
    compartments=("S", "I", "U", "W"),
    infected=("I", "W"),
    params={"A": 1.0, "mu": 0.1, "alpha": 0.3, "b": 0.5, "c": 0.4, "K": 5.0, "nu": 0.5},
    initial={"S": 10, "I": 1, "U": 10},
)
def deadly_vector(t, y, p):
    hosts = y.S + y.I
    return {
        "births": ej.flow(None, "S", p.A),
        "infection": ej.infection("S", "I", p.b * y.S * y.W / hosts),
        "deaths": ej.flow("S", None, p.mu * y.S),
        "infected_deaths": ej.flow("I", None, (p.mu + p.alpha) * y.I),
        "emergence": ej.flow(None, "U", p.K),
        "uptake": ej.infection("U", "W", p.c * y.U * y.I / hosts),
        "vector_deaths": ej.flow("U", None, p.nu * y.U),
        "infected_vector_deaths": ej.flow("W", None, p.nu * y.W),
    }


@pytest.mark.long
def test_bites_per_host_are_bounded_by_the_least_number_of_hosts():
    found = ej.theorems(deadly_vector)
    assert found.formulas.bifurcation.direction == "either"
    (case,) = found["disease_free_global"].cases
    (condition,) = case.condition
    p = {symbol.name: symbol for symbol in found.formulas.values}
    # S + I >= A / (mu + alpha) and U <= K / nu, so I' <= b W - (mu + alpha) I and
    # W' <= c K (mu + alpha) I / (A nu) - nu W.
    bound = p["b"] * p["c"] * p["K"] / (p["A"] * p["nu"] ** 2)
    assert (condition.rel_op, condition.rhs) == ("<", 1)
    assert sympy.cancel(condition.lhs - bound) == 0
