"""An edit to any constant makes another model. A new layout, or another JAX, does not."""

import functools
import json
import sys
from types import ModuleType

import jax
import jax.numpy as jnp
import pytest

import epijax as ej
from epijax.catalog.loading import load_model
from epijax.inference.studies.fingerprint import fingerprint, is_same_model

SOURCE = """
import jax, jax.numpy as jnp, numpy as np
import epijax as ej

OPEN = np.ones(4000)
OPEN[3000:3007] = 0

@ej.model(compartments=("S", "I", "R"), infected=("I",), params={"beta": 0.4, "gamma": 0.2})
def m(t, y, p):
    N = y.S + y.I + y.R
    alarm = jnp.where(y.I > 500, 0.6, 1.0) * jnp.where(y.I / N > 0.0123, 0.9, 1.0)
    holiday = jnp.where((t > 2200) & (t < 2214), 0.7, 1.0) * jnp.asarray(OPEN)[t.astype(int)]
    surge = jax.lax.cond(y.R > 7e11, lambda: 1.25 * p.gamma, lambda: p.gamma)
    return {
        "infection": ej.infection("S", "I", alarm * holiday * p.beta * y.S * y.I / N),
        "recovery": ej.flow("I", "R", surge * y.I),
        "treated": ej.flow("I", "R", jnp.minimum(y.I, 50000.0) / 20),
    }
"""


@pytest.fixture(scope="module")
def edited(tmp_path_factory):
    def load(*edits):
        text = SOURCE
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        path = tmp_path_factory.mktemp("model") / "m.py"
        path.write_text(text)
        return load_model(str(path))

    return load


@pytest.fixture(scope="module")
def stored(edited):
    return json.loads(json.dumps(fingerprint(edited())))


def from_another_jax(stored):
    return stored | {"equations": stored["equations"] | {"tracer": "JAX 0.1"}}


@pytest.mark.parametrize(
    "edits",
    [
        [("> 500", "> 501")],
        [("0.0123", "0.0124")],
        [("50000.0", "5000.0")],
        [("3000:3007", "3001:3008")],
        [("1.25", "1.26")],
        [("y.I > 500", "y.R > 500")],
        [("surge * y.I", "surge * jnp.minimum(y.I, 3e12)")],
        [('"recovery"', '"x"'), ('"treated"', '"recovery"'), ('"x"', '"treated"')],
    ],
    ids=lambda edits: edits[0][1],
)
def test_an_edit_is_another_model(stored, edited, edits):
    assert not is_same_model(stored, edited(*edits))


def test_an_edit_where_several_conditions_meet_is_another_model(edited):
    def relaxing(to):
        rate = f"jnp.where((t > 60) & (y.I < 20) & (y.R > 700), p.{to}, p.gamma + p.beta) * y.I"
        return edited(("surge * y.I", rate))

    then = json.loads(json.dumps(fingerprint(relaxing("gamma"))))
    assert not is_same_model(then, relaxing("beta"))


def test_a_fingerprint_with_no_mixtures_still_knows_its_model(stored, edited):
    equations = {key: part for key, part in stored["equations"].items() if key != "mixtures"}
    assert is_same_model(stored | {"equations": equations}, edited())


def test_comments_and_layout_change_nothing(stored, edited):
    treated = '        "treated": ej.flow("I", "R", jnp.minimum(y.I, 50000.0) / 20),\n'
    first = (
        '    return {\n"treated": ej.flow("I", "R", 0.05 * jnp.clip(y.I, max=50_000)),  # Beds\n'
    )
    model = edited(
        (treated, ""),
        ("    return {\n", first),
        ("alarm * holiday * p.beta", "p.beta * holiday * alarm"),
        ("    N = y.S + y.I + y.R", "    unused = 17 * y.S\n    N = y.R + y.I + y.S"),
    )
    assert is_same_model(stored, model)
    assert is_same_model(from_another_jax(stored), model)


def test_a_function_that_jax_builds_otherwise_changes_nothing(monkeypatch):
    def model():
        @ej.model(compartments=("I",), infected=(), params={"rate": 0.2})
        def decay(t, y, p):
            return {"out": ej.flow("I", None, p.rate * y.I * jax.nn.sigmoid((t - 30) / 4))}

        return decay

    then = fingerprint(model())

    @jax.jit
    @functools.wraps(jax.nn.sigmoid.__wrapped__)
    def sigmoid(x):
        return 0.5 + 0.5 * jnp.tanh(x / 2)

    monkeypatch.setattr(jax.nn, "sigmoid", sigmoid)
    assert is_same_model(then, model())


def test_under_another_jax_an_edit_is_refused_or_else_warned_of(stored, edited):
    assert not is_same_model(from_another_jax(stored), edited(("t < 2214", "t < 2215")))
    with pytest.warns(ej.EpijaxWarning, match="constants in recovery .* JAX 0.1"):
        assert is_same_model(from_another_jax(stored), edited(("1.25", "1.26")))


def test_each_model_file_imports_its_own_neighbours(tmp_path, monkeypatch):
    def contacts_in(place, contacts):
        folder = tmp_path / place
        folder.mkdir(exist_ok=True)
        (folder / "town_settings.py").write_text(f"CONTACTS = {contacts}\n")
        text = "from town_settings import CONTACTS" + SOURCE.replace("0.4", "CONTACTS")
        (folder / "m.py").write_text(text)
        return float(load_model(str(folder / "m.py")).params["beta"])

    assert [contacts_in("city", 5), contacts_in("village", 1), contacts_in("village", 2)] == [
        5,
        1,
        2,
    ]
    own = ModuleType("town_settings")
    own.__spec__, own.CONTACTS = sys.modules["town_settings"].__spec__, 9
    monkeypatch.setitem(sys.modules, "town_settings", own)
    assert contacts_in("city", 5) == 5
    assert sys.modules["town_settings"] is own
