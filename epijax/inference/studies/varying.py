"""Parameters that vary in time, as a study declares them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from epijax.core.curves import seasonal, spline
from epijax.core.schedules import Schedule, increasing_times, steps
from epijax.inference.studies import quantities
from epijax.inference.studies.clock import Clock
from epijax.inference.studies.quantities import Fixed, Quantity, Registry, Rule, Values
from epijax.support.errors import StudyError, brief, unknown_name

MAX_KNOTS = 2_000


@dataclass(frozen=True)
class Timeline:
    """`data_end` fixes where knots lie; `end` may be later, for a forecast."""

    clock: Clock
    data_end: float
    end: float


@dataclass(frozen=True)
class Steps:
    times: Quantity
    levels: Quantity

    def of(self, values: Values) -> Schedule:
        times = self.times.of(values)
        # Switches out of order have no meaning; NaN makes such a proposal a rejected one.
        validity = jnp.where(jnp.all(jnp.diff(times) > 0), 1.0, jnp.nan)
        return steps(times, validity * self.levels.of(values))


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

    def of(self, values: Values) -> Schedule:
        moves = self.moves.of(values)
        walk = jnp.concatenate([jnp.zeros(1), jnp.cumsum(self.sd.of(values) * moves)])
        levels = jnp.tensordot(jnp.exp(walk), self.first.of(values), 0)
        return steps(self.every * np.arange(1, len(walk)), levels)


_KEYS = {
    "steps": (("times", "values"), ()),
    "spline": (("times", "values"), ()),
    "seasonal": (("mean", "amplitude", "peak"), ("period",)),
    "random_walk": (("every", "first", "sd"), ()),
}


def varying(
    name: str,
    table: Mapping[str, object],
    shape: tuple[int, ...],
    registry: Registry,
    line: Timeline,
) -> Rule:
    """The schedule that a table with a `kind` describes."""
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KEYS:
        raise StudyError(f"For {name}: {unknown_name('kind', kind, _KEYS)}")
    required, optional = _KEYS[kind]
    quantities.check_keys(
        table, f"The {kind} of {name}", required=("kind", *required), optional=optional
    )

    def quantity(
        key: str, shape: tuple[int, ...] = (), within: tuple[float, float] = quantities.ANY
    ) -> Quantity:
        return registry.quantity(
            f"{name}_{key}", line.clock.time_or_same(table[key]), shape, within
        )

    if kind == "seasonal":
        period = _positive(table.get("period", 365.25), f"The period of {name}")
        mean, amplitude = quantity("mean", shape), quantity("amplitude", (), quantities.FRACTION)
        return Season(mean, amplitude, quantity("peak"), period)
    if kind == "random_walk":
        every = _positive(table["every"], f"`every` of {name}")
        count = _knot_count(name, max(math.ceil(line.end / every) - 1, 1))
        first, sd = (
            quantity("first", shape, quantities.POSITIVE),
            quantity("sd", (), quantities.POSITIVE),
        )
        moves = registry.quantity(f"{name}_moves", "Normal(0, 1)", (count,))
        return RandomWalk(every, first, sd, moves)
    times = table["times"]
    if kind == "spline" and isinstance(times, int):
        times = np.linspace(0, line.data_end, _knot_count(name, max(times, 1))).tolist()
    times = list(times) if isinstance(times, list | tuple | np.ndarray) else [times]
    times = [line.clock.time_or_same(time) for time in times]
    knots = registry.quantity(f"{name}_times", times, (_knot_count(name, len(times)),))
    if isinstance(knots, Fixed):
        increasing_times(knots.of({}))
    if kind == "steps":
        return Steps(knots, quantity("values", (len(times) + 1, *shape)))
    if not isinstance(knots, Fixed) or len(times) < 2:
        raise StudyError(f"The spline of {name} needs two or more fixed `times`, or their count.")
    return Spline(knots.entries, quantity("values", (len(times), *shape), quantities.POSITIVE))


def _positive(raw: object, what: str) -> float:
    if not isinstance(raw, int | float) or not 0 < raw < math.inf:
        raise StudyError(f"{what} must be a fixed, positive number, not {brief(raw)}.")
    return float(raw)


def _knot_count(name: str, count: int) -> int:
    if not 1 <= count <= MAX_KNOTS:
        raise StudyError(f"{name} would change {count:,} times. Give it 1 to {MAX_KNOTS:,}.")
    return count
