"""What scenarios change, as data for one program that runs them all.

Every run carries the changes of every scenario, with the others' switched off. So all stop at the
same times and share one compilation, and a change without effect alters no digit.
"""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.pulses import Pulse, pulse, resolve_pulses
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Param, Params, Time
from epijax.core.values import as_param, param_shape
from epijax.support.arrays import as_floats
from epijax.support.errors import ModelError, brief, some, unknown_name, warn
from epijax.support.types import Array

BASELINE = "baseline"
MAX_CHANGES = 300
_CHANGE_KEYS = ("scale", "set", "start", "end")
_PULSE_KEYS = ("at", "source", "target", "fraction", "count")


class Change(eqx.Module):
    """One parameter multiplied by, or set to, a value or a schedule from `start` until `end`."""

    value: Param
    window: Array
    name: str = eqx.field(static=True)
    is_factor: bool = eqx.field(static=True)


class Policies(eqx.Module):
    """The changes and pulses of all scenarios, each with the number of the one that owns it."""

    changes: tuple[tuple[int, Change], ...]
    pulses: tuple[tuple[int, Pulse], ...]

    def params_of(self, scenario: Array, params: Params) -> Params:
        changed = {}
        for name in dict.fromkeys(change.name for _, change in self.changes):
            own = [(owner == scenario, c) for owner, c in self.changes if c.name == name]
            changed[name] = _Changed.of(params[name], *zip(*own, strict=True))
        return params | changed

    def pulses_of(self, scenario: Array) -> tuple[Pulse, ...]:
        return tuple(p._with_amount(p.amount * (owner == scenario)) for owner, p in self.pulses)


class _Changed(Schedule):
    """A parameter with changes laid over it in order."""

    parts: tuple[Param, ...]
    """The parameter, then the value of each change."""
    times: jax.Array
    passed: tuple[Array, ...]
    """For each part, its own piece on each of ours."""
    is_on: tuple[Array, ...]
    """For each change, whether it holds on each of our pieces."""
    are_factors: tuple[bool, ...] = eqx.field(static=True)

    @classmethod
    def of(
        cls, base: Param, is_chosen: tuple[Array, ...], changes: tuple[Change, ...]
    ) -> "_Changed":
        parts = (base, *(change.value for change in changes))
        lists = [part.jumps if isinstance(part, Schedule) else np.zeros(0) for part in parts]
        lists += [change.window for change in changes]
        times = jnp.concatenate(lists)
        order = jnp.argsort(times, stable=True)
        owners = jnp.asarray(np.repeat(range(len(lists)), [len(own) for own in lists]))[order]
        passed = [jnp.pad(jnp.cumsum(owners == i), (1, 0)) for i in range(len(lists))]
        is_on = [c & (n == 1) for c, n in zip(is_chosen, passed[len(parts) :], strict=True)]
        are_factors = tuple(change.is_factor for change in changes)
        return cls(parts, times[order], tuple(passed[: len(parts)]), tuple(is_on), are_factors)

    @property
    def jumps(self) -> jax.Array:
        return self.times

    def _on_piece(self, t: Time, piece: "Array | int") -> jax.Array:
        value, *others = (
            part._on_piece(t, own[piece]) if isinstance(part, Schedule) else part
            for part, own in zip(self.parts, self.passed, strict=True)
        )
        for other, is_on, is_factor in zip(others, self.is_on, self.are_factors, strict=True):
            value = jnp.where(is_on[piece], value * other if is_factor else other, value)
        return jnp.asarray(value)


class Clock(Protocol):
    """A fit's calendar."""

    @property
    def is_dated(self) -> bool: ...

    def dates(self, times: Array, /) -> np.ndarray: ...

    def time_or_same(self, value: object, /) -> object: ...


def as_time(when: Any, key: str, clock: Clock | None) -> Array:
    """Numbers or dates as the model's times."""
    if isinstance(when, list | tuple) or (np.ndim(when) and np.asarray(when).dtype.kind in "MO"):
        return np.array([as_time(entry, key, clock) for entry in when])
    if clock is None and isinstance(when, datetime.date | np.datetime64):
        raise ModelError(f"`{key}` is a date, but only a fit has a calendar. Give a time.")
    return as_floats(clock.time_or_same(when) if clock else when, f"`{key}`")


@dataclass(frozen=True)
class Reader:
    """Checks scenarios as users write them against a model and the times of its run."""

    system: System
    ts: np.ndarray
    clock: Clock | None

    def read(self, scenarios: object) -> tuple[tuple[str, ...], Policies]:
        """The names, with the baseline's first, and what each does."""
        if not isinstance(scenarios, Mapping) or not set(scenarios) - {BASELINE}:
            raise ModelError(
                "Give one or more named scenarios beside the baseline, such as "
                "{'lockdown': {'scale': {'beta': 0.5}, 'start': 30}}."
            )
        named: dict[str, object] = {BASELINE: [], **scenarios}
        entries = []
        for number, (name, scenario) in enumerate(named.items()):
            try:
                listed = scenario if isinstance(scenario, list | tuple) else [scenario]
                entries += [(number, part) for entry in listed for part in self._entry(entry)]
            except ModelError as error:
                raise ModelError(f"In scenario {name!r}: {error}") from None
        if max(len(entries), len(named)) > MAX_CHANGES:
            raise ModelError(f"Compare up to {MAX_CHANGES} changes at once. Split the scenarios.")
        return tuple(map(str, named)), Policies(
            tuple((owner, part) for owner, part in entries if isinstance(part, Change)),
            tuple((owner, part) for owner, part in entries if isinstance(part, Pulse)),
        )

    def _entry(self, entry: object) -> Sequence[Change | Pulse]:
        if isinstance(entry, Pulse):
            return list(resolve_pulses(self.system.layout, entry, self.ts))
        if not isinstance(entry, Mapping):
            raise ModelError(f"Expected a table of changes or an ej.pulse, not {brief(entry)}.")
        for key in entry:
            if key in self.system.param_names and key not in (*_CHANGE_KEYS, *_PULSE_KEYS):
                raise ModelError(f"Put {key} under `set` for a new value, or `scale` for a factor.")
            if key not in (*_CHANGE_KEYS, *_PULSE_KEYS):
                raise ModelError(unknown_name("key", key, (*_CHANGE_KEYS, *_PULSE_KEYS)))
        if not entry.keys() & set(_PULSE_KEYS):
            return self._changes(entry)
        if entry.keys() & set(_CHANGE_KEYS) or "at" not in entry:
            raise ModelError(
                "A pulse has `at`, `source`, `target`, and `fraction` or `count`. A change has "
                "`scale` or `set`, `start` and `end`. For both, list two tables."
            )
        ends = entry.get("source"), entry.get("target")
        amounts = {key: entry.get(key) for key in ("fraction", "count")}
        return self._entry(pulse(as_time(entry["at"], "at", self.clock), *ends, **amounts))

    def _changes(self, entry: Mapping[str, object]) -> list[Change]:
        start, end = (
            as_time(entry[key], key, self.clock) if key in entry else np.asarray(open_end)
            for key, open_end in (("start", -np.inf), ("end", np.inf))
        )
        if start.ndim or end.ndim or not max(start, self.ts[0]) < min(end, self.ts[-1]):
            raise ModelError(
                f"A change from {start} until {end} never holds in a run from {self.ts[0]:g} to "
                f"{self.ts[-1]:g}. Give one `start` before its `end`, or lengthen the run."
            )
        changes = []
        for key in ("set", "scale"):
            if not isinstance(values := entry.get(key, {}), Mapping):
                raise ModelError(f"`{key}` must be a table of parameters and values.")
            for name, value in values.items():
                value = self._value(name, value, key == "scale")
                changes.append(Change(value, np.stack([start, end]), name, key == "scale"))
        if entry and not changes:
            raise ModelError("A change needs a parameter under `scale` or `set`.")
        return changes

    def _value(self, name: str, value: object, is_factor: bool) -> Param:
        param = as_param(name, value)
        if moved := self.system.moved_by([name], ()):
            warn(f"A scenario changes {name}, but not the start of {some(moved)} that follows it.")
        if is_factor and not isinstance(param, Schedule) and np.any(param < 0):
            raise ModelError(f"The factor for {name!r} is negative. For a cut of 30%, give 0.7.")
        if is_factor and name in self.system.param_names and param_shape(param) == ():
            return param
        return self.system.resolve_params({name: param})[name]
