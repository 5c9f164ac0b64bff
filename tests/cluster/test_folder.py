"""A sweep's folder loses no result, whichever version wrote it."""

import functools
import inspect
import shutil
from pathlib import Path

import pytest
from disks import full_disk

import epijax as ej
from epijax.cluster.identity import Digests
from epijax.cluster.outcomes import unpack

sweep = functools.partial(ej.sweep, progress=False)


def inverse(x):
    return 1 / x


def values_in(folder):
    return {file.suffix: unpack(file.read_bytes())[1].value for file in folder.iterdir()}


def test_a_folder_from_the_first_release_is_reused(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parent / "saved", tmp_path / "out")
    sir, seir = ej.catalog.sir, ej.catalog.seir
    cases = {"sir": {"model": sir}, "slow": {"model": seir, "params": {"gamma": 0.05}}}
    monkeypatch.setattr(ej, "__version__", "0.1.0")
    done = sweep(ej.r0, cases, folder=folder)
    assert done.reused == ("sir", "slow")
    assert done["sir"] == pytest.approx(sir.params["beta"] / sir.params["gamma"])
    assert done["slow"] == pytest.approx(seir.params["beta"] / 0.05)
    monkeypatch.setattr(ej, "__version__", "0.2.0")
    assert sweep(ej.r0, {"sir": cases["sir"]}, folder=folder).reused == ()


def test_every_argument_of_a_model_counts_in_its_digest():
    def flows(t, y, p):
        return {"loss": ej.flow("I", "R", y.I)}

    given = {"function": flows, "compartments": ("I", "R"), "infected": ("I",), "params": {}}
    given |= {"initial": {}, "period": None, "strata": None, "stiff": False, "name": "m"}
    others = {
        "function": lambda t, y, p: {"loss": ej.flow("I", "R", 2 * y.I)},
        "compartments": ("R", "I"),
        "infected": (),
        "params": {"k": 1},
        "initial": {"I": 1},
        "period": 7,
        "strata": {"age": ("young", "old")},
        "stiff": True,
        "name": "n",
        "net_flows": True,
    }
    assert others.keys() == inspect.signature(ej.Model).parameters.keys()
    models = [ej.Model(**given | {key: value}) for key, value in others.items()]
    assert len({Digests()(model) for model in (ej.Model(**given), *models)}) == len(others) + 1


def test_a_superseded_result_is_set_aside_and_outlasts_failures(tmp_path):
    sweep(inverse, [{"x": 2}], folder=tmp_path)
    for _ in range(2):
        with pytest.warns(ej.EpijaxWarning, match="ZeroDivisionError"):
            sweep(inverse, [{"x": 0}], folder=tmp_path)
    sweep(inverse, [{"x": 4}], folder=tmp_path)
    assert values_in(tmp_path) == {".npz": 0.25, ".outdated": 0.5}


def test_a_full_disk_or_a_read_only_result_ends_the_sweep_and_loses_nothing(tmp_path):
    sweep(inverse, [{"x": 2}], folder=tmp_path)
    with pytest.raises(ej.EpijaxError, match="Make room"), full_disk():
        sweep(inverse, [{"x": 4}], folder=tmp_path)
    next(tmp_path.iterdir()).chmod(0o444)
    with pytest.raises(ej.EpijaxError, match="read-only"):
        sweep(inverse, [{"x": 4}], folder=tmp_path)
    assert values_in(tmp_path) == {".npz": 0.5}
    assert sweep(inverse, [{"x": 2}], folder=tmp_path).reused == (0,)
