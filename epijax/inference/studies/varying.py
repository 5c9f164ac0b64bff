"""Parameters that vary in time, as a study declares them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.curves import seasonal, spline
from epijax.core.schedules import Schedule, increasing_times, steps
from epijax.inference.studies.clock import TIME_DECIMALS
from epijax.inference.studies.combined import merged
from epijax.inference.studies.covariates import as_dates
from epijax.inference.studies.priors import is_prior
from epijax.inference.studies.quantities import (
    ANY,
    FRACTION,
    POSITIVE,
    Axes,
    Fixed,
    Quantity,
    Rule,
    Term,
    Values,
    check_keys,
)
from epijax.inference.studies.registry import Range, Registry
from epijax.inference.studies.timeline import Timeline
from epijax.support.errors import StudyError, brief, unknown_name

MAX_KNOTS, MAX_COVARIATE_ROWS = 2_000, 10_000


@dataclass(frozen=True)
class Steps:
    times: Quantity
    """With further axes, if each entry of the parameter has its own."""
    levels: Quantity
    period: float | None = None

    def of(self, values: Values) -> Schedule:
        times, levels = self.times.of(values), self.levels.of(values)
        # Switches out of order have no meaning; NaN makes such a proposal a rejected one.
        is_valid = jnp.all(jnp.diff(times, axis=0) > 0)
        if self.period:
            is_valid &= jnp.all((times >= 0) & (times <= self.period))
        if times.ndim > 1:
            times, pieces = merged(list(times.reshape(len(times), -1).T))
            own = pieces.astype(int).reshape(-1, *levels.shape[1:])
            levels = jnp.take_along_axis(jnp.asarray(levels), own, axis=0)
        return steps(times, jnp.where(is_valid, 1.0, jnp.nan) * levels, period=self.period)


@dataclass(frozen=True)
class Covariate:
    """Steps through a series of data."""

    times: Fixed
    levels: Fixed

    def of(self, values: Values) -> Schedule:
        return steps(self.times.of(values), self.levels.of(values))


@dataclass(frozen=True)
class Spline:
    times: tuple[float, ...]
    levels: Quantity

    def of(self, values: Values) -> Schedule:
        return spline(self.times, self.levels.of(values), log=True)


@dataclass(frozen=True)
class Season:
    mean: Quantity
    amplitude: Quantity
    peak: Quantity
    period: float

    def of(self, values: Values) -> Schedule:
        mean, amplitude, peak = (q.of(values) for q in (self.mean, self.amplitude, self.peak))
        return seasonal(mean, amplitude, peak=peak, period=self.period)


@dataclass(frozen=True)
class RandomWalk:
    """Steps at even times, whose logarithm moves by `sd` times a standard normal at each."""

    every: float
    first: Quantity
    sd: Quantity
    moves: Quantity
    """Flat, with time as the slowest axis, so that a forecast appends to them."""
    walks: tuple[int, ...]
    """The shape of one time's moves."""

    def of(self, values: Values) -> Schedule:
        moves = self.moves.of(values).reshape(-1, *self.walks)
        with jax.numpy_rank_promotion("allow"):
            walk = jnp.cumsum(self.sd.of(values) * moves, axis=0)
            walk = jnp.concatenate([jnp.zeros((1, *self.walks)), walk])
            levels = jnp.exp(walk) * self.first.of(values)
        return steps(self.every * np.arange(1, len(walk)), levels)


_KEYS = {
    "steps": (("times", "values"), ("period", "each")),
    "spline": (("times", "values"), ("each",)),
    "seasonal": (("mean", "amplitude", "peak"), ("period", "each")),
    "random_walk": (("every", "first", "sd"), ("each",)),
    "covariate": (("dates", "values"), ("until", "gaps", "lag")),
}


def varying(
    name: str,
    table: Mapping[str, Any],
    shape: tuple[int, ...],
    registry: Registry,
    line: Timeline,
    axes: Axes = (),
) -> Term:
    """The schedule that a table with a `kind` describes. With `each`, its entries share nothing."""
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KEYS:
        raise StudyError(f"For {name}: {unknown_name('kind', kind, _KEYS)}")
    required, optional = _KEYS[kind]
    check_keys(table, f"The {kind} of {name}", required=("kind", *required), optional=optional)
    own = shape if table.get("each") else ()
    labels = axes if own else ()

    def quantity(key: str, shape: tuple[int, ...], within: Range = ANY) -> Quantity:
        along = labels if shape == own else ()
        return registry.quantity(f"{name}_{key}", table[key], shape, within, axes=along)

    def levels(count: int, within: Range = ANY) -> Quantity:
        raw = table["values"]
        # A flat list runs along time, as a list of priors does, even if it would fit the strata.
        is_flat = isinstance(raw, list | tuple | np.ndarray) and all(
            isinstance(value, Real) for value in raw
        )
        if is_flat and len(raw) == count:
            raw = np.reshape(raw, (count, *[1] * len(shape))).tolist()
        return registry.quantity(f"{name}_values", raw, (count, *shape), within)

    rule: Rule
    if kind == "covariate":
        rule = covariate(name, table, shape, registry, line)
    elif kind == "seasonal":
        mean, amplitude = quantity("mean", shape), quantity("amplitude", own, FRACTION)
        peak = line.times(f"{name}_peak", table["peak"], own, registry)
        rule = Season(mean, amplitude, peak, _period(name, table, registry, line))
    elif kind == "random_walk":
        every = positive_number(table["every"], f"`every` of {name}")
        count = _knot_count(name, max(math.ceil(line.end / every) - 1, 1))
        first, sd = quantity("first", shape, POSITIVE), quantity("sd", own, POSITIVE)
        moves = registry.quantity(f"{name}_moves", "Normal(0, 1)", (count * math.prod(own),))
        rule = RandomWalk(every, first, sd, moves, own or (1,) * len(shape))
    else:
        times = table["times"]
        if kind == "spline" and isinstance(times, int):
            times = np.linspace(0, line.data_end, _knot_count(name, max(times, 1))).tolist()
        times = list(times) if isinstance(times, list | tuple | np.ndarray) else [times]
        is_shared = kind == "spline" or all(np.ndim(at) == 0 and not is_prior(at) for at in times)
        count = _knot_count(name, len(times))
        knots = line.times(f"{name}_times", times, (count, *(() if is_shared else own)), registry)
        if isinstance(knots, Fixed) and len(knots.shape) == 1:
            increasing_times(knots.of({}))
        if kind == "steps":
            period = _repeat(name, table, knots)
            rule = Steps(knots, levels(count + 1), period)
        elif isinstance(knots, Fixed) and count > 1:
            rule = Spline(knots.entries, levels(count, POSITIVE))
        else:
            raise StudyError(f"The spline of {name} needs two or more fixed `times`, or a count.")
    return Term(rule, shape, axes, varies=True)


def covariate(
    name: str, table: Mapping[str, Any], shape: tuple[int, ...], registry: Registry, line: Timeline
) -> Covariate:
    try:
        lag, levels = float(table.get("lag", 0)), np.array(table["values"], float)
        times = np.round(line.clock.times(as_dates(table["dates"])) + lag, TIME_DECIMALS)
        if (
            not times.shape == levels.shape == (len(levels),)
            or not np.isfinite(times + levels).all()
        ):
            raise ValueError
    except StudyError as error:
        raise StudyError(f"For the covariate {name}: {error}") from None
    except (TypeError, ValueError):
        raise StudyError(
            f"The covariate {name} needs a number for each of its dates, and a number as `lag`."
        ) from None
    if "until" in table:
        until = float(line.clock.times(as_dates(table["until"]))) + lag
        doubts = {
            f"begins at t = {times[0]:g}, and its first value is used before": times[0] > 0,
            f"ends at t = {until:g}, and keeps its last value to {line.end:g}": until
            < line.end - 1e-6,
            f"lacks {table.get('gaps')} values, and keeps the one before": table.get("gaps"),
        }
        registry.warnings += [f"The covariate {name} {text}." for text in doubts if doubts[text]]
    first = 0 if line.has_onset else max(int(np.sum(times <= 0)) - 1, 0)
    times, levels = increasing_times(times)[first + 1 :], levels[first:]
    if len(levels) > MAX_COVARIATE_ROWS:
        raise StudyError(
            f"{name} has over {MAX_COVARIATE_ROWS:,} rows. Set `until`, or coarsen it."
        )
    entries = tuple(np.repeat(levels, math.prod(shape)).tolist())
    return Covariate(
        Fixed(tuple(times.tolist()), times.shape), Fixed(entries, (len(levels), *shape))
    )


def _period(name: str, table: Mapping[str, object], registry: Registry, line: Timeline) -> float:
    year = 365.25 / line.clock.days
    if "period" not in table and not line.clock.is_dated and line.data_end < year / 4:
        registry.warnings.append(
            f"The season of {name} lasts {year:g}, but the data span only {line.data_end:g}. If "
            "their times are in weeks or years, set `time_unit`; otherwise state `period`."
        )
    return positive_number(table.get("period", year), f"The period of {name}")


def _repeat(name: str, table: Mapping[str, object], knots: Quantity) -> float | None:
    if "period" not in table:
        return None
    period = positive_number(table["period"], f"The period of {name}")
    if isinstance(knots, Fixed) and not 0 <= min(knots.entries) <= max(knots.entries) <= period:
        raise StudyError(f"The steps of {name} repeat, so list their times from 0 to {period:g}.")
    return period


def positive_number(raw: object, what: str) -> float:
    if not isinstance(raw, int | float) or not 0 < raw < math.inf:
        raise StudyError(f"{what} must be a fixed, positive number, not {brief(raw)}.")
    return float(raw)


def _knot_count(name: str, count: int) -> int:
    if not 1 <= count <= MAX_KNOTS:
        raise StudyError(f"{name} would change {count:,} times. Give it 1 to {MAX_KNOTS:,}.")
    return count
