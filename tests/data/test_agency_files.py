"""Real downloads, unedited, against their published counts. Skipped where the files are absent."""

# ruff: noqa: E501
import numpy as np
import pytest

import epijax as ej

LOMBARDY = {"denominazione_regione": "Lombardia"}
GERMANY = {"Region": "Deutschland", "Altersgruppe": "00+"}
AUSTRIA = {"countriesAndTerritories": "Austria"}
# file, options, number of values, first date, days in a period, sum
INCIDENT = [
    ("italy_regions.csv", {"where": LOMBARDY, "value": "nuovi_positivi"}, 163, "2020-02-24", 1, 96375),
    ("rki_influenza.tsv", {"where": GERMANY, "value": "Fallzahl"}, 338, "2019-12-30", 7, 1368191),
    ("ecdc_worldwide.csv", {"where": AUSTRIA, "value": "cases"}, 102, "2019-12-31", 1, 13248),
    ("cdc_ilinet.csv", {"value": "ILITOTAL"}, 238, "2020-09-27", 7, 13804328),
    ("flusight_truth_hospitalizations.csv", {"where": {"location": "US"}}, 201, "2020-01-11", 7, 343473),
    ("france_spf_hospital_new.csv", {"where": {"dep": 75}, "value": "incid_hosp"}, 36, "2020-03-19", 1, 7777),
    ("japan_mhlw_daily.csv", {"value": "Tokyo"}, 1094, "2020-01-16", 1, 4137473),
    ("sweden_fohm.xlsx", {"value": "Totalt_antal_fall"}, 60, "2020-02-04", 1, 6078),
    ("tokyo_line_list.csv", {"date": "公表_年月日", "count": True}, 72, "2020-01-24", 1, 891),
]  # fmt: skip
# file, options, number of values, first date, last value
CUMULATIVE = [
    ("jhu_confirmed_global.csv", {"where": {"Country/Region": "Italy"}}, 76, "2020-01-22", 132547),
    ("jhu_confirmed_global.csv", {"where": {"Country/Region": "China"}, "sum": True}, 76, "2020-01-22", 82665),
    ("spain_isciii_latin1.csv", {"where": {"CCAA Codigo ISO": "MD"}, "value": "Casos"}, 35, "2020-02-25", 27509),
]  # fmt: skip


@pytest.mark.parametrize(("file", "options", "size", "first", "days", "total"), INCIDENT)
@pytest.mark.filterwarnings("ignore:Each date .the first is a Saturday")
def test_incident_files(shared, file, options, size, first, days, total):
    series = ej.read_series(shared / "data" / file, **options)
    assert (len(series), str(series.dates[0]), np.nansum(series.values)) == (size, first, total)
    assert set((series.ends - series.starts).astype(int)) == {days}
    assert not series.looks_cumulative


@pytest.mark.parametrize(("file", "options", "size", "first", "last"), CUMULATIVE)
def test_cumulative_files(shared, file, options, size, first, last):
    totals = ej.read_series(shared / "data" / file, **options)
    assert (len(totals), str(totals.dates[0]), totals.values[-1]) == (size, first, last)
    assert totals.looks_cumulative
    new = ej.read_series(shared / "data" / file, cumulative=True, **options)
    assert new.values.sum() == last - totals.values[0]
