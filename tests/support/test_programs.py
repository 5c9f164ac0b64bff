"""Whole programs kept between commands: reused when nothing changed, and never stale."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from compiles import compilations

import epijax as ej
from epijax.catalog.loading import load_model
from epijax.support import cache, compiling, signatures
from epijax.support.devices import across_devices

MODEL = """
import numpy as np
import epijax as ej
from rates import boost
SHARE = 1.0
WEIGHTS = np.ones(3000)

@ej.model(compartments=("S", "I", "R"), infected=("I",), params={"beta": 0.6, "gamma": 0.2},
          initial={"S": 999, "I": 1})
def sir(t, y, p):
    weight = (y.S * WEIGHTS)[1500]
    return {"infection": ej.infection("S", "I", SHARE * boost(p.beta) * weight * y.I / sum(y)),
            "recovery": ej.flow("I", "R", p.gamma * y.I)}
"""
RATES = "def boost(beta):\n    return beta\n"


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Turns the cache on. Each call forgets what a process would, and loads the model again."""
    monkeypatch.setattr(cache, "_programs", tmp_path / "programs")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    runs = iter(range(100))

    def infections(model=MODEL, rates=RATES):
        (folder := tmp_path / str(next(runs))).mkdir()
        (folder / "model.py").write_text(model)
        (folder / "rates.py").write_text(rates)
        system = ej.core.model.system_of(load_model(f"{folder / 'model.py'}:sir"))
        rate = compiling.QuickJit(ej.core.system.System.vector_field, 1, 0)
        with compilations() as compiled:
            field = rate(system, 0.0, np.array([500.0, 500, 0]), system.default_params)
        return -float(field[0]) / 150, any("vector_field" in name for name in compiled)

    return infections


def test_an_edit_anywhere_is_compiled_afresh_and_a_comment_is_not(new_process):
    assert new_process() == (pytest.approx(1), True)
    assert new_process(MODEL + "# A comment.") == (pytest.approx(1), False)
    edits = {
        "SHARE * boost": ("2 * SHARE * boost", 2),
        "SHARE = 1.0": ("SHARE = 1.000000001", 1.000000001),
        "np.ones(3000)": ("np.ones(3000); WEIGHTS[1500] = 4", 4),
    }
    for old, (new, factor) in edits.items():
        assert new_process(MODEL.replace(old, new)) == (pytest.approx(factor, 1e-13), True)
    assert new_process(rates=RATES.replace("return", "return 3 *")) == (pytest.approx(3), True)
    assert new_process() == (pytest.approx(1), False)


@pytest.mark.parametrize(
    "weigh", ["jax.jit(lambda s: s * WEIGHTS)(y.S)", "y.S * jnp.array(WEIGHTS)"]
)
def test_a_large_array_counts_however_it_is_reached(new_process, weigh):
    model = "import jax, jax.numpy as jnp" + MODEL.replace("y.S * WEIGHTS", weigh)
    edited = model.replace("np.ones(3000)", "np.ones(3000); WEIGHTS[1500] = 4")
    assert [new_process(text)[0] for text in (model, edited, model)] == pytest.approx([1, 4, 1])


def test_the_kind_of_a_pulse_counts(new_process):
    pulsed = MODEL.replace('"recovery"', '"jab": ej.pulse(3, "S", "R", count=0.5), "recovery"')
    compiled = [new_process(m)[1] for m in (pulsed, pulsed, pulsed.replace("count", "fraction"))]
    assert compiled == [True, False, True]


def test_another_jax_compiles_afresh(new_process, monkeypatch):
    new_process()
    monkeypatch.setattr(signatures, "_environment", signatures._environment.__wrapped__)
    assert new_process() == (pytest.approx(1), False)
    monkeypatch.setattr(jax, "__version__", "99.0")
    assert new_process() == (pytest.approx(1), True)


def test_a_derivative_rule_of_the_users_is_never_kept(new_process, tmp_path):
    rates = (
        "import jax\nboost = jax.custom_jvp(lambda beta: beta)\n"
        "boost.defjvp(lambda x, dx: (x[0], dx[0]))\n"
    )
    assert new_process(rates=rates) == (pytest.approx(1), True)
    assert not (tmp_path / "programs").exists()


def test_a_damaged_entry_is_replaced(new_process, tmp_path):
    new_process()
    (entry,) = (tmp_path / "programs").iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert new_process() == (pytest.approx(1), True)
    assert new_process() == (pytest.approx(1), False)


@pytest.mark.long
def test_the_command_gives_the_same_from_either_cache_and_follows_an_edit(tmp_path):
    (tmp_path / "model.py").write_text(MODEL.replace("(y.S * WEIGHTS)[1500]", "y.S"))
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    environment |= {"EPIJAX_CACHE": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def analyze(rates):
        (tmp_path / "rates.py").write_text(rates)
        command = [sys.executable, "-m", "epijax", "analyze", f"{tmp_path}/model.py:sir", "--json"]
        return json.loads(subprocess.check_output(command, env=environment))

    first = analyze(RATES)
    # JAX's own cache remains, and must not supply the code that is saved in their place.
    for entry in (kept := list((tmp_path / "cache" / "programs").iterdir())):
        entry.unlink()
    assert kept
    assert analyze(RATES) == analyze(RATES) == first
    assert set((tmp_path / "cache" / "programs").iterdir()) == set(kept)
    doubled = analyze(RATES.replace("return", "return 2 *"))
    assert (first["r0"], doubled["r0"]) == pytest.approx((3, 6))


def test_threads_do_not_compile_what_was_compiled_ahead():
    @compiling.quick_jit(0, level=None, one_core=lambda x: True)
    def running_total(x):
        return x.cumsum()

    def last(k, _):
        return np.asarray(running_total(np.full(3, k)))[-1]

    assert running_total.compile_ahead(np.ones(3)).shape == (3,)
    with compilations() as compiled, across_devices() as map_pieces:
        assert list(map_pieces(last, [1.0, 2.0])) == [3, 6]
    assert not compiled
