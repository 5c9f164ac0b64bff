"""Forecasts: the data simulated past their end, as quantiles."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epijax.data.series import Series
from epijax.inference.fits.draws import check_draws, thinned
from epijax.inference.fits.predictive import Predictive, predict
from epijax.inference.fits.reproduction import alternating
from epijax.inference.fits.results import Fitted
from epijax.inference.studies.clock import as_date, date_labels
from epijax.inference.studies.design import Design
from epijax.inference.studies.measurement import Measurement
from epijax.inference.studies.study import design_of, with_measurements
from epijax.support.checks import checked_count, checked_seed
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import StudyError, brief, warn
from epijax.support.quantiles import bands_of
from epijax.support.types import Axes, Frame, MaybeAxes

HUB_LEVELS = np.round([0.01, 0.025, *np.arange(0.05, 0.951, 0.05), 0.975, 0.99], 3)
_HUB_COLUMNS = (
    "reference_date target horizon target_end_date location output_type output_type_id value"
)
MAX_HORIZON = 10_000
_Time = float | np.datetime64


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(Tabular):
    """`forecast[stream]` is simulated future data, of shape (draws, horizon)."""

    _predictive: Predictive
    horizon: int
    location: str | None
    warnings: tuple[str, ...]
    _reference: _Time | None = None

    def __getitem__(self, stream: str) -> np.ndarray:
        return self._predictive[stream][:, -self.horizon :]

    def to_frame(self) -> Frame:
        """Quantiles in the hubverse layout. By default, `reference_date` is the data's last day."""
        rows = []
        for measurement in self._targets():
            reference, horizons, ends = self._calendar(measurement)
            quantiles = np.quantile(self[measurement.name], HUB_LEVELS, axis=0)
            rows += [
                (reference, measurement.name, h, end, self.location, "quantile", level, value)
                for h, end, column in zip(horizons, ends, quantiles.T, strict=True)
                for level, value in zip(HUB_LEVELS, column, strict=True)
            ]
        frame = pd.DataFrame(rows, columns=_HUB_COLUMNS.split())
        return frame.drop(columns="location") if self.location is None else frame

    def to_dict(self) -> dict[str, Any]:
        return jsonable({"forecast": self.to_frame().to_dict("records"), "warnings": self.warnings})

    def plot(self, ax: MaybeAxes = None, *, log: bool = False) -> "Axes | list[Axes]":
        """Draw the recent data and the forecast, with bands that include observation noise."""
        return draw("predictive", self._predictive, ax, log=log, ahead=self.horizon)

    def _targets(self) -> list[Measurement]:
        """Replicates measure one thing, which a hub's file may hold only once."""
        measurements = design_of(self._predictive.study).measurements
        return [m for m in measurements if "replicate_of" not in m.options]

    def _calendar(self, measurement: Measurement) -> tuple[str | float, range, list[str | float]]:
        """The reference date, and the horizon and last day of each row ahead."""
        days = _last_days(measurement)[-self.horizon - 1 :]
        reference = days[0] if self._reference is None else self._reference
        first = 1 - _rows_until(reference, days, measurement.name)
        return date_labels(reference), range(first, first + self.horizon), date_labels(days[1:])

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for measurement in self._targets():
            _, horizons, ends = self._calendar(measurement)
            bands = bands_of(self[measurement.name])
            rows = list(zip(horizons, ends, *bands.values(), strict=True))
            header = ("horizon", "ends", *bands)
            blocks.append(
                Table(f"Forecast of {measurement.name}, with observation noise", header, rows)
            )
        assumption = "Steps and splines keep their last value; seasons and random walks carry on."
        if design_of(self._predictive.study).joint.dynamics is not None:
            assumption += " The epidemic goes on at random from its filtered state."
        return [*blocks, assumption]


def forecast(
    fit: Fitted,
    horizon: int,
    *,
    location: str | None = None,
    reference_date: str | float | datetime.date | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> Forecast:
    """Simulate `horizon` more rows of each stream, at its own spacing, from every draw of a fit.

    The quantiles hold the uncertainty of the unknowns, any further steps of a random walk, and the
    observation noise. `location` fills that column of the hubverse layout.

    Horizons count from `reference_date`, by default the last day of the data: the row that ends on
    it has horizon 0. So if it is a week after weekly data end, four rows are horizons 0 to 3.
    """
    if not isinstance(fit, Fitted):
        raise StudyError("A forecast needs a fit: pass the result of ej.sample, ej.fit or ej.load.")
    horizon, seed = checked_horizon(horizon), checked_seed(seed, StudyError)
    longer = tuple(_extended(m, horizon) for m in design_of(fit.study).measurements)
    study = with_measurements(fit.study, longer)
    reference = None if reference_date is None else _checked_reference(reference_date, longer[0])
    doubts = [*_past_the_table(design_of(study)), *_held_values(fit, design_of(study))]
    for measurement in longer if reference is not None else ():
        days = _last_days(measurement)[-horizon - 1 :]
        if reference is not None and _rows_until(reference, days, measurement.name) < 0:
            doubts.append(
                f"{measurement.name!r} runs to {days[0]}, after the reference date, so the "
                "forecast uses data that were not known then."
            )
    values, rng = thinned(fit.draws, draws), np.random.default_rng([seed, 5])
    check_draws(len(next(iter(values.values()))), design_of(study).joint.size, "unknowns")
    for unknown in design_of(study).joint.unknowns:
        # Only a random walk's standard normal moves grow in number with the span.
        if (known := values[unknown.name]).shape[1:] != unknown.shape:
            fresh = rng.standard_normal((len(known), unknown.shape[0] - known.shape[1]))
            values[unknown.name] = np.hstack([known, fresh])
    predictive = predict(study, values, seed, particles=fit._particles)
    warn(*doubts)
    warnings = (*fit.warnings, *predictive._failures(), *doubts)
    return Forecast(predictive, horizon, location, warnings, reference)


def checked_horizon(horizon: int) -> int:
    return checked_count(horizon, "horizon", 1, MAX_HORIZON, StudyError)


def _checked_reference(raw: Any, measurement: Measurement) -> _Time:
    is_dated = measurement.series.dates.dtype.kind == "M"
    if is_dated and (date := as_date(raw)) is not None and not np.isnat(date):
        return date
    with suppress(TypeError, ValueError):
        if not is_dated and np.isfinite(number := float(raw)):
            return number
    form = "a date such as 2024-11-23" if is_dated else "a number, as the data's times are"
    raise StudyError(f"`reference_date` must be {form}, not {brief(raw)}.")


def _rows_until(reference: _Time, days: np.ndarray, stream: str) -> int:
    """From the row that ends on the first of `days` to the one that ends on the reference date."""
    step = days[1] - days[0]
    rows = float((reference - days[0]) / step)
    around = days[0] + step * (int(np.floor(rows)) + np.arange(2))
    if days.dtype.kind == "M" and 28 <= step.astype(int) <= 31:
        # Months differ in length, and a row ends on the first or the last day of one.
        for shift in np.arange(2).astype(step.dtype):
            if np.all((months := (days + shift).astype("datetime64[M]")) == days + shift):
                month = np.array(reference + shift, months.dtype)
                around = (month + np.arange(2).astype("timedelta64[M]")).astype(days.dtype) - shift
                rows = (month - months[0]).astype(int) + 0.5 * (around[0] != reference)
    if abs(rows - round(rows)) > 1e-6:
        raise StudyError(
            f"Horizons are whole rows from `reference_date`, but no row of {stream!r} ends on "
            f"{reference}. The nearest end on {around[0]} and {around[1]}: give one of those."
        )
    return round(rows)


def _past_the_table(design: Design) -> list[str]:
    """Of each table of terms that stops alternating well before the forecast ends."""
    return [
        f"The steps of {name} end at {date_labels(design.clock.dates(jumps[-1]))}, and the "
        "forecast holds their last value from then on. Extend them, or give them a `period`."
        for name, jumps in alternating(design).items()
        if design.data.grid[-1] > jumps[-1] + np.diff(jumps).max()
    ]


def _held_values(fit: Fitted, design: Design) -> list[str]:
    """Of each covariate, and each column of a stream's file, that the forecast outruns."""
    columns = (name for m in design.measurements for name in m.options.get("columns", ()))
    return [
        *(text for text in design.warnings if text not in design_of(fit.study).warnings),
        *(
            f"The forecast holds column {name!r} at its last value."
            for name in dict.fromkeys(columns)
        ),
    ]


def _last_days(measurement: Measurement) -> np.ndarray:
    ends = measurement.spans[1]
    is_period_of_days = measurement.is_incidence and ends.dtype.kind == "M"
    return ends - np.timedelta64(1, "D") if is_period_of_days else ends


def _extended(measurement: Measurement, horizon: int) -> Measurement:
    """The stream, followed by `horizon` missing rows."""
    series, (first, last) = measurement.series, measurement.spans
    if measurement.is_incidence:
        step = _commonest(last - first)
    else:
        step = _commonest(np.diff(last)) if len(last) > 1 else np.ones(1, (last - last).dtype)[0]
    edges = last[-1] + step * np.arange(horizon + 1)
    months = first.astype("datetime64[M]") if first.dtype.kind == "M" else None
    if months is not None and np.all(months == first) and 28 <= step.astype(int) <= 31:
        ahead = np.arange(horizon + 1).astype("timedelta64[M]")
        edges = (last[-1].astype(months.dtype) + ahead).astype(first.dtype)
    starts, ends = (edges[:-1] if measurement.is_incidence else edges[1:]), edges[1:]
    is_dated_by_start = measurement.is_incidence and series.dates[-1] == first[-1]
    dates = starts if is_dated_by_start else ends + (series.dates[-1] - last[-1])
    longer = Series(
        dates=np.concatenate([series.dates, dates]),
        values=np.concatenate([series.values, np.full(horizon, np.nan)]),
        starts=np.concatenate([first, starts]) if measurement.is_incidence else None,
        ends=np.concatenate([last, ends]) if measurement.is_incidence else None,
        name=series.name,
    )
    trials = measurement.trials
    if trials is not None:
        trials = np.concatenate([trials, np.full(horizon, trials[~np.isnan(trials)][-1])])
    return replace(measurement, series=longer, trials=trials)


def _commonest(gaps: np.ndarray) -> Any:
    values, counts = np.unique(
        gaps if gaps.dtype.kind == "m" else gaps.round(9), return_counts=True
    )
    return values[counts.argmax()]
