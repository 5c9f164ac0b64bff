"""Sweeps in this process: what comes back, what is kept, and when it is reused."""

import functools
import importlib
import json
import runpy
import subprocess
import sys
import threading
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epijax as ej
from epijax.cluster.identity import Digests

sweep = functools.partial(ej.sweep, progress=False)


def echo(x):
    return x


def ratio(a, b=1):
    return {"ratio": a / b}


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.dictionaries(st.sampled_from(["dict", "array", "tuple", 1, (1, 2)]), inner, max_size=3)
    ),
    max_leaves=8,
)


@given(PLAIN)
def test_plain_data_come_back_unchanged(value):
    assert repr(sweep(echo, [{"x": value}])[0]) == repr(value)


@given(PLAIN, PLAIN)
def test_digests_agree_just_when_values_do(first, second):
    assert (Digests()(first) == Digests()(second)) == (repr(first) == repr(second))


def test_arrays_keep_their_type_and_files_hold_no_pickle(tmp_path):
    arrays = [
        np.eye(2, dtype="f4"),
        np.array(["北京"]),
        np.array(["2020-03-01"], "M8[D]"),
        np.int8(3),
    ]
    for reused in ((), (0,)):
        done = sweep(echo, [{"x": arrays}], folder=tmp_path)
        assert done.reused == reused
        for got, sent in zip(done[0], arrays, strict=True):
            np.testing.assert_array_equal(got, sent, strict=True)
    (file,) = tmp_path.iterdir()
    with np.load(file, allow_pickle=False) as stored:
        assert json.loads(stored["header"].tobytes())["name"] == 0


@pytest.mark.parametrize(
    "value",
    [pd.Series([1]), np.ma.array([1], mask=True), np.array([None]), np.ones(1, jnp.bfloat16)],
)
def test_a_result_that_would_lose_something_fails(value):
    with pytest.warns(ej.EpijaxWarning, match="not plain data"):
        assert sweep(echo, [{"x": value}]).results == {}


def test_failures_and_warnings_are_recorded():
    def root(x):
        if x == 4:
            warnings.warn("four is doubtful", stacklevel=1)
        return {"root": x**0.5 / x}

    with pytest.warns(ej.EpijaxWarning) as caught:
        done = sweep(root, {"a": {"x": 1}, "b": {"x": 0}, "c": {"x": 4}})
    assert [str(w.message)[:13] for w in caught] == ["1 of 3 failed", "Warning 1 of "]
    assert done.to_frame()["root"].to_dict() == {"a": 1, "c": 0.5}
    assert done.to_dict()["warnings"] == ["c: four is doubtful"]
    assert "ZeroDivisionError" in repr(done)
    with pytest.raises(ej.EpijaxError, match="in root, line"):
        done["b"]


def test_a_rerun_skips_the_finished_and_retries_the_failed(tmp_path):
    def needs(folder, name):
        return (folder / name).read_text()

    cases = {name: {"folder": tmp_path, "name": name} for name in "ab"}
    (tmp_path / "a").write_text("first")
    with pytest.warns(ej.EpijaxWarning, match="FileNotFoundError"):
        sweep(needs, cases, folder=tmp_path / "out")
    (tmp_path / "a").unlink()
    (tmp_path / "b").write_text("second")
    done = sweep(needs, cases, folder=tmp_path / "out")
    assert (done.results, done.reused) == ({"a": "first", "b": "second"}, ("a",))


def test_an_interrupt_keeps_what_arrived_and_a_damaged_file_is_redone(tmp_path):
    def stop(x):
        if x < 0:
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt):
        sweep(stop, [{"x": 1}, {"x": 2}, {"x": -1}], folder=tmp_path)
    damaged = next(tmp_path.glob("1-*"))
    damaged.write_bytes(damaged.read_bytes()[:50])
    done = sweep(stop, [{"x": 1}, {"x": 2}, {"x": 3}], folder=tmp_path)
    assert (done.results, done.reused) == ({0: 1, 1: 2, 2: 3}, (0,))


def test_any_text_is_a_name(tmp_path):
    names = ["a/b", "a_b", "../up", "北京", "Case", "case", "", "CON", "长" * 300, "1", 1]
    cases = {name: {"x": i} for i, name in enumerate(names)}
    sweep(echo, cases, folder=tmp_path / "out")
    done = sweep(echo, cases, folder=tmp_path / "out")
    assert [done[name] for name in done.reused] == list(range(len(names)))
    assert len({file.name.casefold() for file in (tmp_path / "out").iterdir()}) == len(names)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_changed_arguments_and_files_are_redone(tmp_path):
    data, out = tmp_path / "data.txt", tmp_path / "out"
    data.write_text("1")
    long = np.zeros(5000)
    cases = {"same": {"x": 1}, "array": {"x": long}, "file": {"x": str(data)}, "type": {"x": 1}}
    sweep(echo, cases, folder=out)
    data.write_text("2")
    long[2500] = 1
    assert sweep(echo, cases | {"type": {"x": 1.0}}, folder=out).reused == ("same",)


SCRIPT = """
import functools, jax, pandas as pd, epijax as ej
SCALE = 2
TABLE = pd.DataFrame({"place": ["a", "b"], "size": [5, 6]})
@ej.model(compartments=("I", "R"), infected=("I",), params={"rate": 0.1})
def decay(t, y, p):
    return {"recovery": ej.flow("I", "R", p.rate * y.I)}
@jax.jit
def compiled(x):
    return x + 10
@functools.cache
def helper(n):
    return helper(n - 1) + 20 if n else 0
class Box:
    def size(self):
        return 30
def make(offset):
    def function(x, power=3):
        return [SCALE, TABLE, decay, compiled, helper, Box, offset, x in {"u", "v", "w"}]
    return function
function = make(40)
"""


def digest_of(source, tmp_path):
    (tmp_path / "script.py").write_text(source)
    digests = Digests()
    result = digests(runpy.run_path(str(tmp_path / "script.py"))["function"])
    assert not digests.opaque
    return result


@pytest.mark.parametrize(
    "edit",
    [
        "= 2|= 3",
        "5, 6|5, 7",
        "0.1|0.2",
        "* y.I|* y.R",
        "+ 10|- 10",
        "20|21",
        "30|31",
        "40|41",
        "=3|=4",
    ],
)
def test_any_edit_that_a_function_reaches_changes_its_digest(edit, tmp_path):
    assert digest_of(SCRIPT.replace(*edit.split("|")), tmp_path) != digest_of(SCRIPT, tmp_path)


def test_a_digest_survives_comments_and_a_new_process(tmp_path):
    report = "from epijax.cluster.identity import Digests; print(Digests()(function))"
    (tmp_path / "other.py").write_text(f"# A comment.\n{SCRIPT}\n{report}")
    printed = subprocess.check_output([sys.executable, tmp_path / "other.py"], text=True)
    assert printed.strip() == digest_of(SCRIPT, tmp_path)


def test_an_import_inside_the_function_counts(tmp_path, monkeypatch):
    def function():
        import neighbour_of_a_sweep  # noqa: F401

    monkeypatch.syspath_prepend(tmp_path)
    digests = set()
    for text in ("X = 1", "X = 2"):
        (tmp_path / "neighbour_of_a_sweep.py").write_text(text)
        digests.add(Digests()(function))
    assert len(digests) == 2


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Writes a file that can be imported until the test ends."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        importlib.invalidate_caches()

    yield write
    for name in [name for name in sys.modules if name.startswith("swept_")]:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("swept_bare/rates.py", "X = {}"),
        ("swept_lazy.py", "def __getattr__(name): return {{'X': {}}}.get(name)"),
        ("swept_meta.py", "class M(type): X = {}\nclass C(metaclass=M): pass\ndel M"),
    ],
    ids=["a folder with no __init__", "a module's __getattr__", "a metaclass"],
)
def test_an_edit_to_an_imported_module_counts(file, text, write_module):
    name, digests = file.removesuffix(".py").replace("/", "."), []
    for value in (1, 2, 1):
        write_module(file, text.format(value))
        sys.modules.pop(name, None)
        digests.append(Digests()(__import__(name)))
    assert digests[0] == digests[2] != digests[1]


def test_old_code_in_memory_does_not_pass_for_the_edited_file(write_module, tmp_path):
    def function():
        import swept_rates

        return swept_rates.X

    run = functools.partial(sweep, function, [{}], folder=tmp_path / "out")
    write_module("swept_rates.py", "X = 1")
    assert (run()[0], run().reused) == (1, (0,))
    write_module("swept_rates.py", "X = 2")
    with pytest.warns(ej.EpijaxWarning, match="swept_rates.py has changed since it was imported"):
        assert run()[0] == 1
    importlib.reload(sys.modules["swept_rates"])
    assert (run()[0], run().reused) == (2, (0,))


@pytest.mark.parametrize(
    "holding", [np.atleast_1d, pd.Series, lambda path: pd.DataFrame({"file": [path]})]
)
def test_a_path_counts_by_its_file_wherever_it_is_held(holding, tmp_path):
    digests = []
    for text in "121":
        (tmp_path / "data.txt").write_text(text)
        digests.append(Digests()(holding(str(tmp_path / "data.txt"))))
    assert digests[0] == digests[2] != digests[1]


@pytest.mark.parametrize(
    "function",
    [
        lambda: globals()["echo"](1),
        lambda: eval("1"),
        lambda: [importlib.import_module(name).pi for name in ["math"]],
    ],
)
def test_reuse_warns_if_a_name_is_looked_up_as_the_function_runs(function, tmp_path):
    sweep(function, [{}], folder=tmp_path)
    with pytest.warns(ej.EpijaxWarning, match="goes unnoticed"):
        assert sweep(function, [{}], folder=tmp_path).reused == (0,)


@pytest.mark.parametrize(
    ("shared", "change"),
    [
        (np.random.default_rng(0), lambda x: x.random()),
        (np.zeros(2), lambda x: x.fill(1)),
        ({"rates": [0.1]}, lambda x: x["rates"].append(0.2)),
    ],
)
def test_a_change_to_an_argument_that_cases_share_is_warned_of(shared, change):
    sweep(lambda x: 1, [{"x": shared}] * 3)
    with pytest.warns(ej.EpijaxWarning, match="changes its argument `x`") as said:
        sweep(change, [{"x": shared}] * 3)
    assert len(said) == 1


@pytest.mark.parametrize("thing", [threading.Lock(), np.frompyfunc(lambda x: x, 1, 1)])
def test_what_cannot_be_compared_is_never_skipped(thing, tmp_path):
    for _ in range(2):
        with pytest.warns(ej.EpijaxWarning, match="never skipped"):
            done = sweep(lambda thing: 1, [{"thing": thing}], folder=tmp_path)
        assert not done.reused


@pytest.mark.parametrize(
    ("function", "cases", "message"),
    [
        ("ratio", [], "Expected a function"),
        (ratio, {"a": [1, 2]}, "Case 'a' must be a dict"),
        (ratio, 3, "list or a dict"),
        (ratio, {0.5: {"a": 1}}, "name must be text"),
    ],
)
def test_mistakes(function, cases, message):
    with pytest.raises(ej.EpijaxError, match=message):
        sweep(function, cases)


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ej.EpijaxError, match=r"epijax\[cluster\]"):
        sweep(ratio, [{"a": 1}], scheduler="tcp://127.0.0.1:0")
