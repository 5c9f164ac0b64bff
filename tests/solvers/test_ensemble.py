import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiles import compilations
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from studies import BOARDING_SCHOOL, decay

import epijax as ej
from epijax.solvers.ensemble import block_size
from epijax.solvers.solve import RTOL

TS = np.array([0.0, 1.0, 5.0])


def last(run):
    return run["I"][-1]


def test_every_member_meets_the_tolerance_at_its_own_scale():
    rng = np.random.default_rng(0)
    beta, size = rng.uniform(0.1, 3, 70), 10 ** rng.uniform(-1, 8, 70)
    initial = {"S": size, "I": 1e-4 * size}
    runs = ej.ensemble(
        ej.catalog.sir, [0, 10, 60], params={"beta": beta, "gamma": 0.3}, initial=initial
    )
    for member in range(0, 70, 3):

        def f(t, y, b=beta[member]):
            return [-b * y[0] * y[1] / 1.0001, (b * y[0] / 1.0001 - 0.3) * y[1]]

        exact = solve_ivp(f, (0, 60), [1, 1e-4], "DOP853", [0, 10, 60], rtol=1e-12, atol=1e-30).y
        assert_allclose(runs["I"][member], size[member] * exact[1], rtol=2e-6)
        assert_allclose(
            runs.incidence("infection")[member], -size[member] * np.diff(exact[0]), rtol=2e-6
        )
    assert runs.to_frame().shape == (210, 3)


def test_a_failed_or_stiff_member_is_flagged_and_spoils_no_other():
    @ej.model(compartments=("I", "R"), infected=(), params={"k": 1.0}, initial={"I": 1})
    def exchange(t, y, p):
        return {
            "out": ej.flow("I", "R", p.k * y.I),
            "back": ej.flow("R", "I", jnp.sqrt(p.k) ** 2 * y.R),
        }

    k = np.linspace(0.1, 1, 300)
    k[[3, 200]] = -1, 1e9
    with pytest.warns(ej.EpijaxWarning, match="2 of 300 members failed.*3, 200.*implicit"):
        runs = ej.ensemble(exchange, TS, params={"k": k})
    assert runs.status[[3, 200]].tolist() == [2, 1]
    assert np.isnan(runs["I"][[3, 200], -1]).all()
    assert_allclose(
        runs["I"][runs.ok, -1], (1 + np.exp(-10 * np.delete(k, [3, 200]))) / 2, rtol=1e-6
    )
    traced = jax.jit(lambda k: ej.ensemble(exchange, TS, params={"k": k}, reduce=last))(k)
    assert_allclose(traced, runs["I"][:, -1], rtol=1e-6)
    assert_allclose(
        ej.ensemble(exchange, TS, params={"k": k[200:202]}, solver="implicit")["I"][0, -1],
        0.5,
        rtol=RTOL,
    )


def test_a_reduction_streams_and_new_values_do_not_recompile():
    def kept(run):
        return {"total": run.incidence("recovery").sum(), "last": last(run)}

    rates = np.linspace(0.1, 1, 9001)
    with compilations() as compiled:
        found = ej.ensemble(decay, TS, params={"rate": rates}, reduce=kept)
    assert "jit(map_rows)" in compiled
    assert_allclose(found["last"], 1000 * np.exp(-5 * rates), rtol=1e-6)
    assert_allclose(found["total"] + found["last"], 1000)
    with compilations() as compiled:
        ej.ensemble(decay, TS + 1, params={"rate": np.tile(rates, 2)}, reduce=kept)
    assert "jit(map_rows)" not in compiled


def test_schedules_and_pulses_are_shared():
    options = {
        "params": {"rate": ej.steps([2], [0.1, 0.3])},
        "pulses": ej.pulse(3, "I", "R", fraction=0.5),
    }
    found = ej.ensemble(decay, TS, initial={"I": [1, 2, 3]}, reduce=last, **options)
    assert_allclose(found, np.array([1, 2, 3]) * np.exp(-1.1) / 2, rtol=1e-6)


def test_gradient():
    rates = jnp.array([0.1, 0.2, 0.4])
    slope = jax.grad(lambda r: ej.ensemble(decay, TS, params={"rate": r}, reduce=last).sum())(rates)
    assert_allclose(slope, -5000 * np.exp(-5 * rates), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"beta": [1, 2], "gamma": [1, 2, 3]}}, "one length"),
        ({"params": {"beta": 1}}, "none has"),
        ({"params": {"betta": [1, 2]}}, "Did you mean 'beta'"),
        ({"initial": {"I": [1, -2]}}, "negative"),
        ({"params": {"beta": np.ones(30_000_000)}}, "Pass `reduce`"),
        ({"params": {"beta": [1, 2]}, "reduce": lambda run: run["X"]}, "Unknown compartment"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.ensemble(ej.catalog.sir, TS, **options)


def test_blocks_are_wider_on_an_accelerator():
    assert block_size(4, "gpu") >= 100 * block_size(4, "cpu") > 100
    assert block_size(10**7, "cpu") == 1


def _calls():
    sir, study = ej.catalog.sir, ej.read_study(BOARDING_SCHOOL)
    return {
        "solve": lambda x: last(ej.simulate(sir, TS, params={"beta": x})),
        "r0": lambda x: ej.r0(ej.catalog.seir, params={"beta": x}),
        "ensemble": lambda x: ej.ensemble(sir, TS, params={"beta": x * jnp.ones(9)})["I"],
        "density": jax.value_and_grad(
            lambda x: study.log_density({"beta": x, "gamma": 0.5, "overdispersion": 0.1})
        ),
    }


@pytest.mark.parametrize("name", ["solve", "r0", "ensemble", "density"])
def test_lowers_for_cuda_without_a_host_callback(name):
    lowered = jax.jit(_calls()[name]).trace(1.7).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()


ON_THREE_DEVICES = """
import jax, numpy as np, epijax as ej
from epijax.support import batches
from epijax.inference.methods import chains
from studies import COUNTS, arrivals_study, decay

used, map_rows = set(), batches.map_rows
def spy(*args):
    result = map_rows(*args)
    used.update(jax.tree.leaves(result)[0].devices())
    return result
spy.compile_ahead, batches.map_rows = map_rows.compile_ahead, spy
rates = np.linspace(0.1, 1, 20_000)
found = ej.ensemble(decay, [0, 5], params={"rate": rates}, reduce=lambda run: run["I"][-1])
np.testing.assert_allclose(found, 1000 * np.exp(-5 * rates), rtol=1e-6)
assert len(used) == 3, used

from epijax.inference.methods import sample
runs, start = [], sample.start_chains
sample.start_chains = lambda *args: runs.append(start(*args)) or runs[0]
posterior = ej.sample(arrivals_study(), chains=3, progress=False)
assert len({device for state in runs[0].states for device in state.z.devices()}) == 3
assert abs(posterior["rate"].mean() - (2 + COUNTS.sum()) / 21.5) < 0.06
"""


@pytest.mark.long
def test_members_and_chains_spread_over_several_devices():
    settings = {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", ON_THREE_DEVICES],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
