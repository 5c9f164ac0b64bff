"""Plain runs confirm a right R0, and contradict one that has been broken."""

import weakref

import analysis_models as models
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epijax as ej
from epijax.analysis.thresholds import hosts, second_route


@pytest.fixture
def spoil(monkeypatch):
    """Pass the first route's result through a function."""
    sound = hosts.invasion
    monkeypatch.setattr(second_route, "_rests_until", weakref.WeakKeyDictionary())
    return lambda change: monkeypatch.setattr(hosts, "invasion", lambda p: change(sound(p)))


def moved(found, factor):
    """With the disease-free state, and so an R0 of mass action, wrong by this factor."""
    free = found.free._replace(state=found.free.state * factor)
    return found._replace(r0=found.r0 * factor, free=free)


@pytest.mark.parametrize(
    "model",
    [models.ross_macdonald, models.logistic],
    ids=lambda model: model.name,
)
def test_a_right_r0_is_confirmed(model):
    assert "Plain runs of the model confirm R0" in repr(ej.next_generation(model))


@pytest.mark.parametrize("factor", [0.0, 0.999, 1.001])
@pytest.mark.parametrize("model", [models.wrapped, models.seasonal_births], ids=lambda m: m.name)
def test_a_wrong_magnitude_is_noticed_and_the_right_one_given(model, factor, spoil):
    right = ej.next_generation(model).r0
    spoil(lambda found: found._replace(r0=found.r0 * factor))
    with pytest.warns(ej.EpijaxWarning, match="not confirmed") as caught:
        ej.r0(model)
    given = str(caught[0].message).partition("in a run gives ")[2].split()[0]
    assert float(given.rstrip(".")) == pytest.approx(right, rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "sign"),
    [
        (models.leaky_vaccine, "a run from `initial` settles at"),
        (models.wrapped, "settles at S = 1000, not 1010"),
        (models.seasonal_births, "One period from the disease-free state"),
        (models.seasonal_seir, "another total"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_wrong_disease_free_state_is_noticed(model, sign, spoil):
    spoil(lambda found: moved(found, 1.01))
    brief = {"period": 5.0} if "period" in model.params else {}
    (warning,) = ej.next_generation(model, params=brief).warnings
    assert sign in warning


def test_a_rate_that_rounds_a_tiny_seed_away_raises_no_alarm():
    @ej.model(compartments=("S", "I"), infected=("I",), initial={"S": 1})
    def escape(t, y, p):
        return {
            "infection": ej.infection("S", "I", 3 * y.S * (1 - jnp.exp(-y.I))),
            "recovery": ej.flow("I", "S", y.I),
        }

    assert "Plain runs of the model confirm R0" in repr(ej.next_generation(escape))


def test_a_loop_is_checked_less_often_but_not_after_a_disagreement(spoil, monkeypatch):
    checks = []
    monkeypatch.setattr(second_route, "disagreements", lambda *_: checks.append(1))
    monkeypatch.setattr(second_route, "_REST", 1e12)
    for _ in range(10):
        ej.r0(models.wrapped)
    assert len(checks) == 2
    second_route._rests_until.clear()
    monkeypatch.setattr(second_route, "disagreements", lambda *_: ["wrong"])
    for _ in range(4):
        with pytest.warns(ej.EpijaxWarning, match="wrong"):
            ej.r0(models.wrapped)


def test_transformations_are_left_alone(monkeypatch):
    monkeypatch.setattr(second_route, "Equations", None)
    batch = jax.vmap(lambda beta: ej.r0(models.wrapped, params={"beta": beta}))
    assert jax.eval_shape(batch, np.ones(2)).shape == (2,)


@ej.model(compartments=("S", "I"), infected=("I",), params={"beta": 0.05}, period=10.0)
def allee(t, y, p):
    """Hosts reach 100 from above a seasonal threshold near 20, and die out from below it."""
    n, least = y.S + y.I, 20 * (1 + 0.9 * jnp.cos(2 * jnp.pi * t / 10))
    return {
        "birth": ej.flow(None, "S", n**2 * (100 + least) / 1e4),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I),
        "disease": ej.flow("I", None, y.I),
        **{f"death_{k}": ej.flow(k, None, (100 * least + n**2) / 1e4 * y[k]) for k in "SI"},
    }


def test_seasonal_hosts_that_never_reach_the_orbit_are_noticed():
    assert "confirm R0" in repr(ej.next_generation(allee, initial={"S": 25}))
    with pytest.warns(ej.EpijaxWarning, match="start each cycle at S ="):
        ej.r0(allee, initial={"S": 15})


def test_a_compartment_that_is_all_but_empty_does_not_stop_the_runs():
    found = ej.next_generation(models.leaky_vaccine, initial={"V": 1e-305})
    assert "Plain runs of the model confirm R0" in repr(found)
