"""Long tables of weekly values, as arrays of weeks by regions that hold only what was known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epijax.support.display import pd
from epijax.support.errors import DataError, brief, some
from epijax.support.types import Frame

WEEK = np.timedelta64(7, "D")
MAX_WEEKS = 2_600
AGES = 5
"""A count is taken as final once it has been published for this many weeks."""


@dataclass(frozen=True)
class Weekly:
    """`values[week, region]` is the newest report, and NaN where there is none.

    `reports[age, week, region]` is what was published `age` whole weeks after the week's last day,
    and `ages[week, region]` is the age of the newest report.
    """

    dates: np.ndarray
    values: np.ndarray
    reports: np.ndarray
    ages: np.ndarray


def weekly(table: Frame, name: str, regions: Sequence[str], before: np.datetime64) -> Weekly:
    """The rows of those regions whose `date`, and `as_of` if there is one, are before `before`.

    The weeks end with the last one that at least half of the reporting regions have reached.
    """
    rows = _known_rows(table, name, regions, before)
    dates = _days(rows, "date", name)
    first = dates.min()
    if np.any(off := (dates - first) % WEEK != np.timedelta64(0, "D")):
        raise DataError(
            f"The dates of `{name}` must be whole weeks apart, and {first} and {dates[off][0]} "
            "are not. Give each week by its last day."
        )
    week, region = (dates - first) // WEEK, pd.Index(regions).get_indexer(rows["location"])
    if week.max() >= MAX_WEEKS:
        raise DataError(
            f"`{name}` runs from {first} to {dates.max()}, above the limit of {MAX_WEEKS:,} weeks. "
            "Look for a mistyped date, or leave out the oldest."
        )
    has_vintages = "as_of" in rows
    age = (_days(rows, "as_of", name) - dates) // WEEK if has_vintages else np.full(len(rows), AGES)
    shape, value = (week.max() + 1, len(regions)), rows["value"].to_numpy()
    values, ages = np.full(shape, np.nan), np.full(shape, AGES)
    newest = ~rows.duplicated(["location", "date"], keep="last").to_numpy()
    values[week[newest], region[newest]] = value[newest]
    ages[week[newest], region[newest]] = np.clip(age[newest], 0, AGES)
    reports, young = np.full((AGES + 1, *shape), np.nan), (age >= 0) & (age <= AGES) & has_vintages
    reports[age[young], week[young], region[young]] = value[young]
    if not (seen := ~np.isnan(values)).any():
        raise DataError(f"Every value of `{name}` before {before} is missing.")
    lasts = np.sort((len(seen) - seen[::-1].argmax(axis=0))[seen.any(axis=0)])
    end = lasts[len(lasts) // 2]
    return Weekly(first + WEEK * np.arange(end), values[:end], reports[:, :end], ages[:end])


def _known_rows(table: Frame, name: str, regions: Sequence[str], before: np.datetime64) -> Frame:
    """In order of publication. Later rows are dropped first, so that not even a fault shows."""
    if not isinstance(table, pd.DataFrame) or {"location", "date", "value"} - set(table):
        found = some(list(table)) if isinstance(table, pd.DataFrame) else brief(table)
        raise DataError(
            f"`{name}` must be a DataFrame with the columns location, date and value, not {found}."
        )
    times = [column for column in ("as_of", "date") if column in table]
    rows = table[["location", "value", *times]]
    for column in times:
        days = _days(rows, column, name)
        rows = rows.assign(**{column: days})[days < before]
    if rows.empty:
        raise DataError(f"`{name}` has no row from before {before}. Give a later `reference_date`.")
    places = rows["location"].astype(str)
    if not (wanted := places.isin(regions)).any():
        raise DataError(
            f"The locations of `{name}` ({some(places.unique())}) are not those of `populations` "
            f"({some(regions)}). Read codes as text, to keep their leading zeros."
        )
    rows = rows.assign(location=places)[wanted]
    numbers = pd.to_numeric(rows["value"], errors="coerce").astype(float)
    if (bad := rows["value"].notna() & ~(np.isfinite(numbers) & (numbers >= 0))).any():
        row = rows[bad].iloc[0]
        raise DataError(
            f"`{name}` has the value {row['value']} for {row['location']} on "
            f"{row['date']:%Y-%m-%d}. Give a number of 0 or more, or leave it empty."
        )
    rows = rows.assign(value=numbers)
    if (twice := rows.duplicated(["location", *times])).any():
        row = rows[twice].iloc[0]
        raise DataError(
            f"`{name}` has several rows for {row['location']} on {row['date']:%Y-%m-%d}. Keep one "
            "target and one age group, and name the column of vintages `as_of`."
        )
    return rows.sort_values(times[0], kind="stable")


def _days(rows: Frame, column: str, name: str) -> np.ndarray:
    days = pd.to_datetime(rows[column], format="ISO8601", errors="coerce")
    if days.isna().any():
        raise DataError(
            f"The column {column} of `{name}` needs dates such as 2024-11-23, not "
            f"{brief(rows[column][days.isna()].iloc[0])}."
        )
    return days.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
