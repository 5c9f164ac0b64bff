"""The span of a study's data, and the times that its schedules and pulses name."""

from dataclasses import dataclass

import numpy as np

from epijax.inference.studies.clock import TIME_DECIMALS, Clock, as_date
from epijax.inference.studies.quantities import Quantity, Unknown, within
from epijax.inference.studies.registry import Registry

# A start this many spans from zero, as a decimal year is, leaves no doubt which scale a time is on.
_FAR = 5


@dataclass(frozen=True)
class Timeline:
    """`data_end` fixes where knots lie; `end` may be later, for a forecast."""

    clock: Clock
    data_end: float
    end: float
    has_onset: bool = False
    """Whether the model may run before t = 0."""

    def times(self, name: str, raw: object, shape: tuple[int, ...], registry: Registry) -> Quantity:
        """From dates, numbers, priors or expressions, with a warning if their scale is in doubt."""
        found = registry.quantity(name, self._converted(name, raw, registry), shape)
        for unknown in within(found, Unknown):
            try:
                centre = float(np.mean(unknown.prior.distribution.mean))
            except NotImplementedError:
                centre = float(np.mean(np.nan_to_num(unknown.prior.bounds, posinf=0, neginf=0)))
            self._doubt(f"The prior of {unknown.name}", centre, registry)
        return found

    def _converted(self, name: str, raw: object, registry: Registry) -> object:
        if isinstance(raw, list | tuple | np.ndarray):
            return [self._converted(name, entry, registry) for entry in raw]
        if (date := as_date(raw)) is not None:
            return round(float(self.clock.times(date)), TIME_DECIMALS)
        if not isinstance(raw, int | float | np.number) or isinstance(
            self.clock.start, np.datetime64
        ):
            return raw
        if self.clock.start > _FAR * self.data_end and float(raw) > self.clock.start / 2:
            return round(float(raw) - self.clock.start, TIME_DECIMALS)
        self._doubt(name, float(raw), registry)
        return raw

    def _doubt(self, what: str, time: float, registry: Registry) -> None:
        start = self.clock.start
        if isinstance(start, float) and time > self.data_end >= time - start >= 0:
            registry.warnings.append(
                f"{what} is at t = {time:g}, after the data, which end at t = {self.data_end:g}. "
                f"Time counts from `start`: for {time:g} in the data, write {time - start:g}."
            )
