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
    """Each forcing as a function of time, continued smoothly to both ends."""

    def forcing(self, t: float | np.ndarray) -> list:
        return [factor(t) for factor in self.factors]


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
        factors = tuple(_factor(spec, forcing, (left + right) / 2) for forcing in spec.forcings)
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


def _factor(spec: Spec, forcing: Forcing, inside: float) -> Callable:
    """The formula that holds on the piece that contains the time `inside`."""
    period, width, levels = spec.period, spec.params[forcing.width], forcing.levels
    age = (inside - spec.params[forcing.start]) % period
    cell = min(int(age / period * len(levels)), len(levels) - 1)

    def shape(phase):
        match forcing.shape:
            case "cosine":
                return np.cos(np.pi * phase) ** 2
            case "half wave":
                return 0.0 if 0.25 < age / period < 0.75 else np.cos(2 * np.pi * phase)
            case "rectified sine":
                return np.sin(np.pi * phase)
            case "spike":
                return np.exp(-((period * np.sin(np.pi * phase) / (np.pi * width)) ** 2))
            case "table":
                return levels[cell]
            case "interpolated":
                rise = levels[(cell + 1) % len(levels)] - levels[cell]
                return levels[cell] + rise * (phase * len(levels) - cell)
        return float(age < width)

    return lambda t: forcing.low + (forcing.high - forcing.low) * shape((age + t - inside) / period)
