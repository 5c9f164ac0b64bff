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
from epijax.core.rules import Rules

sweep = functools.partial(ej.sweep, progress=False)


def inverse(x):
    return 1 / x


def values_in(folder):
    return {file.suffix: unpack(file.read_bytes())[1].value for file in folder.iterdir()}


def test_a_folder_from_the_first_release_is_reused_with_one_warning(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "saved", tmp_path / "out")
    sir, seir = ej.catalog.sir, ej.catalog.seir
    cases = {"sir": {"model": sir}, "slow": {"model": seir, "params": {"gamma": 0.05}}}
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with pytest.warns(
        ej.EpijaxWarning, match="0.1.0.*'sir', 'slow'.*upgrading.*new folder"
    ) as said:
        done = sweep(ej.r0, cases, folder=folder)
    assert done.warnings == tuple(str(warning.message) for warning in said)
    assert (done.reused, len(said)) == (("sir", "slow"), 1)
    assert done["sir"] == pytest.approx(sir.params["beta"] / sir.params["gamma"])
    assert done["slow"] == pytest.approx(seir.params["beta"] / 0.05)
    assert before == {file: file.read_bytes() for file in folder.iterdir()}


def test_only_a_case_that_reaches_epijax_warns_of_its_version(tmp_path, monkeypatch):
    def by_global():
        return ej.r0

    def by_import():
        import epijax  # noqa: F401

    def by_neighbour():
        import neighbour_with_epijax  # noqa: F401

    def ignore(x):
        return 1

    (tmp_path / "neighbour_with_epijax.py").write_text("from epijax import r0")
    monkeypatch.syspath_prepend(tmp_path)
    shared = [ej.catalog.sir]
    given = {"plain": inverse, "a": shared, "b": shared}
    given |= {"global": by_global, "import": by_import, "neighbour": by_neighbour}
    cases = {name: {"x": x} for name, x in given.items()}
    sweep(ignore, cases, folder=tmp_path)
    assert sweep(ignore, cases, folder=tmp_path).warnings == ()
    monkeypatch.setattr(ej, "__version__", "9.0")
    with pytest.warns(ej.EpijaxWarning, match=r"9.0: 'a', 'b', 'global', 'import', 'neighbour'\."):
        assert sweep(ignore, cases, folder=tmp_path).reused == tuple(cases)
    assert sweep(ignore, {"plain": cases["plain"]}, folder=tmp_path).warnings == ()


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("from swept_folder.rates import X", {"swept_folder/rates.py": "X = {}"}),
        ("from .rates import X", {"swept/__init__.py": "", "swept/rates.py": "X = {}"}),
        ("import swept_a", {"swept_a.py": "from swept_b import X", "swept_b.py": "X = {}"}),
    ],
    ids=["a folder with no __init__", "relative", "through another file"],
)
def test_an_edit_behind_an_import_inside_the_function_counts(line, files, tmp_path, monkeypatch):
    space = {"__package__": "swept"}
    exec(f"def function(): {line}", space)
    digests = []
    for value in (1, 2, 1):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text.format(value))
        monkeypatch.syspath_prepend(tmp_path)
        digests.append(Digests()(space["function"]))
    assert digests[0] == digests[2] != digests[1]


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
        "rules": Rules({}, lambda values, given: {}, (), lambda t, values: {}, {}, (), ()),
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


def test_a_result_from_a_file_that_changed_meanwhile_is_not_reused(tmp_path):
    def number(path, then=None):
        found = int(path.read_text())
        if then:
            path.write_text(then)
        return found

    edited, other = tmp_path / "edited.txt", tmp_path / "other.txt"
    edited.write_text("1")
    other.write_text("7")
    cases = {
        "before": {"path": edited},
        "editor": {"path": edited, "then": "22"},
        "after": {"path": edited},
        "rewritten alike": {"path": other, "then": "7"},
    }
    with pytest.warns(ej.EpijaxWarning, match="edited.txt changed while the sweep ran"):
        done = sweep(number, cases, folder=tmp_path / "out")
    assert [text.split(":")[0] for text in done.warnings] == ["editor", "after"]
    edited.write_text("1")
    del cases["editor"]
    done = sweep(number, cases, folder=tmp_path / "out")
    assert (done["after"], done.reused) == (1, ("before", "rewritten alike"))
