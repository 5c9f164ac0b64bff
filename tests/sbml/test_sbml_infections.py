"""Which flows are taken to be new infections, where a file says it in an unusual way."""

import jax
import numpy as np
import pytest
from sbml_files import SIR, assert_runs_alike, event, saved

import epijax as ej

HELD = {"initialAmount": 1000.0, "constant": True, "boundaryCondition": True}
WATER = {
    "infection": "S -> I; beta * S * W",
    "recovery": SIR["recovery"],
    "shedding": "I -> I + W; 2 * I",
    "growth": "W -> 2 W; W",
    "decay": "W -> ; 3 * W",
}


def read(folder, infected, species=None, **parts):
    species = {"S": 1000.0, "I": 0.0} | dict.fromkeys(infected, 0.0) | (species or {})
    return ej.read_sbml(saved(folder, species=species, **parts), infected=list(infected))


def infections(model):
    return [key for key, route in model.flows.items() if route.is_infection]


def test_a_pathogen_that_bursts_out_is_no_host(tmp_path):
    model = read(tmp_path, "IW", reactions=WATER | {"shedding": "I -> 10 W; I"})
    assert infections(model) == ["infection"]


def test_a_pathogen_that_is_taken_up_is_no_host(tmp_path):
    with pytest.warns(ej.EpijaxWarning, match="initially infected"):
        model = read(tmp_path, "IW", reactions=WATER | {"infection": "W + S -> I; beta * S * W"})
    assert infections(model) == ["infection_W_I"]
    with pytest.warns(ej.EpijaxWarning, match="infected already"):
        assert ej.r0(model) == pytest.approx(2)


@pytest.mark.parametrize(
    "change", [{"growth": "W -> 2 W; W * (1 - W / 50)"}, {"recovery": "I -> W; gamma * I"}]
)
def test_growth_of_a_pathogen_is_no_infection(tmp_path, change):
    reactions = {key: text for key, text in (WATER | change).items() if key != "shedding"}
    with pytest.warns(ej.EpijaxWarning, match="does not take 'growth'"):
        assert infections(read(tmp_path, "IW", reactions=reactions)) == ["infection"]


def test_linear_gains_of_several_species_are_warned_of(tmp_path):
    with pytest.warns(ej.EpijaxWarning, match="uses up no susceptible"):
        read(tmp_path, "IW", reactions=WATER | {"infection": "-> I; W", "recovery": "I -> ; I"})


def test_a_gain_that_may_be_shedding_or_a_vector_is_warned_of(tmp_path):
    rates = {"S": "-beta * S * W", "I": "beta * S * W - I", "W": "I * (1 - W) - W"}
    with pytest.warns(ej.EpijaxWarning, match="'infection_W' adds to W"):
        read(tmp_path, "IW", reactions={}, rates=rates)


def test_progression_in_separate_reactions_is_no_infection(tmp_path):
    reactions = SIR | {
        "infection": "S -> E; beta * S * I",
        "leaving": "E -> ; E / 4",
        "onset": "-> I; 0.4 * E / 4",
    }
    with pytest.warns(ej.EpijaxWarning, match="does not take 'onset'"):
        assert ej.r0(read(tmp_path, "EI", reactions=reactions)) == pytest.approx(1)


def test_a_sum_inside_a_piecewise_is_split(tmp_path):
    rates = {"S": "-beta * S * I", "I": "piecewise((beta * S - gamma) * I, on > 0, -I) - I / 20"}
    model = read(tmp_path, "I", params={"on": 1.0}, reactions={}, rates=rates)
    assert ej.r0(model) == pytest.approx(2)


@pytest.mark.parametrize(("law", "r0"), [("-beta * S * I", 2.5), ("I / 20 - beta * S * I", 2)])
def test_infection_may_be_written_in_reverse(tmp_path, law, r0):
    model = read(tmp_path, "I", reactions=SIR | {"infection": f"I -> S; {law}"})
    assert infections(model) == ["infection_reverse"]
    assert ej.r0(model) == pytest.approx(r0)


def test_a_constant_species_may_be_the_susceptible(tmp_path):
    rates = {"E": "beta * S * I - E / 3", "I": "E / 3 - gamma * I"}
    model = read(tmp_path, "EI", {"S": HELD}, reactions={}, rates=rates)
    assert ej.r0(model) == pytest.approx(2.5)
    with pytest.warns(ej.EpijaxWarning, match="written as a reaction"):
        read(tmp_path, "EI", reactions={}, rates=rates | {"E": "I - E / 3"})


def test_vectors_from_a_constant_pool_are_new_infections(tmp_path):
    reactions = SIR | {
        "infection": "S -> I; beta * S * V",
        "biting": "U -> V; beta * U * I",
        "death": "V -> ; V / 2",
    }
    with pytest.warns(ej.EpijaxWarning, match="'biting' adds to V"):
        model = read(tmp_path, "IV", {"U": HELD}, reactions=reactions)
    assert ej.r0(model) == pytest.approx(2.5**0.5)


def test_a_delay_that_a_parameter_makes_negative_is_refused(tmp_path):
    path = saved(tmp_path, params={"lag": 2.0}, events=[event("time > 5", "lag", beta="0")])
    model, ts = ej.read_sbml(path), np.array([0.0, 6.0, 12.0])
    with pytest.raises(ej.ModelError, match="delay of event 'e0' is negative"):
        ej.simulate(model, ts, params={"lag": -1.0})
    last = jax.vmap(lambda lag: ej.simulate(model, ts, params={"lag": lag})["I"][-1])
    assert np.isnan(last(np.array([-1.0, 0.0]))).tolist() == [True, False]
    ej.write_sbml(model, path)
    assert_runs_alike(path, ts, ej.simulate(model, ts))
