"""A parameter and its range, with the coordinate in which it is continued."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Params
from epijax.support.checks import checked_bounds
from epijax.support.errors import AnalysisError, ModelError, some, unknown_name, warn

LENGTH = 10.0
"""Of a range in its coordinate, where a factor of e in the state has length 1."""
_Numbers = TypeVar("_Numbers", float, np.ndarray)


@dataclass(frozen=True, eq=False)
class Axis:
    """The coordinate runs from 0 to `LENGTH`, and is logarithmic away from zero."""

    label: str
    name: str
    mask: np.ndarray
    """The entries of the parameter that vary."""
    low: float
    high: float

    @property
    def _chart(self) -> tuple[float, float, float]:
        ends = sorted((abs(self.low), abs(self.high)))
        unit = ends[0] if self.low * self.high > 0 else 0.01 * ends[1]
        first, last = math.asinh(self.low / unit), math.asinh(self.high / unit)
        return unit, first, (last - first) / LENGTH

    def value(self, coordinate: _Numbers) -> _Numbers:
        unit, first, pace = self._chart
        return unit * np.sinh(first + pace * coordinate)

    def slope(self, coordinate: float) -> float:
        unit, first, pace = self._chart
        return unit * pace * np.cosh(first + pace * coordinate)

    def coordinate(self, value: float) -> float:
        unit, first, pace = self._chart
        return (np.arcsinh(value / unit) - first) / pace

    def set_to(self, params: Params, value: float) -> Params:
        return params | {self.name: np.where(self.mask, value, np.asarray(params[self.name]))}

    def current(self, params: Params) -> float:
        return float(np.asarray(params[self.name])[self.mask].flat[0])


def axis_of(system: System, params: Params, label: str, bounds: object) -> Axis:
    """`label` names a parameter, or an entry of one, as `beta[child]` does."""
    name = label if not isinstance(label, str) or label in params else label.partition("[")[0]
    system.require(name, "parameter")
    if isinstance(params[name], Schedule):
        raise AnalysisError(f"{name!r} is a schedule. Set it to a number in order to vary it.")
    value = np.asarray(params[name])
    entries = system.layout.labels_for(name, value.shape)
    matches = [label == name or label.replace(" ", "") == one.replace(" ", "") for one in entries]
    mask = np.reshape(matches, value.shape)
    if not mask.any():
        raise ModelError(unknown_name("entry", label, entries))
    if np.ptp(value[mask]) > 0:
        raise AnalysisError(
            f"{name!r} is an array of different values. Vary one entry, such as {entries[0]}, or a "
            "single number that multiplies it in the model."
        )
    if moved := system.moved_by([name], ()):
        warn(f"The start of {some(moved)} follows {name} in the file, but is held as it varies.")
    return Axis(label, name, mask, *checked_bounds(bounds, label))
