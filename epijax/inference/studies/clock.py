"""Between the data's dates and the model's time."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epijax.support.errors import StudyError, brief, unknown_name

_DAY = np.timedelta64(1, "D")
_DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
# Edges that differ by rounding alone, as decimal years do, are one edge.
TIME_DECIMALS = 9


@dataclass(frozen=True)
class Clock:
    """With dates, t counts units from `start`. With plain numbers, t is each less `start`."""

    start: float | np.datetime64
    unit: str = "day"

    @classmethod
    def starting(cls, start: object, time_unit: object = None) -> "Clock":
        if (unit := str(time_unit or "day").lower().removesuffix("s")) not in _DAYS_IN:
            raise StudyError(unknown_name("time unit", time_unit, _DAYS_IN))
        if isinstance(start, int | float | np.integer | np.floating) and np.isfinite(start):
            return cls(float(start), unit)
        if (date := as_date(start)) is None:
            raise StudyError(
                f"`start` is {brief(start)}. Give a date such as 2020-02-24, or a number. To "
                "estimate when the outbreak began, give `onset` a prior on the time from `start`."
            )
        return cls(date, unit)

    @property
    def is_dated(self) -> bool:
        return isinstance(self.start, np.datetime64)

    @property
    def days(self) -> float:
        """In one unit of the model's time."""
        return _DAYS_IN[self.unit]

    def times(self, dates: ArrayLike) -> np.ndarray:
        dates = np.asarray(dates)
        if (dates.dtype.kind == "M") != self.is_dated:
            kinds = ("a date", "plain numbers") if self.is_dated else ("a number", "dates")
            raise StudyError(
                f"`start` is {kinds[0]}, but {kinds[1]} are used for times. Use the same kind."
            )
        return (dates - self.start) / _DAY / self.days if self.is_dated else dates - self.start

    def time_or_same(self, raw: object) -> object:
        """A date as a model time. Anything else, such as a number or a prior, passes through."""
        date = as_date(raw)
        return raw if date is None else float(self.times(date))

    def dates(self, times: ArrayLike) -> np.ndarray:
        if not self.is_dated:
            return np.asarray(times) + self.start
        seconds = np.round(np.asarray(times) * self.days * 86_400)
        return self.start + seconds.astype("timedelta64[s]")


def as_date(raw: object) -> np.datetime64 | None:
    if isinstance(raw, str):
        try:
            raw = datetime.date.fromisoformat(raw.strip())
        except ValueError:
            return None
    if isinstance(raw, datetime.datetime):
        raw = raw.date()
    is_date = isinstance(raw, datetime.date | np.datetime64)
    return np.array([raw], "datetime64[D]")[0] if is_date else None


def date_labels(dates: ArrayLike) -> Any:
    """Dates as ISO text, or plain times as numbers."""
    dates = np.asarray(dates)
    return (np.datetime_as_string(dates, "D") if dates.dtype.kind == "M" else dates).tolist()
