"""The forcing, piece by piece, between switch times that are read from the model's data."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..spec import Forcing, Pulse, Spec


class Piece(NamedTuple):
    """A span on which the rates are smooth. Its `pulses` act at its start."""

    start: float
    end: float
    pulses: tuple[Pulse, ...]
    factors: tuple[Callable, ...]
    """Each forcing as a function of the time since the start, continued smoothly to both ends."""

    def forcing(self, elapsed: float | np.ndarray) -> list:
        return [factor(elapsed) for factor in self.factors]


def pieces(spec: Spec, start: float, end: float) -> Iterator[Piece]:
    """The smooth pieces of [start, end)."""
    events: dict[float, list[Pulse]] = {start: []}
    if period := spec.period:
        laps = period * np.arange(start // period - 2, end // period + 2)
        for forcing in spec.forcings:
            times = spec.params[forcing.start] + np.add.outer(laps, _breaks(spec, forcing))
            events |= {float(t): [] for t in times.ravel() if start < t < end}
        for pulse in spec.pulses:
            for t in spec.params[pulse.start] + laps[laps >= 0]:
                if start <= t < end:
                    events.setdefault(float(t), []).append(pulse)
    for left, right in itertools.pairwise([*sorted(events), end]):
        factors = tuple(_factor(spec, forcing, left, right) for forcing in spec.forcings)
        yield Piece(left, right, tuple(events[left]), factors)


def _breaks(spec: Spec, forcing: Forcing) -> np.ndarray:
    """The times after a forcing's start at which it jumps, bends, or must not be stepped over."""
    period, width = spec.period, spec.params[forcing.width]
    match forcing.shape:
        case "cosine" | "rectified sine":
            return np.array([0.0])
        case "half wave":
            return period * np.array([0.25, 0.75])
        case "spike":
            return width * np.array([-6.0, -3, -1, 0, 1, 3, 6])
        case "table" | "interpolated":
            return period * np.arange(len(forcing.levels)) / len(forcing.levels)
    return np.array([0.0, width])


def _factor(spec: Spec, forcing: Forcing, left: float, right: float) -> Callable:
    """The formula that holds from `left` to `right`, as a function of the time since `left`."""
    period, width, levels = spec.period, spec.params[forcing.width], forcing.levels
    middle = ((left + right) / 2 - spec.params[forcing.start]) / period % 1
    first = middle - (right - left) / 2 / period
    cell = min(int(middle * len(levels)), len(levels) - 1)

    # A factor that rises from zero must do so smoothly: `first + lapse` would round in steps.
    def sine(angle, turn):
        return np.sin(angle) * np.cos(turn) + np.cos(angle) * np.sin(turn)

    def shape(lapse):
        match forcing.shape:
            case "cosine":
                return np.cos(np.pi * (first + lapse)) ** 2
            case "half wave":
                is_off = 0.25 < middle < 0.75
                return 0.0 if is_off else sine(2 * np.pi * (first + 0.25), 2 * np.pi * lapse)
            case "rectified sine":
                return sine(np.pi * first, np.pi * lapse)
            case "spike":
                return np.exp(-((period * np.sin(np.pi * (first + lapse)) / np.pi / width) ** 2))
            case "table":
                return levels[cell]
            case "interpolated":
                slope = (levels[(cell + 1) % len(levels)] - levels[cell]) * len(levels)
                return levels[cell] + slope * (first - cell / len(levels)) + slope * lapse
        return float(middle * period < width)

    return lambda elapsed: forcing.low + (forcing.high - forcing.low) * shape(elapsed / period)
