"""When and where a study's model starts, what acts on it, and in what unit, against SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from said import AHEAD, daily, evaluate, said, scipy_cases, scipy_sir, sir, stored
from studies import decay

import epijax as ej
from epijax.inference.studies.study import design_of

COUNTS = [3, 4, 6, 5, 8, 9, 7, 12, 11, 15, 13, 18]
EDGES = np.arange(13.0 + AHEAD)
BETA = '[estimate]\nbeta = "LogNormal(-1, 1)"\n'
CASES = '[[observe]]\nfile = "d.csv"\nincidence = "infection"\nlikelihood = "poisson"\n'


def cases():
    return ej.observe(daily(12, y=COUNTS), incidence="infection", likelihood="poisson")


@pytest.mark.parametrize("onset", [-9.4, 2.3])
def test_the_outbreak_may_begin_before_the_data_or_within_them(tmp_path, onset):
    study = said(tmp_path, f'onset = "Normal(-5, 5)"\n{BETA}{CASES}', d=daily(12, y=COUNTS))
    means, _ = evaluate(study, {"beta": 0.4, "onset": onset})
    assert_allclose(means["y"], scipy_cases(EDGES, lambda t: 0.4, onset=onset), rtol=1e-5)


def test_the_onset_has_a_gradient():
    observed = ej.observe(daily(2, y=[700, 600]), prevalence="I", likelihood="poisson")
    study = ej.Study(decay, estimate={}, onset="Normal(-3, 1)", observe=observed)
    slope = jax.jit(jax.grad(study.log_likelihood))({"onset": -3.0})["onset"]
    assert slope == pytest.approx(0.1 * (1300 - 1000 * np.exp([-0.3, -0.4]).sum()), rel=1e-4)


def test_a_free_population_and_starts_that_follow_from_parameters(tmp_path):
    text = f"""
    initial = {{ S = "N * gamma / beta", I = 10, R = "N - S - 10" }}
    {BETA}N = "LogNormal(10, 1)"
    {CASES}"""
    means, _ = evaluate(said(tmp_path, text, d=daily(12, y=COUNTS)), {"beta": 0.5, "N": 5e4})
    wanted = scipy_cases(EDGES, lambda t: 0.5, start=(2e4, 10, 3e4 - 10))
    assert_allclose(means["y"], wanted, rtol=1e-5)


def test_the_advice_on_estimating_the_largest_compartment_frees_the_total():
    with pytest.raises(ej.StudyError, match="move the prior of S to `initial`"):
        ej.Study(sir, estimate={"S": "LogNormal(10, 1)"}, observe=cases())
    with pytest.warns(ej.EpijaxWarning, match="cannot start above 9990"):
        ej.Study(sir, estimate={"S": "LogNormal(10, 1)"}, remainder="R", observe=cases())
    study = ej.Study(sir, estimate={}, initial={"S": "LogNormal(10, 1)"}, observe=cases())
    design = design_of(stored(study))
    _, initial = design.joint.model_inputs({"S": 20_000.0}, design.data)
    assert initial == pytest.approx({"S": 20_000, "I": 10, "R": 0})


@ej.model(
    compartments=("S", "I"), infected=("I",), params={"beta": 0.4}, initial={"S": 990, "I": 10}
)
def sis(t, y, p):
    return {
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / (y.S + y.I)),
        "recovery": ej.flow("I", "S", 0.2 * y.I),
    }


def test_a_start_at_equilibrium_takes_the_rates_before_an_intervention(tmp_path):
    text = """
    initial.equilibrium = true
    estimate.beta = { kind = "steps", times = [2024-01-03], values = ["LogNormal(-1, 1)", 0.3] }
    observe = { file = "d.csv", prevalence = "I", likelihood = "poisson" }
    """
    means, _ = evaluate(
        said(tmp_path, text, sis, d=daily(4, y=[9, 8, 9, 7])), {"beta_values_0": 0.5}
    )
    before, after, since = 600, 1000 / 3, np.maximum(np.arange(6) - 2, 0)
    assert_allclose(
        means["y"], after / (1 + (after / before - 1) * np.exp(-0.1 * since)), rtol=1e-5
    )


def test_pulses_and_steps_repeat_through_a_forecast(tmp_path):
    text = f"""
    [estimate]
    beta = {{ kind = "steps", times = [5], values = ["LogNormal(-1, 1)", 0.1], period = 7 }}
    [[pulses]]
    at = "Normal(3, 1)"
    every = 5
    source = "S"
    target = "R"
    fraction = "Beta(2, 8)"
    [[pulses]]
    at = 2024-01-05
    target = "I"
    count = 30
    {CASES}"""
    values = {"beta_values_0": 0.6, "pulse1_at_0": 2.5, "pulse1_fraction": 0.25}
    means, _ = evaluate(said(tmp_path, text, d=daily(12, y=COUNTS)), values)

    def kick(t, x):
        return x + (np.array([0, 30, 0, 0]) if t == 4 else 0.25 * x[0] * np.array([-1, 0, 1, 0]))

    options = {"breaks": [2.5, 4, 7.5, 12.5], "kick": kick}
    wanted = scipy_cases(EDGES, lambda t: 0.6 if t % 7 < 5 else 0.1, **options)
    assert_allclose(means["y"], wanted, rtol=1e-5)


def test_a_pulse_made_in_python_is_that_of_the_table():
    table = {"at": [2, 6], "source": "S", "target": "R", "fraction": 0.3}
    made, written = (
        design_of(
            stored(ej.Study(sir, estimate={"beta": "Beta(2, 2)"}, observe=cases(), pulses=[p]))
        )
        for p in (ej.pulse([2, 6], "S", "R", fraction=0.3), table)
    )
    assert made.joint == written.joint


def test_time_may_be_in_weeks(tmp_path):
    text = f"""
    time_unit = "week"
    estimate.beta = {{ kind = "steps", times = [2024-01-29], values = "LogNormal(0, 1)" }}
    {CASES}"""
    means, _ = evaluate(
        said(tmp_path, text, d=daily(12, "7D", y=COUNTS)), {"beta_values": [0.9, 0.3]}
    )
    assert_allclose(means["y"], scipy_cases(EDGES, lambda t: 0.9 if t < 4 else 0.3), rtol=1e-5)


def test_times_in_decimal_years_are_on_the_datas_scale():
    frame = pd.DataFrame({"time": 1990 + np.arange(12) / 24, "y": COUNTS})
    observed = ej.observe(frame, date="time", prevalence="I", likelihood="poisson")
    beta = {"kind": "steps", "times": [1990.25], "values": "LogNormal(3, 1)"}
    study = ej.Study(sir, params={"gamma": 26}, estimate={"beta": beta}, observe=observed)
    means, _ = evaluate(stored(study), {"beta_values": [50, 30]})
    wanted = scipy_sir(EDGES[:-1] / 24, lambda t: 50 if t < 0.25 else 30, gamma=26)[1]
    assert_allclose(means["y"], wanted, rtol=1e-5)
    season = {"kind": "seasonal", "mean": "LogNormal(3, 1)", "amplitude": 0.2, "peak": 0.1}
    with pytest.warns(ej.EpijaxWarning, match="set `time_unit`"):
        ej.Study(sir, estimate={"beta": season}, observe=observed)
    yearly = ej.Study(sir, estimate={"beta": season}, observe=observed, time_unit="year")
    assert design_of(yearly).joint.inputs.model.period == 1


def test_periods_that_do_not_fit_together_are_warned_of():
    def study(period):
        beta = {"kind": "steps", "times": [2], "values": "Beta(2, 2)", "period": period}
        params = {"gamma": ej.seasonal(0.2, 0.1)}
        return ej.Study(sir, params=params, estimate={"beta": beta}, observe=cases())

    assert not study(7).warnings
    with pytest.warns(ej.EpijaxWarning, match=r"200 does not divide 365\.25"):
        study(200)
