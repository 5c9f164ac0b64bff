"""The campaign's oracle against closed forms, its verdicts, and a quick slice of it."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import epijax as ej

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT))

from experiments.campaign import checks, oracle, spec, tally, workers  # noqa: E402
from experiments.campaign.build import factor  # noqa: E402
from experiments.campaign.generator import generate  # noqa: E402
from experiments.campaign.oracle.clock import pieces  # noqa: E402
from experiments.campaign.seasons import BRIEF, SEASONS  # noqa: E402
from experiments.campaign.spec import Flow, Forcing, Pulse, Spec  # noqa: E402
from experiments.campaign.trial import Trial  # noqa: E402

SLICE = range(43, 45)
BETA, GAMMA, MU, PERIOD = 0.6, 0.2, 0.001, 365.0
R0 = BETA / (GAMMA + MU)
seeds = st.integers(0, 10**6)


def sir(*forcings, pulses=(), **params):
    """SIR with births and deaths, in proportions. Each forcing multiplies transmission."""
    factors = (forcing.name for forcing in forcings)
    flows = (
        Flow("infection", "S", "I", ("*", "beta", "S", "I", *factors), is_infection=True),
        Flow("recovery", "I", "R", ("*", "gamma", "I")),
        Flow("birth", None, "S", "mu"),
        *(Flow(f"death_{name}", name, None, ("*", "mu", name)) for name in "SIR"),
    )
    rates = {"beta": BETA, "gamma": GAMMA, "mu": MU}
    return Spec(
        seed=0,
        compartments=("S", "I", "R"),
        strains=(("I",),),
        flows=flows,
        params=rates | params,
        dimensions=dict.fromkeys(rates, spec.RATE),
        initial={"S": np.array([0.99]), "I": np.array([0.01]), "R": np.zeros(1)},
        forcings=forcings,
        pulses=pulses,
    )


def test_oracle_has_the_closed_forms_of_sir():
    free, endemic = oracle.equilibria(sir())
    infected = MU * (R0 - 1) / BETA
    assert oracle.r0(sir()) == pytest.approx(R0, rel=1e-12)
    assert oracle.threshold(sir(), "gamma", 0.1, 1) == pytest.approx(BETA - MU, rel=1e-9)
    assert free == pytest.approx([1, 0, 0], abs=1e-12)
    assert endemic == pytest.approx([1 / R0, infected, GAMMA * infected / MU], rel=1e-10)
    true = [-MU, *np.roots([1, MU * R0, MU * (GAMMA + MU) * (R0 - 1)])]
    found = oracle.eigenvalues(sir(), endemic)
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(true), rel=1e-9)


def test_oracle_has_the_final_size_of_an_outbreak():
    run = oracle.simulate(sir(mu=0.0), np.array([0.0, 20, 400]))
    left = run.states[-1, 0]
    assert np.log(0.99 / left) == pytest.approx(BETA / GAMMA * (1 - left), rel=1e-8)
    assert run.incidence[:, 0].sum() == pytest.approx(0.99 - left, rel=1e-9)


def test_oracle_has_the_mean_susceptible_of_pulse_vaccination():
    """Shulgin, Stone and Agur (1998): infection invades if R0 times the mean of S is above 1."""
    model = sir(pulses=(Pulse("campaign", "S", "R", "p", "start"),), T=PERIOD, p=0.6, start=0.0)
    grown = np.expm1(MU * PERIOD)
    mean = 1 - 0.6 * grown / (MU * PERIOD * (0.6 + grown))
    assert oracle.r0(model) == pytest.approx(R0 * mean, rel=1e-8)
    assert oracle.disease_free(model)[0] == pytest.approx(grown / (0.6 + grown), rel=1e-9)


def test_oracle_counts_a_pulse_of_treatment_as_a_transfer():
    model = sir(pulses=(Pulse("screening", "I", "R", "p", "start"),), T=30.0, p=0.9, start=4.0)
    assert oracle.r0(model) == pytest.approx(BETA / (GAMMA + MU - np.log(0.1) / 30), rel=1e-8)


@pytest.mark.parametrize("shape", sorted({*BRIEF, *SEASONS} - {"steps", "steps called"}))
def test_oracle_has_the_season_that_is_written_for_epijax(shape):
    """With one infected compartment, the periodic R0 is that of the mean transmission."""
    forcing = Forcing("season", shape, 0.5, 4.0, "start", "width", (0.2, 1.0, 0.0, 0.7))
    model, mean = sir(forcing, T=PERIOD, start=100.0, width=1.0), 0.0
    for piece in pieces(model, 0.0, PERIOD):
        t = 0.3 * piece.start + 0.7 * piece.end
        written = float(factor(forcing, t, model.params))
        assert piece.forcing(t - piece.start)[0] == pytest.approx(written, rel=1e-12)
        mean += quad(piece.factors[0], 0.0, piece.end - piece.start)[0] / PERIOD
    shares = {"cosine": 1 / 2, "half wave": 1 / np.pi, "rectified sine": 2 / np.pi}
    shares |= {"table": 0.475, "interpolated": 0.475, "spike": np.sqrt(np.pi) / PERIOD}
    assert mean == pytest.approx(0.5 + 3.5 * shares.get(shape, 1 / PERIOD), rel=1e-5)
    assert oracle.r0(model) == pytest.approx(R0 * mean, rel=1e-7)


@settings(max_examples=4)
@given(seeds)
def test_at_the_periodic_threshold_a_faint_infection_neither_grows_nor_fades(seed):
    """A plain run shares neither the linearisation nor the Magnus method with R0."""
    model = generate(seed, forced=True)
    model = model.with_params(beta=model.params["beta"] / oracle.r0(model))
    free, infected = oracle.disease_free(model), oracle.Equations(model).infected
    lap, faint = np.array([0.0, model.period]), 1e-60 * model.size
    ends = [
        oracle.simulate(model, lap, free + faint * e).states[-1]
        for e in np.diag(infected)[infected]
    ]
    monodromy = np.array(ends)[:, infected] / faint
    assert np.abs(np.linalg.eigvals(monodromy)).max() == pytest.approx(1, rel=1e-4)
    assert ends[0] == pytest.approx(free, abs=1e-8 * model.size)


@settings(max_examples=6)
@given(seeds)
def test_oracle_does_not_depend_on_how_a_model_is_written(seed):
    model, rng = generate(seed), np.random.default_rng(seed)
    other = spec.split(spec.reordered(spec.in_units(model, 24.0, 1e3), rng), rng)
    delay = rng.uniform(*spec.delays(other)) if model.period else 0.0
    other, ts = spec.delayed(other, delay), np.array([0.0, 0.377 * model.horizon])
    assert oracle.r0(other) == pytest.approx(oracle.r0(model), rel=1e-7)
    order = [other.compartments.index(name) for name in model.compartments]
    end = oracle.simulate(other, delay + 24 * ts).states[-1].reshape(-1, model.strata)[order]
    true = oracle.simulate(model, ts).states[-1]
    assert end.ravel() / 1e3 == pytest.approx(true, rel=1e-6, abs=1e-12 * model.size)


def test_generator_and_oracle_need_neither_jax_nor_epijax():
    code = (
        "import sys; sys.modules.update(jax=None, epijax=None)\n"
        "from experiments.campaign.generator import generate; print(generate(7))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert printed == f"{generate(7)}\n"


def warned(value):
    warnings.warn("a warning", ej.EpijaxWarning, stacklevel=1)
    return value


def refusal():
    raise ej.AnalysisError("no R0")


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        (lambda: R0, "right"),
        (lambda: R0 * 1.0001, "silently wrong"),
        (lambda: np.nan, "silently wrong"),
        (lambda: warned(R0), "warned"),
        (lambda: warned(2 * R0), "warned"),
        (refusal, "refused"),
        (lambda: [][0], "crashed"),
    ],
)
def test_verdicts(monkeypatch, answer, verdict):
    monkeypatch.setattr(ej, "r0", lambda model: answer())
    assert Trial(sir()).judge(checks.check_r0)[0] == verdict


def test_a_failure_of_the_oracle_is_never_right(monkeypatch):
    monkeypatch.setattr(ej, "r0", lambda model: R0)
    immortal = replace(sir(), flows=sir().flows[:1])
    assert Trial(immortal).judge(checks.check_r0)[0] == "oracle failed"


def test_a_model_that_runs_out_of_time_has_crashed():
    (record,) = workers.records([0], processes=1, patience=0)
    assert (record["seed"], record["verdict"]) == (0, "crashed")


def test_another_file_is_not_taken_for_records(tmp_path):
    (path := tmp_path / "notes.txt").write_text("notes")
    with pytest.raises(ValueError, match="not a file of records"):
        tally.resume(path)
    assert path.read_text() == "notes"


def test_a_slice_is_right_and_resumes(tmp_path):
    done = {"seed": SLICE.stop, "verdict": "right", "kinds": [], "checks": {}, "reasons": {}}
    (out := tmp_path / "records.jsonl").write_text(json.dumps(done) + '\n{"seed": 3, "verd')
    arguments = [str(SLICE.start), str(SLICE.stop + 1), "--out", str(out), "--also"]
    command = [sys.executable, "-m", "experiments.campaign", *arguments]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    records = list(map(json.loads, out.read_text().splitlines()))
    assert run.returncode == 0, run.stdout + run.stderr
    assert [record["seed"] for record in records] == [SLICE.stop, *SLICE]
    assert [record["reasons"] for record in records] == [{}] * len(records)
    made = {name for record in records for name in record["checks"]}
    assert made >= {"simulate", "r0", "threshold", "equilibria", "units: r0", "phase: r0"}
    assert run.stdout.split()[-8:] == ["models", *[str(len(records))] * 2, *"00000"]
