"""Forecasts count horizons as a hub does, and backtests see the data as they stood."""

import functools

import numpy as np
import pandas as pd
import pytest
from studies import arrivals, table
from typer.testing import CliRunner

import epijax as ej
from epijax.cli.main import app

SATURDAYS = pd.date_range("2024-09-07", periods=11, freq="7D")
COUNTS = np.array([70, 61, 78, 66, 73, 75, 64, 69, 77, 68, 71])


def study_of(frame, **reading):
    observed = ej.observe(frame, incidence="arrival", likelihood="poisson", **reading)
    return ej.Study(arrivals, estimate={"rate": "Gamma(2, 0.5)"}, observe=observed)


@functools.cache
def weekly():
    return ej.fit(study_of(table(COUNTS, SATURDAYS), dated="end"), starts=1, progress=False)


def calendar(forecast):
    frame = forecast.to_frame()[["reference_date", "horizon", "target_end_date"]]
    return frame.drop_duplicates().to_numpy().tolist()


@pytest.mark.parametrize(
    ("reference", "first"), [(None, 1), ("2024-11-16", 1), ("2024-11-23", 0), ("2024-11-30", -1)]
)
def test_a_row_ends_a_horizon_of_weeks_after_the_reference_date(reference, first):
    forecast = ej.forecast(weekly(), 2, reference_date=reference)
    reference = reference or "2024-11-16"
    expected = [[reference, first, "2024-11-23"], [reference, first + 1, "2024-11-30"]]
    assert calendar(forecast) == expected
    assert np.array_equal(forecast["cases"], ej.forecast(weekly(), 2)["cases"])


def test_a_reference_date_that_ends_no_row_or_precedes_the_data():
    with pytest.raises(ej.StudyError, match="nearest end on 2024-11-16 and 2024-11-23"):
        ej.forecast(weekly(), 2, reference_date="2024-11-20")
    with pytest.raises(ej.StudyError, match="must be a date"):
        ej.forecast(weekly(), 2, reference_date=3)
    with pytest.warns(ej.EpijaxWarning, match="not known then"):
        ej.forecast(weekly(), 2, reference_date="2024-11-09")


def test_months_are_counted_by_the_calendar():
    months = pd.date_range("2023-02-01", periods=11, freq="MS")
    fit = ej.fit(study_of(table(COUNTS, months), period="month"), starts=1, progress=False)
    found = calendar(ej.forecast(fit, 2, reference_date="2024-02-29"))
    assert found == [["2024-02-29", -1, "2024-01-31"], ["2024-02-29", 0, "2024-02-29"]]
    with pytest.raises(ej.StudyError, match="2024-01-31 and 2024-02-29"):
        ej.forecast(fit, 2, reference_date="2024-02-28")


def test_the_command_takes_a_reference_date(tmp_path, monkeypatch):
    monkeypatch.setattr(ej, "load", lambda path, model: weekly())
    options = ["--horizon", "2", "--reference-date", "2024-11-23", "--csv", str(tmp_path / "f.csv")]
    assert CliRunner().invoke(app, ["forecast", "fit.nc", *options]).exit_code == 0
    assert pd.read_csv(tmp_path / "f.csv")["horizon"].unique().tolist() == [0, 1]


@pytest.mark.filterwarnings("ignore::epijax.EpijaxWarning")
@pytest.mark.parametrize("lag", [4, 11])
def test_a_backtest_sees_the_first_vintage_with_the_origins_row(lag):
    """Each week is first published at half of its final value."""
    vintages = [
        table([*COUNTS[:n], COUNTS[n] // 2], SATURDAYS[: n + 1]).assign(
            as_of=SATURDAYS[n] + pd.Timedelta(days=lag)
        )
        for n in range(3, 11)
    ]
    study = study_of(pd.concat(vintages), dated="end", as_of="latest")
    frame = ej.backtest(study, 2, origins=1, method="laplace", progress=False).to_frame()
    model, flat = (frame[frame.forecaster == who].iloc[0] for who in ("model", "baseline"))
    assert (model.origin, model.observed) == ("2024-11-02", COUNTS[9])
    assert model.as_of == f"2024-11-{2 + lag:02}"
    assert flat["50%"] == COUNTS[8] // 2
    seen = COUNTS[:8].sum() + COUNTS[8] // 2
    assert model["50%"] == pytest.approx(7 * (2 + seen) / (0.5 + 63), abs=1)


def test_replicates_are_one_target():
    twice = pd.concat([table(COUNTS[:4], SATURDAYS[:4]), table(COUNTS[4:7], SATURDAYS[:3])])
    fit = ej.fit(study_of(twice, dated="end", replicates=True), starts=1, progress=False)
    frame = ej.forecast(fit, 1).to_frame()
    assert (
        frame[["target", "target_end_date"]].to_numpy().tolist() == [["cases", "2024-10-05"]] * 23
    )
