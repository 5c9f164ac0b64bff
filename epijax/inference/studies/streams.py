"""The expected value of every row of data, from a solution."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from epijax.core.layout import Layout
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.inference.studies.clock import Clock, date_labels
from epijax.inference.studies.delays import delay_shares
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.observation import Measurement
from epijax.inference.studies.priors import is_prior
from epijax.inference.studies.quantities import POSITIVE, Fixed, Quantity, Registry, Rule, Values
from epijax.inference.studies.varying import Timeline, varying
from epijax.solvers.solve import Solution
from epijax.support.checks import check_size
from epijax.support.errors import StudyError
from epijax.support.types import Array

MAX_TIMES = 100_000
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_WEEKDAY_PRIOR = f"Dirichlet({[10] * 7})"
# Edges that differ by rounding alone, as decimal years do, are one edge.
_TIME_DECIMALS = 9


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


@dataclass(frozen=True)
class Stream:
    name: str
    likelihood: str
    is_incidence: bool
    selected: tuple[tuple[str, tuple[int, ...]], ...]
    """Each measured compartment or flow, with the strata that count."""
    noise: Quantity | None
    reporting: Rule
    background: Quantity
    delay: Quantity | None
    weekday_shares: Quantity | None

    def expected(self, layout: Layout, solution: Solution, values: Values, rows: Rows) -> jax.Array:
        series = solution.incidence if self.is_incidence else layout.unpack(solution.states)
        total = sum(
            series[name].reshape(len(series[name]), -1)[:, np.array(cells)].sum(axis=1)
            for name, cells in self.selected
        )
        if not self.is_incidence:
            measured = jnp.asarray(total)[rows.at]
        elif self.delay is None:
            measured = jax.ops.segment_sum(total, rows.bins, len(rows.at))
        else:
            daily = jax.ops.segment_sum(total, rows.bins, len(rows.row_of_day))
            reported = jnp.convolve(daily, self.delay.of(values))[: len(daily)]
            measured = jax.ops.segment_sum(reported, rows.row_of_day, len(rows.at))
        if self.likelihood == "binomial":
            cells = np.unique(np.concatenate([cells for _, cells in self.selected]))
            people = solution.states[rows.at].reshape(len(rows.at), -1, layout.block)
            measured = measured / people[:, :, cells].sum(axis=(1, 2))
        reporting = self.reporting.of(values)
        if isinstance(reporting, Schedule):
            reporting = reporting(rows.middle)
        mean = reporting * measured + self.background.of(values) * rows.length
        if self.weekday_shares is not None:
            mean = mean * 7 * jnp.asarray(self.weekday_shares.of(values))[rows.weekday]
        return mean * rows.trials

    def noise_at(self, values: Values, rows: Rows) -> Array:
        """The likelihood's second argument."""
        return rows.trials if self.noise is None else self.noise.of(values)

    def distribution(self, mean: Array, values: Values, rows: Rows) -> Distribution:
        return LIKELIHOODS[self.likelihood].distribution(mean, self.noise_at(values, rows))


def row_times(measurement: Measurement, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """The model time at which each row begins and ends."""
    first, last = (np.round(clock.times(dates), _TIME_DECIMALS) for dates in measurement.spans)
    if first[0] < 0:
        raise StudyError(
            f"{measurement.name!r} begins at {date_labels(measurement.spans[0])[0]}, before the "
            f"study's start, {date_labels(clock.start)}. Move `start` back, or set `since`."
        )
    if measurement.is_incidence and np.any(first[1:] < last[:-1]):
        raise StudyError(f"The periods of {measurement.name!r} overlap. Check `period`.")
    return first, last


def solver_grid(measurements: tuple[Measurement, ...], clock: Clock) -> np.ndarray:
    """Every time that some stream needs."""
    times = [np.zeros(1)]
    for measurement in measurements:
        times += row_times(measurement, clock)
        if "delay" in measurement.options:
            what, remedy = f"The days of the delay of {measurement.name!r}", "Start later."
            check_size(times[-1][-1], what, remedy, StudyError, MAX_TIMES)
            times.append(np.arange(times[-1][-1]))
    grid = np.unique(np.concatenate(times))
    if len(grid) < 2:
        raise StudyError("All the data lie at the study's start. Move `start` back.")
    return grid


def build_rows(measurement: Measurement, clock: Clock, grid: np.ndarray) -> Rows:
    first, last = row_times(measurement, clock)
    values, dates = measurement.series.values, measurement.series.dates

    def row_of(times: np.ndarray) -> np.ndarray:
        row = np.searchsorted(first, times, side="right") - 1
        return np.where((row >= 0) & (times < last[row]), row, len(first))

    bins, row_of_day = row_of(grid[:-1]), np.zeros(0, int)
    if "delay" in measurement.options:
        if np.any(first % 1) or np.any(last % 1):
            raise StudyError(
                f"A delay needs periods of whole days, which {measurement.name!r} lacks."
            )
        bins, row_of_day = np.floor(grid[:-1]).astype(int), row_of(np.arange(last[-1]))
    trials = np.ones(len(values)) if measurement.trials is None else measurement.trials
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
    )


def build_stream(
    measurement: Measurement,
    system: System,
    rows: Rows,
    prefix: str,
    registry: Registry,
    timeline: Timeline,
) -> Stream:
    options = measurement.options

    def quantity(key: str, default: float | None = None, is_noise: bool = False) -> Quantity:
        raw = options.get(key, default)
        return registry.quantity(prefix + key, raw, (), POSITIVE, is_noise=is_noise)

    key = LIKELIHOODS[options["likelihood"]].noise
    noise = quantity(key, is_noise=True) if key is not None and key in options else None
    if key == "sd" and isinstance(noise, Fixed) and noise.of({}) == 0:
        raise StudyError(f"{prefix}sd must be positive.")
    days = len(rows.row_of_day)
    return Stream(
        measurement.name,
        options["likelihood"],
        measurement.is_incidence,
        _select(measurement, system),
        noise,
        varying(f"{prefix}reporting", table, (), registry, timeline)
        if isinstance(table := options.get("reporting"), Mapping)
        else quantity("reporting", 1.0),
        quantity("background", 0.0),
        delay_shares(prefix, options["delay"], days, registry) if "delay" in options else None,
        _weekday_shares(measurement, rows, prefix, registry) if "weekday" in options else None,
    )


def _select(measurement: Measurement, system: System) -> tuple[tuple[str, tuple[int, ...]], ...]:
    kind = "flow" if measurement.is_incidence else "compartment"
    masks = system.select(measurement.measured, kind)
    return tuple((name, tuple(np.flatnonzero(mask).tolist())) for name, mask in masks.items())


def _weekday_shares(
    measurement: Measurement, rows: Rows, prefix: str, registry: Registry
) -> Quantity:
    if measurement.series.dates.dtype.kind != "M" or np.any(rows.length != 1):
        raise StudyError(f"`weekday` needs daily, dated rows, which {measurement.name!r} lacks.")
    raw = measurement.options["weekday"]
    raw = _WEEKDAY_PRIOR if raw is True else raw
    shares = registry.quantity(f"{prefix}weekday", raw, (7,), POSITIVE, axes=(_WEEKDAYS,))
    if isinstance(shares, Fixed) and sum(shares.entries) > 0:
        return Fixed(tuple(entry / sum(shares.entries) for entry in shares.entries), (7,))
    if is_prior(raw) and registry.unknowns[f"{prefix}weekday"].free_shape == (6,):
        return shares
    raise StudyError("`weekday` must be true, a Dirichlet prior, or seven weights from Monday on.")
