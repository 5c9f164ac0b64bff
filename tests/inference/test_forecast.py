import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from studies import COUNTS, DAYS, arrivals, arrivals_study, decay, table

import epijax as ej
from epijax.inference.backtest import weighted_interval_score
from epijax.inference.forecast import HUB_LEVELS

LAPLACE = {"method": "laplace", "progress": False}


def test_quantiles_in_the_hubverse_layout_match_the_exact_predictive(tmp_path):
    forecast = ej.forecast(ej.sample(arrivals_study(), **LAPLACE), 3, location="DE")
    forecast.to_csv(tmp_path / "out.csv")
    frame = pd.read_csv(tmp_path / "out.csv")
    assert " ".join(frame.columns) == (
        "reference_date target horizon target_end_date location output_type output_type_id value"
    )
    last = frame[frame["horizon"] == 3]
    assert last.iloc[0, :6].tolist() == ["2024-01-21", "cases", 3, "2024-01-24", "DE", "quantile"]
    exact = stats.nbinom(2 + COUNTS.sum(), 21.5 / 22.5).ppf(last["output_type_id"])
    assert len(last) == 23
    assert_allclose(last["value"], exact, atol=1)
    assert forecast.plot().get_ylabel() == "cases"


@pytest.mark.parametrize(
    ("dates", "options", "ends", "days"),
    [
        (DAYS[::7], {}, ["2024-01-28", "2024-02-04"], [7, 7]),
        (DAYS[::7], {"dated": "end"}, ["2024-01-22", "2024-01-29"], [7, 7]),
        (["2023-11", "2023-12", "2024-01"], {}, ["2024-02-29", "2024-03-31"], [29, 31]),
    ],
)
def test_forecasts_keep_the_datas_own_periods(dates, options, ends, days):
    observed = ej.observe(
        table([700, 690, 710], dates), incidence="arrival", likelihood="poisson", **options
    )
    study = ej.Study(arrivals, estimate={"rate": "LogNormal(4, 1)"}, observe=observed)
    fit = ej.fit(study, progress=False)
    forecast = ej.forecast(fit, 2)
    assert forecast.to_frame()["target_end_date"].unique().tolist() == ends
    assert_allclose(forecast["cases"].mean(axis=0), fit["rate"] * np.array(days), rtol=0.01)


def test_a_random_walk_keeps_walking():
    walk = {"kind": "random_walk", "every": 7, "first": "LogNormal(9, 1)", "sd": 0.2}
    study = ej.Study(
        arrivals, estimate={"rate": walk}, observe=arrivals_study(COUNTS + 10_000).observations
    )
    spread = np.log(ej.forecast(ej.sample(study, **LAPLACE), 28)["cases"]).std(axis=0)
    assert_allclose(spread[::7], 0.2 * np.sqrt([1, 2, 3, 4]), rtol=0.05)


def test_the_score_equals_its_definition_by_intervals():
    quantiles, truth = stats.norm.ppf(HUB_LEVELS), 1.4
    total = 0.5 * abs(truth - quantiles[11])
    for k in range(11):
        alpha, low, high = 2 * HUB_LEVELS[k], quantiles[k], quantiles[-1 - k]
        total += alpha / 2 * (high - low) + max(low - truth, 0) + max(truth - high, 0)
    assert weighted_interval_score(quantiles, truth) == pytest.approx(total / 11.5)


def test_a_backtest_never_sees_the_future_and_reports_a_loss():
    counts = np.concatenate([COUNTS[:15], COUNTS[15:] + 100])
    with pytest.warns(ej.EpijaxWarning, match="At the origin 2024-01-1[79]"):
        result = ej.backtest(arrivals_study(counts), 2, origins=3, **LAPLACE)
    frame = result.to_frame()
    assert frame["origin"].unique().tolist() == ["2024-01-15", "2024-01-17", "2024-01-19"]
    assert frame[frame["origin"] == "2024-01-15"]["95%"].max() < 20
    assert "worse than the flat baseline" in str(result)
    assert result.plot().get_ylabel() == "cases"


def test_the_true_model_beats_the_baseline():
    counts = np.random.default_rng(0).poisson(1000 * np.exp(-0.1 * np.arange(21)))
    observed = ej.observe(table(counts), prevalence="I", likelihood="poisson")
    study = ej.Study(decay, estimate={"rate": "LogNormal(-2, 1)"}, observe=observed)
    scores = ej.backtest(study, 3, origins=4, **LAPLACE).scores["cases"]
    assert scores["model"]["wis"] < scores["baseline"]["wis"] / 2
    assert scores["model"]["inside_90"] >= 0.75
