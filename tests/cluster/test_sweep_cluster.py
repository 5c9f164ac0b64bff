"""Sweeps on real worker processes."""

import _thread
import functools
import importlib
import os
import runpy
import signal
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import jax
import numpy as np
import psutil
import pytest
from clusters import cluster_in

import epijax as ej
from epijax.cli.output import warnings_in_results
from epijax.core.model import system_of

sweep = functools.partial(ej.sweep, progress=False)

MODELS = """
import functools, jax, epijax as ej
@functools.cache
def double():
    return 2
@ej.model(compartments=("I", "R"), infected=("I",), params={"rate": 0.1})
def decay(t, y, p):
    return {"recovery": ej.flow("I", "R", double() * p.rate * y.I)}
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its one worker has already started JAX, in float32 and without our flag."""
    env = {k: v for k, v in os.environ.items() if k not in ("JAX_ENABLE_X64", "XLA_FLAGS")}
    with cluster_in(tmp_path_factory.mktemp("workers")) as cluster:
        cluster.add_worker("import jax; assert jax.numpy.zeros(()).dtype == 'float32'", env)
        yield cluster


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_results_are_those_of_this_process_and_share_its_folder(cluster, tmp_path):
    def settings(x):
        print("stray output")
        flag = "small_while_loop" in os.environ["XLA_FLAGS"]
        return {"third": jax.numpy.asarray(x) / 3, "flag": flag, "inverse": 1 / x}

    cases = {"一": {"x": 1.0}, "zero": {"x": 0.0}, "a/b": {"x": 2.0}}
    with pytest.warns(ej.EpijaxWarning, match="ZeroDivisionError"):
        there, here, again = (
            sweep(settings, cases, scheduler=cluster.address, folder=tmp_path),
            sweep(settings, cases),
            sweep(settings, cases, folder=tmp_path),
        )
    assert there.to_dict() == here.to_dict()
    assert there["一"] == {"third": 1 / 3, "flag": True, "inverse": 1}
    assert again.reused == ("一", "a/b")


@pytest.mark.parametrize("source", ["script", "module", "catalog"])
def test_a_model_travels_and_compiles_once(source, cluster, tmp_path, monkeypatch):
    file = tmp_path / "unseen_by_workers.py"
    file.write_text(MODELS)
    monkeypatch.syspath_prepend(tmp_path)
    model = {
        "script": lambda: runpy.run_path(str(file), run_name="__main__")["decay"],
        "module": lambda: importlib.import_module(file.stem).decay,
        "catalog": lambda: ej.catalog.sir,
    }[source]()
    file.unlink()

    @functools.partial(jax.jit, static_argnums=0)
    def field(system, x, params):
        # The time of tracing, which differs if there is another.
        return system.vector_field(0.0, x, params), time.time()

    def slope(model, size):
        return field(system_of(model), np.full(len(model.compartments), size), model.params)

    cases = [{"model": model, "size": size} for size in (1.0, 2.0, 3.0)]
    slopes, traces = zip(
        *sweep(slope, cases, scheduler=cluster.client).results.values(), strict=True
    )
    np.testing.assert_array_equal(slopes, [slope(**case)[0] for case in cases])
    assert len(set(traces)) == 1


def test_what_cannot_travel_is_named(cluster):
    with pytest.raises(ej.EpijaxError, match=r"Case 0 cannot be sent.*lock"):
        sweep(lambda x: 1, [{"x": threading.Lock()}], scheduler=cluster.client)


def test_a_crash_fails_only_its_case(cluster):
    with pytest.warns(ej.EpijaxWarning, match="ended with code 7"):
        done = sweep(lambda x: x or os._exit(7), [{"x": 0}, {"x": 1}], scheduler=cluster.client)
    assert done.results == {1: 1}


def test_a_killed_worker_loses_no_result(cluster, tmp_path):
    def square(x, victim, signals):
        if os.getppid() == victim and any(signals.glob("done-*")):
            (signals / f"stuck-{os.getpid()}").touch()
            time.sleep(600)
        while os.getppid() != victim and not (signals / "killed").exists():
            time.sleep(0.05)
        (signals / f"done-{x}").touch()
        return x * x, os.getppid()

    victim, out = cluster.add_worker(), tmp_path / "out"
    cases = [{"x": x, "victim": victim.pid, "signals": tmp_path} for x in range(12)]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sweep, square, cases, scheduler=cluster.address, folder=out)
        try:
            wait_until(lambda: any(tmp_path.glob("stuck-*")) and any(out.glob("[0-9]*.npz")))
            (child,) = psutil.Process(victim.pid).children()
        finally:
            victim.kill()
            (tmp_path / "killed").touch()
        values, workers = zip(*running.result().results.values(), strict=True)
    assert values == tuple(x * x for x in range(12))
    assert workers.count(victim.pid) == 1
    assert len(list(out.iterdir())) == 12
    wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)


def test_an_interrupt_stops_the_case_on_its_worker(cluster, tmp_path):
    def stuck(signals):
        (signals / str(os.getpid())).touch()
        time.sleep(600)

    def interrupt():
        wait_until(lambda: any(tmp_path.iterdir()))
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        sweep(stuck, [{"signals": tmp_path}] * 3, scheduler=cluster.client)
    (started,) = tmp_path.iterdir()
    wait_until(lambda: not psutil.pid_exists(int(started.name)))
    assert sweep(lambda: 1, [{}], scheduler=cluster.client)[0] == 1
    assert list(tmp_path.iterdir()) == [started]


def test_the_loss_of_the_last_worker_is_told_and_another_takes_over(cluster, tmp_path):
    def fatal(mark):
        if not mark.exists():
            mark.touch()
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(600)
        return 1

    # As a command runs it, with the warnings that results repeat switched off.
    with warnings.catch_warnings(record=True) as caught, warnings_in_results(as_json=False):
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(
                sweep, fatal, [{"mark": tmp_path / "mark"}], scheduler=cluster.address
            )
            try:
                wait_until(lambda: caught)
            finally:
                cluster.add_worker()
        assert running.result()[0] == 1
    assert [str(warning.message)[:23] for warning in caught] == ["The last worker is gone"]


def test_cases_that_wait_for_a_first_worker_end_with_their_scheduler(tmp_path):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        warnings.catch_warnings(record=True, action="always", category=ej.EpijaxWarning) as caught,
        ThreadPoolExecutor(1) as pool,
    ):
        with cluster_in(tmp_path) as empty:
            running = pool.submit(sweep, abs, [{}], scheduler=empty.address)
            wait_until(lambda: empty.client.cluster.scheduler.tasks or running.done())
        with pytest.raises(ej.EpijaxError, match="scheduler was lost"):
            running.result()
    assert "no workers yet" in str(caught[0].message)


def test_something_else_as_the_scheduler_is_refused():
    with pytest.raises(ej.EpijaxError, match="not a scheduler's address"):
        sweep(abs, [{}], scheduler=8786)
