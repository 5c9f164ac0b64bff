"""Pooled forecasts, and the FluSight script, on seasons whose future is known."""

import functools
import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from admissions import FIRST_SHARE, PEOPLE, WEEKS, final_counts, vintages

import epijax as ej
from epijax.inference.pooled.revisions import expected_revisions
from epijax.inference.pooled.tables import weekly

_spec = importlib.util.spec_from_file_location(
    "flusight", Path(__file__).parents[2] / "fitting" / "flusight.py"
)
flusight = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(flusight)
RISING, MEDIAN = 178, 11


def forecast(data=None, week=RISING, **options):
    data = vintages() if data is None else data
    return flusight.forecast(str(WEEKS[week].date()), data=data, populations=PEOPLE, **options)


usual = functools.cache(forecast)


def stacked(result):
    """Quantiles by horizon, region and level."""
    return np.stack([result[region] for region in PEOPLE], axis=1)


def test_forecasts_beat_the_last_count_and_their_bands_hold():
    counts, misses, flat, inside = final_counts().to_numpy(), [], [], []
    for week in (172, RISING, 184, 190):
        quantiles, truth = stacked(usual(week=week)), counts[week : week + 4]
        misses.append(np.abs(np.log1p(quantiles[..., MEDIAN]) - np.log1p(truth)))
        flat.append(np.abs(np.log1p(counts[week - 1]) - np.log1p(truth)))
        inside.append((quantiles[..., 1] <= truth) & (truth <= quantiles[..., -2]))
    assert np.mean(misses) < 0.6 * np.mean(flat)
    assert np.mean(inside) >= 0.9


def test_what_is_published_later_changes_nothing():
    data = vintages()
    later = data["as_of"] >= WEEKS[RISING]
    spoiled = data.assign(value=data["value"].mask(later, -1))
    for other in (data[~later], spoiled.sample(frac=1, random_state=0)):
        pd.testing.assert_frame_equal(forecast(other).to_frame(), usual(week=RISING).to_frame())


def test_the_shortfall_of_first_reports_is_learned():
    known = weekly(vintages(), "data", list(PEOPLE), WEEKS[185].to_datetime64().astype("M8[D]"))
    shift, _ = expected_revisions(known)
    np.testing.assert_allclose(np.exp(-shift[-1]), FIRST_SHARE, atol=0.04)
    assert not shift[:-1].any()


def test_a_missing_week_zeros_and_a_silent_region_are_survived_and_named():
    data = vintages()
    data = data[data["date"] != WEEKS[RISING - 3]]
    data = data[(data["location"] != "07") | (data["date"] < WEEKS[RISING - 2])]
    zeros = (data["location"] == "08") & (data["date"] >= WEEKS[RISING - 2])
    with pytest.warns(ej.EpijaxWarning) as caught:
        result = forecast(data.assign(value=data["value"].mask(zeros, 0)))
    silent, zero = (str(warning.message) for warning in caught)
    assert "07" in silent
    assert "08" in zero
    truth = final_counts().to_numpy()[RISING]
    assert np.all(np.abs(np.log(stacked(result)[0, :, MEDIAN] / truth)) < 0.7)
    assert result["08"][0, 0] == 0


def test_a_long_gap_between_vintages_widens_the_bands():
    data = vintages()
    with pytest.warns(ej.EpijaxWarning, match="already 7 weeks ahead"):
        late = forecast(data[data["as_of"] < WEEKS[RISING - 6]])
    widths = [np.ptp(np.log1p(stacked(one)[0]), axis=1) for one in (late, usual(week=RISING))]
    assert np.all(widths[0] > widths[1])


def test_the_script_writes_a_hub_file_and_a_page(tmp_path, capsys):
    vintages().to_csv(tmp_path / "data.csv", index=False)
    places = pd.DataFrame({"location": list(PEOPLE), "population": PEOPLE.values()})
    places.loc[len(places)] = "US", sum(PEOPLE.values())
    places.assign(location_name="State " + places["location"]).to_csv(tmp_path / "places.csv")
    visits = final_counts()[:60].melt(var_name="region", ignore_index=False)
    starts = visits.index - pd.Timedelta(days=6 + 7 * 52 * 4)
    columns = {"week_start": starts, "unweighted_ili": 1 + visits["value"] / 100}
    visits.assign(region="State " + visits["region"], **columns).to_csv(tmp_path / "visits.csv")
    date, files = str(WEEKS[RISING].date()), {"data": "data", "locations": "places"}
    flags = [f"--{k}={tmp_path / v}.csv" for k, v in (files | {"history": "visits"}).items()]
    flusight.main([*flags, f"--reference-date={date}", f"--folder={tmp_path}", "--plot"])
    rows = pd.read_csv(tmp_path / f"{date}-epijax.csv", dtype={"location": str})
    assert set(rows["location"]) == {*PEOPLE, "US"}
    assert len(rows) == 9 * 4 * 23
    assert set(rows["reference_date"]) == {date}
    assert set(rows["target"]) == {"wk inc flu hosp"}
    ahead = pd.to_datetime(rows["target_end_date"]) - WEEKS[RISING]
    assert (ahead.dt.days == 7 * rows["horizon"]).all()
    table = rows.pivot(index=["location", "horizon"], columns="output_type_id", values="value")
    assert rows["value"].dtype == int
    assert (np.diff(table, prepend=0) >= 0).all()
    regions = table[0.5].drop("US").groupby("horizon").sum()
    np.testing.assert_allclose(table[0.5]["US"], regions, atol=4)
    assert (tmp_path / f"{date}-epijax.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(SystemExit):
        flusight.main([*flags, "--reference-date=2024-11-29", f"--folder={tmp_path}"])
    assert "2024-11-23 and 2024-11-30" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: pd.concat([rows, rows[:1]]), "several rows for 01"),
        (lambda rows: rows.assign(location=rows["location"].astype(int)), "leading zeros"),
        (lambda rows: rows.assign(value=-rows["value"]), "0 or more"),
        (lambda rows: rows.drop(columns="date"), "the columns location, date and value"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(spoil, message):
    with pytest.raises(ej.DataError, match=message):
        forecast(spoil(vintages()))


def test_counts_that_the_forecast_cannot_honour_are_named():
    data, first = vintages(), next(iter(PEOPLE))
    is_own = data["location"] == first
    is_newest = is_own & (data["date"] == WEEKS[RISING - 1])
    for text, faulty in {
        f"over 4 times the one before.* in {first}": data["value"] * np.where(is_newest, 10, 1),
        f"no count at all for {first}": data["value"].mask(is_own),
        "not whole numbers": data["value"] / 1000,
        f"exceed the population in {first}": data["value"].mask(
            is_own & (data["date"] == WEEKS[RISING - 9]), 1e9
        ),
    }.items():
        with pytest.warns(ej.EpijaxWarning, match=text):
            forecast(data.assign(value=faulty), without="model")


def test_running_totals_and_a_total_that_is_not_the_sum_are_warned_of():
    def rows(counts):
        return counts.rename_axis("date").reset_index().melt("date", var_name="location")

    counts = final_counts()
    with pytest.warns(ej.EpijaxWarning, match="running totals"):
        forecast(rows(counts.cumsum()), without=["model"])
    assert not forecast(rows(counts.assign(US=counts.sum(axis=1))), without=["model"]).warnings
    with pytest.warns(ej.EpijaxWarning, match="the regions add up to"):
        forecast(rows(counts.assign(US=1.2 * counts.sum(axis=1))), without=["model"])


def test_a_fall_that_has_held_but_is_not_followed_is_named():
    data, region = vintages(), max(PEOPLE, key=PEOPLE.get)
    fallen = (data["location"] == region) & (data["date"] >= WEEKS[RISING - 2])
    with pytest.warns(ej.EpijaxWarning, match=f"last 8 weeks in {region}, and the newest"):
        forecast(data.assign(value=data["value"].mask(fallen, data["value"] // 10)))
