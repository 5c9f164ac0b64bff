"""What a stream may measure, and how its rows may be censored or revised, against SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from said import AHEAD, daily, evaluate, said, stored
from scipy import integrate, stats
from studies import arrivals, decay

import epijax as ej
from epijax.inference.studies.study import design_of

RATE, AT = '[estimate]\nrate = "LogNormal(-2, 1)"\n', {"rate": 0.1}
FILE = '[[observe]]\nfile = "d.csv"\nvalue = "y"\n'
LEFT = np.exp(-0.1 * np.arange(12.0))


def test_a_share_of_the_state_with_beta_binomial_counts_and_a_named_denominator(tmp_path):
    text = f"""{RATE}
    {FILE}name = "share"
    prevalence = "0.9 * I / (I + 2 * R)"
    likelihood = "beta_binomial"
    overdispersion = 0.05
    trials = "n"
    {FILE}name = "among"
    prevalence = "I"
    denominator = "I + R + 500"
    likelihood = "binomial"
    trials = "n"
    """
    y, n = np.array([40, 31, 30, 12]), np.array([50, 45, 60, 20])
    means, total = evaluate(said(tmp_path, text, decay, d=daily(4, y=y, n=n)), AT)
    share, among, trials = 0.9 * LEFT[:6] / (2 - LEFT[:6]), LEFT[:6] / 1.5, np.r_[n, 20, 20]
    assert_allclose([means["share"], means["among"]], [share * trials, among * trials], rtol=1e-6)
    first = stats.betabinom(n, 20 * share[:4], 20 * (1 - share[:4])).logpmf(y)
    assert total == pytest.approx(first.sum() + stats.binom(n, among[:4]).logpmf(y).sum(), rel=1e-6)


def test_replicates_with_an_sd_for_each_row_and_values_below_a_limit(tmp_path):
    days, sd = np.array([0, 0, 1, 2, 2, 2, 3]), np.array([0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])
    cells = ["900", "1100", "<800", "700", "<600", "850", "640"]
    frame = pd.DataFrame({"date": daily(4).date[days].to_numpy(), "y": cells, "se": sd})
    text = f"""{RATE}{FILE}prevalence = "I"
    likelihood = "lognormal"
    sd = "se"
    replicates = true
    limit = true
    """
    _, total = evaluate(said(tmp_path, text, decay, d=frame), AT)
    law, y = stats.lognorm(sd, scale=1000 * LEFT[days]), [float(c.lstrip("<")) for c in cells]
    wanted = np.where([c[0] == "<" for c in cells], law.logcdf(y), law.logpdf(y))
    assert total == pytest.approx(wanted.sum(), rel=1e-6)


def test_suppressed_counts_and_a_share_of_a_flow(tmp_path):
    text = f"""{RATE}{FILE}incidence = "recovery / (10 + 100 * rate)"
    likelihood = "poisson"
    limit = 5
    """
    means, total = evaluate(said(tmp_path, text, decay, d=daily(4, y=[6, 0, 5, 3])), AT)
    wanted = -50 * np.diff(LEFT[:7])
    assert_allclose(means["y"], wanted, rtol=1e-6)
    seen, under = stats.poisson(wanted[[0, 2]]), stats.poisson(wanted[[1, 3]])
    assert total == pytest.approx(seen.logpmf([6, 5]).sum() + under.logcdf(4).sum(), rel=1e-6)


def test_the_last_rows_are_truncated_and_those_to_come_are_final(tmp_path):
    flow = 'incidence = "recovery"\nlikelihood = "poisson"\n'
    text = f"""{RATE}{FILE}{flow}name = "listed"
    truncation = ["Beta(2, 8)", 0.5, 0.8]
    {FILE}{flow}name = "late"
    truncation = {{ mean = 2, sd = 1, distribution = "gamma" }}
    """
    study = said(tmp_path, text, decay, d=daily(5, y=[90, 85, 60, 35, 12]))
    means, _ = evaluate(study, AT | {"listed_truncation_0": 0.2})
    final = -1000 * np.diff(LEFT[: 6 + AHEAD])
    assert_allclose(means["listed"], final * [1, 1, 0.8, 0.5, 0.2, 1, 1], rtol=1e-6)
    law = stats.gamma(4, scale=0.5)
    arrived = [integrate.quad(law.cdf, age, age + 1)[0] for age in range(4, -1, -1)]
    assert_allclose(means["late"], final * [*arrived, 1, 1], rtol=1e-6)


def vintages(shares):
    """Of 1,000 a day, each with its last rows at the shares that `shares(rows)` gives."""
    frames = []
    for rows in range(4, 17):
        values = 1000 * np.r_[np.ones(rows - 2), shares(rows)[::-1]]
        frames.append(daily(rows, y=values.round(), as_of=daily(rows + 1).date.iloc[-1]))
    return pd.concat(frames)


def test_truncation_is_learned_from_vintages_and_a_saved_fit_forecasts_final_values(tmp_path):
    options = {"incidence": "arrival", "likelihood": "poisson", "as_of": "latest"}
    observed = ej.observe(vintages(lambda _: [0.4, 0.9]), truncation=True, **options)
    study = ej.Study(arrivals, estimate={"rate": "LogNormal(7, 1)"}, observe=observed)
    ej.fit(study, starts=1, progress=False).save(tmp_path / "fit.nc")
    fit = ej.load(tmp_path / "fit.nc", model=arrivals)
    assert fit["rate"] == pytest.approx(1000, rel=1e-3)
    assert_allclose(ej.forecast(fit, 2)["y"].mean(axis=0), 1000, rtol=0.01)
    uneven = vintages(lambda rows: [0.4 + 0.1 * (-1) ** rows, 0.9])
    observed = ej.observe(uneven, truncation=True, **options)
    study = ej.Study(arrivals, estimate={"rate": "LogNormal(7, 1)"}, observe=observed)
    prior = stored(study).unknowns["truncation_0"]
    assert (prior.mean, prior.variance**0.5) == pytest.approx((0.4, 0.1), abs=0.02)


def test_the_date_of_a_step_in_reporting_has_a_gradient():
    reporting = {"kind": "steps", "times": ["Normal(2, 1)"], "values": [0.2, 0.6]}
    observed = ej.observe(
        daily(4, y=[20, 17, 40, 42]),
        incidence="recovery",
        likelihood="poisson",
        reporting=reporting,
    )
    study = ej.Study(decay, estimate={"rate": "LogNormal(-2, 1)"}, observe=observed)
    slope = jax.jit(jax.grad(lambda day: study.log_likelihood(AT | {"reporting_times_0": day})))
    whole = 1000 * (LEFT[2] - LEFT[3])
    assert slope(2.25) == pytest.approx((40 / (0.5 * whole) - 1) * -0.4 * whole, rel=1e-5)


def test_a_delay_where_times_are_in_years():
    frame = pd.DataFrame({"time": 1990 + np.arange(6) / 26, "y": np.arange(6) % 3})
    delay = {"mean": 0.04, "sd": 0.02, "distribution": "gamma"}
    observed = ej.observe(
        frame, date="time", incidence="arrival", likelihood="poisson", delay=delay
    )
    study = ej.Study(arrivals, estimate={"rate": "LogNormal(2, 1)"}, observe=observed)
    means, _ = evaluate(stored(study), {"rate": 100.0})
    law = stats.gamma(4, scale=0.01)
    wanted = [100 * integrate.quad(law.cdf, i / 26, (i + 1) / 26)[0] for i in range(6 + AHEAD)]
    assert_allclose(means["y"], wanted, rtol=1e-5)


@ej.model(
    compartments=("S", "I", "R", "Sv", "Iv"),
    infected=("I", "Iv"),
    params={"b": 0.2},
    initial={"S": 9990, "I": 10, "Sv": 30000},
)
def dengue(t, y, p):
    people = y.S + y.I + y.R
    return {
        "bite": ej.infection("S", "I", p.b * y.S * y.Iv / people),
        "recovery": ej.flow("I", "R", y.I / 5),
        "feed": ej.infection("Sv", "Iv", p.b * y.Sv * y.I / people),
        "turnover": ej.flow("Iv", "Sv", y.Iv / 5),
    }


def test_mosquitoes_are_neither_sampled_nor_made_immune():
    observed = ej.observe(
        daily(2, y=[200, 201]), prevalence="R", likelihood="binomial", trials=1000
    )
    study = ej.Study(dengue, estimate={"R": {"fraction": "Beta(2, 8)"}}, observe=observed)
    design = design_of(study)
    _, initial = design.joint.model_inputs({"R_fraction": 0.2}, design.data)
    assert initial == pytest.approx({"S": 7990, "I": 10, "R": 2000, "Sv": 30000, "Iv": 0})
    assert evaluate(study, {"R_fraction": 0.2})[0]["y"][0] == pytest.approx(200)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 3, 7], {"cumulative": True}, "is a level"),
        (["<5", "8", "9"], {}, "limit = true"),
        ([1, 3, 7], {"limit": True}, "no cell such as"),
        ([1, 3, 7], {"truncation": True}, "vintages"),
        ([1, 3, 7], {"prevalence": lambda y, p: y.I}, "text of an expression"),
    ],
)
def test_mistakes_are_named(y, options, message):
    with pytest.raises(ej.EpijaxError, match=message):
        ej.observe(daily(3, y=y), **{"prevalence": "I", "likelihood": "poisson"} | options)
