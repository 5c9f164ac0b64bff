"""Models from files in the analyses, against closed forms, and on the command line."""

import json
import subprocess
import sys

import numpy as np
import pytest
from sbml_files import SIR, saved

import epijax as ej

PAIR = SIR | {"infection": "S + I -> 2 I; beta * S * I"}


def infections(model):
    return {k: (r.source, r.target) for k, r in model.flows.items() if r.is_infection}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """R0 is beta N / gamma, and only the start reads N."""
    folder, starts = tmp_path_factory.mktemp("sbml"), {"S": "N - I"}
    return saved(folder, reactions=PAIR, params={"N": 1000.0}, starts=starts)


@pytest.fixture(scope="module")
def model(path):
    return ej.read_sbml(path, infected=["I"])


@pytest.mark.parametrize("analysis", [ej.r0, ej.analyze, ej.prove, ej.theorems, ej.final_size])
def test_an_analysis_asks_what_is_infected_and_suggests_it(analysis, tmp_path):
    reactions = SIR | {"infection": "S + I -> E + I; beta * S * I", "onset": "E -> I; E / 3"}
    with pytest.raises(ej.AnalysisError, match="--infected I,E"):
        analysis(ej.read_sbml(saved(tmp_path, species={"E": 0.0}, reactions=reactions)))


def test_a_pair_is_one_flow_so_that_stochastic_runs_and_proofs_work(model):
    assert infections(model) == {"infection": ("S", "I")}
    run = ej.simulate_stochastic(model, np.arange(20.0), seed=1)
    np.testing.assert_array_equal(run["S"] + run["I"] + run["R"], 1000)
    assert run["R"][-1] > 0


def test_shedding_is_no_infection_unless_the_user_says_so(tmp_path):
    reactions = {
        "infection": "S -> I; beta * S * W",
        "recovery": "I -> R; gamma * I",
        "shedding": "-> W; 2 * I",
        "decay": "W -> ; 2 * W",
    }
    path = saved(tmp_path, species={"S": 1000.0, "I": 0.0, "W": 0.0}, reactions=reactions)
    inferred = ej.read_sbml(path, infected="I,W")
    assert "new infections: infection." in str(inferred)
    assert ej.r0(inferred) == pytest.approx(2.5)
    named = ej.read_sbml(path, infected="I,W", infections=["infection", "shedding"])
    assert ej.r0(named) == pytest.approx(2.5**0.5)


def test_new_infections_are_found_inside_a_rate_rule(tmp_path):
    rates = {"S": "200 - beta * S * I - 0.2 * S", "I": "(beta * S - gamma) * I"}
    model = ej.read_sbml(saved(tmp_path, reactions={}, rates=rates), infected=["I"])
    assert ej.r0(model) == pytest.approx(2.5)
    with pytest.raises(ej.ModelError, match="rate rule"):
        ej.simulate_stochastic(model, [0, 1], seed=0)


def test_the_start_follows_a_parameter_in_every_kind_of_run(model):
    ts, sizes = np.array([0.0, 1.0]), np.array([500.0, 2000.0])
    assert ej.r0(model, params={"N": 2000}) == pytest.approx(5)
    assert ej.r0(model, params={"N": 2000}, initial={"S": 390}) == pytest.approx(1)
    assert ej.threshold(model, "N") == pytest.approx(400)
    np.testing.assert_allclose(ej.ensemble(model, ts, params={"N": sizes})["S"][:, 0], sizes - 10)


def test_a_name_that_cannot_be_set_says_what_can(tmp_path):
    model = ej.read_sbml(saved(tmp_path, rules={"beta": "gamma / 400"}))
    with pytest.raises(ej.ModelError, match="beta follows from gamma"):
        ej.simulate(model, [0, 1], params={"beta": 1})
    with pytest.raises(ej.ModelError, match=r"in `infected`.*'J'"):
        ej.read_sbml(saved(tmp_path), infected=["J"])


def test_simulate_needs_no_infected_and_reports_every_species(cli, tmp_path):
    path = saved(tmp_path, species={"N": 0.0}, rules={"N": "S + I + R"})
    code, out, _ = cli("simulate", path, "--until", 2, "--json")
    states = json.loads(out)["states"]
    assert (code, list(states)) == (0, ["S", "I", "R", "N"])
    np.testing.assert_allclose(states["N"], 1000)


def test_a_command_takes_infected_and_shows_the_infections(cli, path):
    code, out, err = cli("models", path, "--infected", "I", "--json")
    assert (code, json.loads(out)["infected"]) == (0, ["I"])
    assert "New infections: infection." in err
    code, _, err = cli("analyze", path)
    assert code
    assert "--infected I" in err
    code, _, err = cli("analyze", "sir", "--infected", "I")
    assert code
    assert "SBML" in err


def test_libsbml_is_loaded_on_first_use():
    code = "import sys, epijax.catalog.loading, epijax.cli.main; sys.exit('libsbml' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_search_passes_over_values_at_which_the_start_is_negative(model):
    """Below N = 10, S = N - I is negative."""
    assert ej.threshold(model, "N", (0, 1000)) == pytest.approx(400)


def test_infection_as_two_reactions_warns_that_the_first_cases_are_left_out(tmp_path):
    apart = {"loss": "S -> ; beta * S * I", "gain": "-> I; beta * S * I"}
    reactions = apart | {"recovery": SIR["recovery"]}
    with pytest.warns(ej.EpijaxWarning, match="initially infected"):
        model = ej.read_sbml(saved(tmp_path, reactions=reactions), infected=["I"])
    assert ej.r0(model, initial={"S": 1000, "I": 0}) == pytest.approx(2.5)


@pytest.mark.parametrize("move", ["0.004 * I * M", "0.2 * I * (1 - H / 80)"])
def test_what_one_infected_species_loses_to_another_is_no_infection(tmp_path, move):
    force = "S * (beta * I + 0.0001 * H)"
    rates = {"S": f"-{force}", "I": f"{force} - {move}", "H": f"{move} - 0.1 * H", "M": "0"}
    path = saved(tmp_path, species={"H": 0.0, "M": 50.0}, reactions={}, rates=rates)
    assert ej.r0(ej.read_sbml(path, infected="I,H")) == pytest.approx(2.5 + 1)


@pytest.mark.parametrize(("pair", "taken"), [("B + I", "new infections"), ("I + B", "progression")])
def test_a_flow_that_may_infect_or_move_the_infected_is_warned_of(tmp_path, pair, taken):
    reactions = SIR | {"admission": f"{pair} -> H; 0.004 * I * B", "discharge": "H -> B; H"}
    path = saved(tmp_path, species={"H": 0.0, "B": 50.0}, reactions=reactions)
    with pytest.warns(ej.EpijaxWarning, match=f"admission.* takes it as {taken}"):
        ej.read_sbml(path, infected="I,H")
    ej.read_sbml(path, infected="I,H", infections="infection")


def test_virus_that_is_used_up_on_entering_a_cell_still_infects(tmp_path):
    rates = {"S": "-beta * S * V", "I": "beta * S * V - I", "V": "20 * I - V - beta * S * V"}
    path = saved(tmp_path, species={"V": 0.0}, reactions={}, rates=rates)
    assert infections(ej.read_sbml(path, infected="I,V")) == {"infection_I": (None, "I")}


def test_births_of_the_infected_in_a_rate_rule_count_or_are_warned_of(tmp_path):
    rates = {"S": "10 - q * I - beta * S * I - S / 100", "I": "beta * S * I + q * I - gamma * I"}
    path = saved(tmp_path, params={"q": 0.1}, reactions={}, rates=rates)
    assert ej.r0(ej.read_sbml(path, infected="I")) == pytest.approx(3)
    rates["S"] = "10 - beta * S * I - S / 100"
    with pytest.warns(ej.EpijaxWarning, match="births of the infected"):
        ej.read_sbml(saved(tmp_path, params={"q": 0.1}, reactions={}, rates=rates), infected="I")


def test_a_parameter_that_drifts_by_a_rate_rule_is_warned_of(tmp_path):
    path = saved(tmp_path, rates={"beta": "(0.0001 - beta) / 20"})
    with pytest.warns(ej.EpijaxWarning, match="changes beta in time"):
        model = ej.read_sbml(path, infected="I")
    assert ej.rt(model, [0.0, 1.0]).values[0] == pytest.approx(2.475)
