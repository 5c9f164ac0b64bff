"""The rows of each stream as arrays, on the times at which the model is solved."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epijax.inference.studies.clock import TIME_DECIMALS, Clock, date_labels
from epijax.inference.studies.covariates import as_dates
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.measurement import Measurement
from epijax.support.checks import check_size
from epijax.support.errors import StudyError

MAX_TIMES = 100_000
# Where times are neither dates nor whole numbers, a delay is followed in this many parts of a row.
_PARTS = 7


class Rows(NamedTuple):
    """A stream's arrays. They are arguments of compiled code, so new data do not recompile it."""

    values: np.ndarray
    """With a harmless stand-in where missing."""
    is_seen: np.ndarray
    trials: np.ndarray
    length: np.ndarray
    middle: np.ndarray
    weekday: np.ndarray
    at: np.ndarray
    """The index of each row's last time on the solver's grid."""
    bins: np.ndarray
    """For each interval of the grid, the row (with a delay, the day) that it belongs to."""
    row_of_day: np.ndarray
    first: np.ndarray
    last: np.ndarray
    age: np.ndarray
    """How many rows each is before the last one reported; -1 for those after it."""
    limit: np.ndarray
    is_below: np.ndarray
    """Whether the value is known only to be under its limit."""
    counts_below: np.ndarray
    """A column of the counts that lie under some row's limit."""


def row_times(measurement: Measurement, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """The model time at which each row begins and ends."""
    first, last = (np.round(clock.times(dates), TIME_DECIMALS) for dates in measurement.spans)
    if first[0] < 0:
        raise StudyError(
            f"{measurement.name!r} begins at {date_labels(measurement.spans[0])[0]}, before the "
            f"study's start, {date_labels(clock.start)}. Move `start` back, or set `since`."
        )
    if measurement.is_incidence and np.any(first[1:] < last[:-1]):
        raise StudyError(f"The periods of {measurement.name!r} overlap. Check `period`.")
    return first, last


def delay_day(measurement: Measurement, clock: Clock) -> float:
    """The step on which a delay is followed: a day, a unit of time, or a part of a row."""
    if clock.is_dated:
        return 1 / clock.days
    first, last = row_times(measurement, clock)
    edges, row = np.concatenate([first, last]), float(np.mean(last - first))
    day = row / (_PARTS if isinstance(measurement.options["delay"], Mapping) else 1)
    if not np.any(edges % 1):
        return 1.0
    if np.abs(edges / day - np.round(edges / day)).max() > 0.05:
        raise StudyError(
            f"A delay needs dates, whole numbers, or equal periods counted from `start`, which "
            f"{measurement.name!r} lacks. Put `start` a whole number of periods before it."
        )
    return day


def solver_grid(measurements: tuple[Measurement, ...], clock: Clock) -> np.ndarray:
    """Every time that some stream needs."""
    times = [np.zeros(1)]
    for measurement in measurements:
        times += row_times(measurement, clock)
        if "delay" in measurement.options:
            what, remedy = f"The days of the delay of {measurement.name!r}", "Start later."
            day = delay_day(measurement, clock)
            check_size(days := round(times[-1][-1] / day), what, remedy, StudyError, MAX_TIMES)
            times.append(np.round(day * np.arange(days), TIME_DECIMALS))
    grid = np.unique(np.concatenate(times))
    if len(grid) < 2:
        raise StudyError("All the data lie at the study's start. Move `start` back.")
    if len(grid) > MAX_TIMES:
        raise StudyError(f"The data have over {MAX_TIMES:,} distinct times. Aggregate them.")
    return grid


def build_rows(measurement: Measurement, clock: Clock, grid: np.ndarray) -> Rows:
    first, last = row_times(measurement, clock)
    values, dates, options = (
        measurement.series.values,
        measurement.series.dates,
        measurement.options,
    )

    def row_of(times: np.ndarray) -> np.ndarray:
        row = np.searchsorted(first, times, side="right") - 1
        return np.where((row >= 0) & (times < last[row]), row, len(first))

    bins, row_of_day = row_of(grid[:-1]), np.zeros(0, int)
    if "delay" in options:
        day = delay_day(measurement, clock)
        bins = np.floor((grid[:-1] + grid[1:]) / (2 * day)).astype(int)
        row_of_day = row_of(day * (np.arange(round(last[-1] / day)) + 0.5))
    trials = np.ones(len(values)) if measurement.trials is None else measurement.trials
    reported = np.sum(dates <= as_dates(options["truncated_at"])) if "truncation" in options else 0
    limits = measurement.limits
    is_below = values < limits
    most = limits[is_below].max(initial=1) if LIKELIHOODS[options["likelihood"]].is_of_counts else 0
    return Rows(
        values=np.nan_to_num(values, nan=1.0),
        is_seen=~np.isnan(values),
        trials=np.where(np.isnan(values), np.fmax(trials, 1.0), trials),
        length=last - first if measurement.is_incidence else np.ones(len(values)),
        middle=(first + last) / 2,
        # Day 0 of NumPy's calendar was a Thursday.
        weekday=(dates.astype(int) + 3) % 7,
        at=np.searchsorted(grid, last),
        bins=bins,
        row_of_day=row_of_day,
        first=first,
        last=last,
        age=np.maximum(reported - 1 - np.arange(len(values)), -1),
        limit=np.where(is_below, limits, 1.0),
        is_below=is_below,
        counts_below=np.arange(np.ceil(most))[:, None],
    )
