"""Every result prints, exports and plots in the same way, and keeps its pinned members and keys."""

import csv
import importlib
import json
import pkgutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from interface import described, pinned, still_binds
from results import DAYS, MAKERS, SIR, TREATED, example

import epijax as ej
from epijax.support.display import Result, blocks_of
from epijax.support.errors import WarningText

PINNED = pinned()["results"]
REFERENCE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
COMMON = {"to_dict", "to_frame", "to_csv", "plot", "warnings"}
each_kind = pytest.mark.parametrize("kind", MAKERS)


def test_every_kind_of_result_has_an_example():
    def descendants(kind):
        return {child for one in kind.__subclasses__() for child in (one, *descendants(one))}

    for module in pkgutil.walk_packages(ej.__path__, "epijax."):
        if module.name != "epijax.__main__":
            importlib.import_module(module.name)
    leaves = {kind.__name__ for kind in descendants(Result) if not kind.__subclasses__()}
    # These are only ever printed by a command.
    assert leaves - {"Listing", "Several", "Paper"} == set(MAKERS) == set(PINNED)


@each_kind
def test_members_and_keys_are_pinned_and_in_the_reference(kind):
    then, now = PINNED[kind], described(example(kind))
    assert now["members"] == then["members"]
    assert all(still_binds(old, now["methods"][name]) for name, old in then["methods"].items())
    assert set(then["json"].split()) <= set(now["json"].split())
    (row,) = [line for line in REFERENCE.splitlines() if f"`{kind}`" in line.partition(" | ")[0]]
    assert [n for n in set(now["members"].split()) - COMMON if f"`{n}" not in row] == []


@each_kind
def test_what_prints_as_a_warning_is_one_in_python_and_in_json(kind):
    result = example(kind)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    printed = [block for block in blocks_of(result) if isinstance(block, WarningText)]
    assert printed == list(getattr(result, "warnings", ())) == document.get("warnings", [])
    assert ("warnings" in document) == hasattr(result, "warnings")
    assert str(result).count("Warning: ") == len(printed)


@each_kind
def test_tables_reach_csv_whole_and_figures_are_labelled(kind, tmp_path):
    result = example(kind)
    assert hasattr(result, "to_frame") == hasattr(result, "to_csv")
    if hasattr(result, "to_frame"):
        frame = result.to_frame()
        result.to_csv(tmp_path / "table.csv")
        with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as stream:
            header, *rows = csv.reader(stream)
        assert header == [*filter(None, frame.index.names), *frame.columns]
        for name in frame.select_dtypes(float):
            written = [float(row[header.index(name)] or "nan") for row in rows]
            np.testing.assert_array_equal(written, frame[name])
    if hasattr(result, "plot") and kind != "Model":
        canvas = plt.figure()
        result.plot(canvas.add_subplot())
        assert all(panel.get_xlabel() or panel.get_ylabel() for panel in canvas.axes)
        assert plt.get_fignums() == [canvas.number]


def test_sensitivities_of_states_are_one_row_each():
    rest = ej.sensitivities(TREATED, example("Equilibrium"))
    frame = rest.to_frame().set_index(["compartment", "parameter"])
    assert frame.loc[("I", "c"), "derivative"] == rest.derivatives["c"]["I"]
    run = ej.sensitivities(SIR, DAYS)
    frame = run.to_frame().set_index(["t", "compartment", "parameter"])
    assert frame.loc[(6.0, "R", "gamma"), "elasticity"] == run.elasticities["gamma"]["R"][6]


def test_a_warning_points_at_the_users_line():
    with pytest.warns(ej.EpijaxWarning, match="negative|backwards") as caught:
        run = ej.simulate(SIR, DAYS, params={"gamma": -0.1})
    assert [warning.filename for warning in caught] == [__file__]
    assert run.warnings == (str(caught[0].message),)


def test_progress_is_hidden_throughout_a_call(capsys):
    ej.prove(ej.catalog.sis, vary={"beta": (0.1, 0.5)}, progress=False)
    assert capsys.readouterr().err == ""
    ej.bifurcation(ej.catalog.sis, "beta", (0.1, 0.5))
    assert "Equilibria" in capsys.readouterr().err
