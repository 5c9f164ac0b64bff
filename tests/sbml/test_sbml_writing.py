"""A written file is valid, runs the same in libroadrunner, and reads back with the same R0."""

import jax
import jax.numpy as jnp
import libsbml
import numpy as np
import pytest
from sbml_files import event, peer_run, saved

import epijax as ej

TS = np.arange(0.0, 31.0)


def written(model, folder, **values):
    ej.write_sbml(model, path := folder / "written.xml", **values)
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [error.getMessage() for error in errors if error.isError() or error.isFatal()] == []
    return path


def assert_runs_the_same(model, path, **values):
    ours = ej.simulate(model, TS, **values).to_frame().to_numpy()
    theirs = np.column_stack(list(peer_run(path, TS).values()))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-9 * ours.max())


@ej.model(
    compartments=["S", "I", "R"],
    infected=["I"],
    strata={"age": ["0-17", "18+"]},
    params={"β": 0.4, "time": 5.0, "contacts": np.array([[2.0, 0.5], [0.7, 1.0]])},
    initial={"S": [300.0, 690.0], "I": [0.0, 10.0]},
)
def by_age(t, y, p):
    force = p.β * p.contacts @ (y.I / (y.S + y.I + y.R))
    return {
        "infection": ej.infection("S", "I", force * y.S),
        "recovery": ej.flow("I", "R", y.I / p.time),
    }


@ej.model(
    compartments=["S", "I", "R"],
    infected=["I"],
    params={"beta": 5e-4, "gamma": 0.2},
    initial={"S": 990.0, "I": 10.0},
)
def campaigns(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * jnp.where(t % 7 < 5, 1.0, 0.5) * y.S * y.I),
        "recovery": ej.flow("I", "R", p.gamma * y.I),
        "vaccination": ej.pulse(2.5, "S", "R", fraction=0.1, every=10.0),
        "births": ej.pulse(2.5, None, "S", count=0.2 * y.S, every=10.0),
    }


def test_strata_are_expanded_and_r0_reads_back(tmp_path):
    path = written(by_age, tmp_path, params={"β": 0.3})
    again = ej.read_sbml(path)
    assert again.infected == ("I_0_17", "I_18_")
    assert ej.r0(again) == pytest.approx(float(ej.r0(by_age, params={"β": 0.3})), rel=1e-10)
    assert_runs_the_same(by_age, path, params={"β": 0.3})


def test_schedules_and_pulses_are_written_and_read_back(tmp_path):
    params = {"gamma": ej.steps([10.5], [0.2, 0.4])}
    path = written(campaigns, tmp_path, params=params)
    ours, again = ej.simulate(campaigns, TS, params=params), ej.simulate(ej.read_sbml(path), TS)
    np.testing.assert_allclose(again.to_frame(), ours.to_frame(), rtol=1e-6)
    assert_runs_the_same(campaigns, path, params=params)


@pytest.mark.parametrize(
    ("params", "cause"),
    [({"first": -1.0}, "repeats from t = -1"), ({"gap": ej.steps([4], [2, 0.5])}, "gap, which")],
)
def test_a_pulse_that_an_event_would_not_follow_is_refused(params, cause, tmp_path):
    @ej.model(compartments=["I"], infected=["I"], params={"first": 1, "gap": 2}, initial={"I": 1})
    def culls(t, y, p):
        cull = ej.pulse(p.first, "I", None, fraction=0.5, every=p.gap)
        return {"loss": ej.flow("I", None, y.I), "cull": cull}

    with pytest.raises(ej.ModelError, match=cause):
        ej.write_sbml(culls, tmp_path / "culls.xml", params=params)


def test_a_model_that_was_read_is_written_with_its_rules(tmp_path):
    parts = {"params": {"N": 800.0}, "starts": {"S": "N - I"}, "species": {"all": 0.0}}
    path = saved(tmp_path, rules={"all": "S + I"}, events=[event("time > 4.5", I="2 * I")], **parts)
    model = ej.read_sbml(path)
    path = written(model, tmp_path)
    assert "N" in ej.read_sbml(path).params
    assert_runs_the_same(model, path)


def test_a_model_without_formulas_is_refused_and_leaves_no_file(tmp_path):
    @ej.model(compartments=["I"], infected=["I"], params={}, initial={"I": 1.0})
    def special(t, y, p):
        return {"loss": ej.flow("I", None, jax.scipy.special.digamma(y.I))}

    with pytest.raises(ej.ModelError, match="cannot be written as SBML"):
        ej.write_sbml(special, tmp_path / "special.xml")
    assert list(tmp_path.iterdir()) == []


def test_a_condition_on_a_sum_of_many_cases_is_written_as_it_stands(tmp_path):
    @ej.model(compartments=["I"], infected=["I"], params={"gap": 1.25}, initial={"I": 1.0})
    def lockdowns(t, y, p):
        passed = sum(jnp.where(t > k * p.gap, 1.0, 0.0) for k in range(1, 25))
        return {"loss": ej.flow("I", None, jnp.where(passed > 10.5, 0.2, 0.1) * y.I)}

    exact = np.exp(-0.1 * TS - 0.1 * np.maximum(TS - 13.75, 0))
    np.testing.assert_allclose(peer_run(written(lockdowns, tmp_path), TS)["I"], exact, rtol=1e-4)
