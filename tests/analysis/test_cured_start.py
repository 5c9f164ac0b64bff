"""The infected of the start return to the susceptible, however the way between them is written."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epijax as ej
from epijax.analysis.structure import structure_of

CARRIERS = {
    "compartments": ("S", "Born", "I"),
    "infected": ("Born", "I"),
    "params": {"beta": 2.0},
    "initial": {"S": 500, "Born": 500},
}
# K has rank one, so R0 is its trace.
CARRIERS_R0 = 0.5 + 2 / 1.1


def carriers(infected_births=ej.infection, fatality=0.0):
    @ej.model(**CARRIERS)
    def flows(t, y, p):
        cases = y.Born + y.I
        return {
            "birth": ej.flow(None, "S", 0.1 * (y.S + 0.5 * cases)),
            "vertical": infected_births(None, "Born", 0.05 * cases),
            "infection": ej.infection("S", "I", p.beta * y.S * cases / 1000),
            "recovery": ej.flow("I", "S", y.I),
            "fatal": ej.flow("Born", None, fatality * y.Born),
            **{f"death_{name}": ej.flow(name, None, 0.1 * y[name]) for name in ("S", "Born", "I")},
        }

    return flows


def test_those_born_infected_belong_to_a_closed_population():
    model = carriers()
    found = jax.jit(lambda beta: ej.r0(model, params={"beta": beta}))(2.0)
    assert found == pytest.approx(CARRIERS_R0)


def test_so_they_do_in_a_wrapped_ode():
    def new(t, y, p):
        return {"Born": 0.05 * (y[1] + y[2]), "I": p.beta * y[0] * (y[1] + y[2]) / 1000}

    def field(t, y, p):
        born, caught = new(t, y, p).values()
        return jnp.array([born + y[2] - caught, born, caught]) - (jnp.array([0.0, 0.1, 1.1]) * y)

    model = ej.wrap(field, new_infections=new, **CARRIERS)
    assert structure_of(model).cured(np.array([500.0, 500, 0])).tolist() == [1000, 0, 0]


def test_people_who_are_taken_for_a_reservoir_are_named():
    with pytest.warns(ej.EpijaxWarning, match="start in Born belong to a total"):
        ej.r0(carriers(ej.flow))


def test_so_they_are_where_the_disease_kills():
    with pytest.warns(ej.EpijaxWarning, match="start in Born are left out"):
        ej.r0(carriers(ej.flow, fatality=0.2))


def bursting_cells(moved):
    @ej.model(
        compartments=("T", "I", "V"),
        infected=("I", "V"),
        params={"beta": 1e-3},
        initial={"T": 1000, "V": 500},
    )
    def flows(t, y, p):
        return {
            "infection": ej.infection("T", "I", p.beta * y.T * y.V),
            "burst": ej.flow("I", "V" if moved else None, y.I),
            "release": ej.flow(None, "V", (10 - moved) * y.I),
            "clearance": ej.flow("V", None, 3 * y.V),
        }

    return flows


def test_virus_that_is_taken_for_cells_is_named():
    assert ej.r0(bursting_cells(moved=0)) == pytest.approx(10 / 3)
    with pytest.warns(ej.EpijaxWarning, match="start in V are counted among the susceptible"):
        ej.r0(bursting_cells(moved=1))
    assert ej.r0(bursting_cells(moved=1), initial={"V": 1e-6}) == pytest.approx(10 / 3)


def test_infected_births_into_a_later_stage_raise_no_alarm():
    @ej.model(
        compartments=("S", "E", "I"),
        infected=("E", "I"),
        params={"beta": 2.0},
        initial={"S": 800, "I": 200},
    )
    def vertical(t, y, p):
        return {
            "birth": ej.flow(None, "S", 0.1 * (y.S + y.E + 0.7 * y.I)),
            "vertical": ej.flow(None, "I", 0.03 * y.I),
            "infection": ej.infection("S", "E", p.beta * y.S * y.I / 1000),
            "onset": ej.flow("E", "I", y.E),
            "recovery": ej.flow("I", "S", y.I),
            **{f"death_{name}": ej.flow(name, None, 0.1 * y[name]) for name in "SEI"},
        }

    assert ej.r0(vertical) == pytest.approx(2 / 1.1 / 1.07)


def outbreak(initial, **flows):
    @ej.model(compartments=tuple("SEAIR"), infected=tuple("EAI"), initial=initial)
    def model(t, y, p):
        return {
            "recovery": ej.flow("I", "R", y.I / 2),
            "clearance": ej.flow("A", "R", y.A / 2),
            **{name: flow(y) for name, flow in flows.items()},
        }

    return model


def branching(survival):
    return outbreak(
        {"S": 900, "I": 100},
        infection=lambda y: ej.infection("S", "E", y.S * (y.I + y.A) / 1000),
        end=lambda y: ej.flow("E", None, y.E),
        ill=lambda y: ej.flow(None, "I", 0.6 * survival * y.E),
        silent=lambda y: ej.flow(None, "A", 0.4 * survival * y.E),
    )


def test_a_move_through_none_may_branch():
    assert ej.r0(branching(survival=1.0)) == pytest.approx(2.0)


def test_a_total_may_run_through_those_whom_no_rate_reads():
    with pytest.warns(ej.EpijaxWarning, match="start in I belong to a total"):
        ej.r0(branching(survival=0.8))


def test_seeds_in_a_compartment_that_nothing_enters_are_people():
    model = outbreak(
        {"S": 900, "E": 60, "A": 40},
        infection=lambda y: ej.infection("S", "I", y.S * y.I / 1000),
        onset=lambda y: ej.flow("E", "I", y.E),
    )
    assert ej.r0(model) == pytest.approx(2.0)


def test_a_move_may_be_written_as_two_flows_but_shedding_is_none():
    @ej.model(
        compartments=("S", "E", "I", "W"),
        infected=("E", "I", "W"),
        params={"beta": 2.0, "gamma": 1.0, "shedding": 1.0},
        initial={"S": 700, "E": 100, "I": 200, "W": 5000},
    )
    def halves(t, y, p):
        infection = p.beta * y.S * y.W / 1000
        return {
            "exposure": ej.flow("S", None, infection),
            "infection": ej.infection(None, "E", infection),
            "end_of_latency": ej.flow("E", None, y.E),
            "onset": ej.flow(None, "I", y.E),
            "removal": ej.flow("I", None, p.gamma * y.I),
            "shedding": ej.flow(None, "W", p.shedding * y.I),
            "decay": ej.flow("W", None, y.W),
        }

    assert ej.r0(halves) == pytest.approx(2.0)


def test_the_cured_of_a_late_stage_are_named_if_no_one_is_susceptible_there():
    @ej.model(
        compartments=("S", "I"),
        infected=("I",),
        strata={"stage": ("early", "late")},
        params={"beta": 2.0},
        initial={"S": [800, 0], "I": [200, 0]},
    )
    def staged(t, y, p):
        return {
            "infection": ej.infection("S", "I", p.beta * y.S * y.I.sum() / 1000),
            "progression": ej.flow("I", "I", 2 * y.I, along="stage"),
            "removal": ej.flow("I", None, np.array([0, 2]) * y.I),
        }

    assert ej.r0(staged) == pytest.approx(2.0)
    with pytest.warns(ej.EpijaxWarning, match=r"S\[late\] starts empty"):
        ej.r0(staged, initial={"I": [0, 200]})
