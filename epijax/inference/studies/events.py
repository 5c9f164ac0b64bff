"""A study's pulses, whose times and amounts may be unknown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from epijax.core.pulses import Pulse, by_strata, pulse
from epijax.inference.studies.clock import TIME_DECIMALS
from epijax.inference.studies.priors import is_prior
from epijax.inference.studies.quantities import (
    FRACTION,
    POSITIVE,
    Fixed,
    Quantity,
    Values,
    check_keys,
)
from epijax.inference.studies.registry import Registry
from epijax.inference.studies.timeline import Timeline
from epijax.inference.studies.varying import MAX_KNOTS, positive_number
from epijax.support.errors import StudyError, brief


@dataclass(frozen=True)
class Event:
    times: Quantity
    repeats: tuple[float, ...]
    """How long after `times` it acts."""
    amount: Quantity
    source: str | None
    target: str | None
    is_fraction: bool

    def of(self, values: Values) -> Pulse:
        times = (self.times.of(values)[None, :] + np.array(self.repeats)[:, None]).ravel()
        times = np.round(times, TIME_DECIMALS) if isinstance(self.times, Fixed) else times
        amount = jnp.asarray(self.amount.of(values))
        return Pulse(times, amount, self.source, self.target, self.is_fraction)


def pulse_tables(raw: object) -> list[Mapping[str, Any]]:
    """From tables, or from what `ej.pulse` makes."""
    tables: list[Mapping[str, Any]] = []
    for entry in raw if isinstance(raw, list | tuple) else [raw]:
        if isinstance(entry, Pulse):
            every = None if entry.every is None else float(entry.every)
            table = {"at": entry.times.tolist(), "source": entry.source, "target": entry.target}
            table |= {"fraction" if entry.is_fraction else "count": entry.amount, "every": every}
            entry = {key: value for key, value in table.items() if value is not None}
        if not isinstance(entry, Mapping):
            raise StudyError(f"`pulses` must be a list of tables or pulses, not {brief(raw)}.")
        tables.append(entry)
    return tables


def build_events(
    tables: Sequence[Mapping[str, Any]], registry: Registry, line: Timeline
) -> tuple[Event, ...]:
    names = [f"pulse{i + 1 if len(tables) > 1 else ''}" for i in range(len(tables))]
    return tuple(_event(*pair, registry, line) for pair in zip(names, tables, strict=True))


def _event(name: str, table: Mapping[str, Any], registry: Registry, line: Timeline) -> Event:
    check_keys(
        table, name, required=("at",), optional=("source", "target", "fraction", "count", "every")
    )
    layout, ends = registry.layout, (table.get("source"), table.get("target"))
    amounts = {key: table[key] for key in ("fraction", "count") if key in table}
    key, raw = next(iter(amounts.items()), ("count", None))
    is_text = any(map(is_prior, raw if isinstance(raw, list | tuple) else [raw]))
    # The model's own checks, with a harmless amount in place of one that is not yet known.
    stand_in: dict[str, Any] = amounts | ({key: np.zeros(layout.shape)} if is_text else {})
    checked = by_strata(layout, pulse(0.0, *ends, **stand_in))
    within, axes = FRACTION if key == "fraction" else POSITIVE, tuple(layout.strata.values())
    raw = raw if is_text else checked.amount
    with registry.acting_later():
        amount = registry.quantity(f"{name}_{key}", raw, layout.shape, within, axes=axes)
    at = table["at"] if isinstance(table["at"], list | tuple) else [table["at"]]
    times = line.times(f"{name}_at", at, (len(at),), registry)
    first = min(times.entries, default=math.inf) if isinstance(times, Fixed) else 0.0
    repeats = [0.0]
    if "every" in table and at:
        every = positive_number(table["every"], f"`every` of {name}")
        if (count := (line.end - min(first, 0)) / every + 2) * len(at) > MAX_KNOTS:
            raise StudyError(f"{name} would act over {MAX_KNOTS:,} times. Make it a flow.")
        repeats = (every * np.arange(int(count))).tolist()
    elif isinstance(times, Fixed) and first < 0 and not line.has_onset:
        raise StudyError(f"{name} is before the study's start. Move `start` back.")
    return Event(times, tuple(repeats), amount, *ends, key == "fraction")
