"""Reporting periods: how long they are, where they start and end, and which have no row."""

import re
from dataclasses import dataclass

import numpy as np

from epijax.data.messages import option
from epijax.data.window import parse_time
from epijax.support.errors import DataError

DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
MOST_PERIODS = 5_000_000
_UNITS = {
    "day": (1, "day"),
    "week": (7, "day"),
    "fortnight": (14, "day"),
    "month": (1, "month"),
    "quarter": (3, "month"),
    "year": (12, "month"),
}
# The least and most steps that make a longer period, and how many in a row show it.
_LONGER_PERIODS = {
    "day": ((7, 7, 3), (14, 14, 3), (28, 31, 2), (365, 366, 2)),
    "1": ((7, 7, 3),),
    "week": ((4, 5, 3), (52, 53, 2)),
    "month": ((3, 3, 3), (12, 12, 2)),
    "quarter": ((4, 4, 2),),
}


@dataclass(frozen=True)
class Period:
    """`length` days, calendar months, or (unit "") units of plain-number time."""

    length: float
    unit: str

    def __str__(self) -> str:
        name = next((n for n, size in _UNITS.items() if size == (self.length, self.unit)), None)
        return name or f"{self.length:.6g} {self.unit and self.unit + 's'}".strip()

    def steps(self, dates: np.ndarray) -> np.ndarray:
        """How many periods lie between each date and the next."""
        if self.unit == "month":
            dates = dates.astype("datetime64[M]")
        return np.diff(dates).astype(float) / self.length

    def divides(self, dates: np.ndarray) -> bool:
        """Whether the dates lie a whole number of periods apart."""
        steps = self.steps(dates)
        is_whole = np.abs(steps - np.rint(steps)) <= _slack(dates)
        return bool(np.all(is_whole & (steps > 0.5)))

    def changes(self, dates: np.ndarray) -> bool:
        """Whether a run of weekly reports stands among daily ones, or of yearly among monthly.

        Such a run is a change of period, not a run of gaps.
        """
        steps = np.rint(self.steps(dates))
        return any(
            bytes([True] * run) in ((steps >= least) & (steps <= most)).tobytes()
            for least, most, run in _LONGER_PERIODS.get(str(self), ())
        )

    def reach(self, dates: np.ndarray, since: str | None, until: str | None) -> np.ndarray:
        """The first and last dates from `since` to `until` that are in step with `dates`."""
        found = dates[[0, -1]]
        for i, name, text, whole in ((0, "since", since, np.ceil), (1, "until", until, np.floor)):
            if text is None:
                continue
            pair = np.array([found[i], parse_time(name, text, dates)])
            shift = whole(np.round(self.steps(pair)[0], 9)) * self.length
            if self.unit != "month":
                found[i] += int(shift) * DAY if self.unit else shift
                continue
            month = found[i].astype("datetime64[M]")
            last = (month + int(shift + 1) * _MONTH).astype(dates.dtype) - DAY
            same = month + int(shift) * _MONTH + (found[i] - month)
            found[i] = last if _are_month_ends(dates) else min(same, last)
        return found

    def bounds(self, dates: np.ndarray, dated: str) -> tuple[np.ndarray, np.ndarray]:
        """The [start, end) of the period that each date names."""
        if self.unit == "month":
            months, length = dates.astype("datetime64[M]"), int(self.length) * _MONTH
            if dated == "end" or _are_month_ends(dates):
                months = months + _MONTH - length
            return months.astype(dates.dtype), (months + length).astype(dates.dtype)
        if self.unit == "day":
            starts = dates + (1 - int(self.length)) * DAY if dated == "end" else dates
            return starts, starts + int(self.length) * DAY
        # Neighbours share an edge exactly, however the times were rounded.
        touch = np.abs(self.steps(dates) - 1) <= _slack(dates)
        if dated == "end":
            starts = dates - self.length
            starts[1:][touch] = dates[:-1][touch]
            return starts, dates
        ends = dates + self.length
        ends[:-1][touch] = dates[1:][touch]
        return dates, ends


def _slack(dates: np.ndarray) -> float:
    """As a share of a period. Decimal years are rounded, and months differ in length by as much."""
    return 0.12 if dates.dtype.kind == "f" and np.any(dates % 1) else 1e-9


def parse_period(text: str, dates: np.ndarray) -> Period:
    """A period from `week`, `2 weeks`, `monthly` or a number of days (or of time's own units)."""
    word = text.lower().replace("daily", "day")
    found = re.fullmatch(rf"(\d+\.?\d*(?:e-\d+)?)? *(?:({'|'.join(_UNITS)})(?:s|ly)?)?", word)
    count = float(found[1] or 1) if found and word else 0
    if found and dates.dtype.kind == "f" and count and not found[2]:
        return Period(count, "")
    if dates.dtype.kind == "f":
        raise DataError(
            f"Times are plain numbers, so {option('period')} must be a positive number in their "
            f"units, such as 1 or 7, not {text!r}."
        )
    if not found or not 1 <= count <= 10_000 or count % 1:
        raise DataError(
            f'{option("period")} must be {", ".join(_UNITS)}, a multiple such as "4 weeks", or '
            f"a whole number of days, not {text!r}."
        )
    length, unit = _UNITS[found[2] or "day"]
    return Period(count * length, unit)


def infer_period(dates: np.ndarray) -> Period | None:
    """The shortest spacing, if it is common and every longer one is a multiple of it."""
    if len(dates) < 2:
        return None
    gaps = np.diff(dates).astype(float)
    if dates.dtype.kind == "f":
        period = Period(float(gaps[gaps < 1.5 * gaps.min()].mean()), "")
    elif gaps.min() >= 28 and _keep_day_of_month(dates, gaps):
        period = Period(Period(1, "month").steps(dates).min(), "month")
    else:
        period = Period(gaps.min(), "day")
    if not period.divides(dates):
        return None
    steps = np.rint(period.steps(dates))
    if period.changes(dates):
        return None
    share = np.mean(steps == 1)
    is_usual = str(period) in ("day", "week", "month", "year", "1", "7")
    return period if (share >= 0.25 if is_usual else share > 0.5 and len(steps) > 1) else None


def _are_month_ends(dates: np.ndarray) -> bool:
    return bool(np.all((dates + DAY).astype("datetime64[M]") != dates.astype("datetime64[M]")))


def _keep_day_of_month(dates: np.ndarray, gaps: np.ndarray) -> bool:
    days = (dates - dates.astype("datetime64[M]")).astype(int)
    is_fixed = np.ptp(days) == 0 and (days[0] == 0 or np.any(gaps % 7))
    return bool(is_fixed) or _are_month_ends(dates)


def fill_gaps(
    dates: np.ndarray, values: np.ndarray, period: Period, filler: float
) -> tuple[np.ndarray, np.ndarray]:
    """Every period's date, and its value or `filler`."""
    places = np.r_[0, np.cumsum(np.rint(period.steps(dates)))]
    if places[-1] >= MOST_PERIODS:
        raise DataError(
            f"From {dates[0]} to {dates[-1]} there are over {MOST_PERIODS:,} periods. Check those "
            f"two dates and {option('period')}."
        )
    places = places.astype(int)
    every = np.arange(places[-1] + 1)
    if period.unit == "month":
        months = dates[0].astype("datetime64[M]") + every * int(period.length) * _MONTH
        into = dates[0] - dates[0].astype("datetime64[M]")
        lasts = (months + _MONTH).astype(dates.dtype) - DAY
        grid = lasts if _are_month_ends(dates) else np.minimum(months + into, lasts)
    elif period.unit == "day":
        grid = dates[0] + every * int(period.length) * DAY
    else:
        grid = np.interp(every, places, dates)
    full = np.full(len(grid), filler)
    grid[places], full[places] = dates, values
    return grid, full


def bin_dates(dates: np.ndarray, period: Period, weeks: str | None, dated: str) -> np.ndarray:
    """The date that names the period in which each case falls."""
    if not period.unit:
        round_ = np.ceil if dated == "end" else np.floor
        return round_(np.round(dates / period.length, 9)) * period.length
    length = int(period.length)
    if period.unit == "month":
        months = dates.astype("datetime64[M]")
        starts = (months - months.astype(int) % length * _MONTH).astype(dates.dtype)
    else:
        first = dates.min()
        if length % 7 == 0:
            first = np.busday_offset(first, 0, "backward", "Sun" if weeks == "mmwr" else "Mon")
        starts = dates - (dates - first).astype(int) % length * DAY
    return period.bounds(starts, "start")[1] - DAY if dated == "end" else starts
