"""One stream of data, and what it measures: a study's `[[observe]]`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epijax.data.series import Series
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.support.errors import StudyError

_REVISIONS_HINT = " For a downward revision, set revisions = 'backdate' or 'missing'."


@dataclass(frozen=True, eq=False)
class Observation:
    """Made by `ej.observe`. `series` is the data as they were read."""

    name: str
    series: Series
    _options: dict[str, Any]
    _trials: np.ndarray | None = None
    _others: tuple["Observation", ...] = ()
    """The further streams of the same call: other groups, and replicates."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """An observation as the inner layers see it."""

    name: str
    series: Series
    options: dict[str, Any]
    """What the user chose, apart from how the data are read."""
    trials: np.ndarray | None

    @property
    def is_incidence(self) -> bool:
        return "incidence" in self.options

    @property
    def measured(self) -> tuple[str, ...]:
        """The compartments or flows that are summed."""
        raw = self.options["incidence" if self.is_incidence else "prevalence"]
        return (raw,) if isinstance(raw, str) else tuple(raw)

    @property
    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each row begins and ends; for prevalence, both are its date."""
        if not self.is_incidence:
            return self.series.dates, self.series.dates
        if self.series.starts is None or self.series.ends is None:
            raise StudyError(
                f"The reporting period of {self.name!r} cannot be told from its dates, and "
                "incidence needs it. Set `period`."
            )
        return self.series.starts, self.series.ends

    @property
    def limits(self) -> np.ndarray:
        """Each row's limit of detection, or minus infinity. A value below it says only that."""
        table = self.options.get("limits", {"dates": [], "values": []})
        by_date = dict(zip(table["dates"], table["values"], strict=True))
        return np.array([by_date.get(date, -np.inf) for date in date_labels(self.series.dates)])

    def public(self) -> Observation:
        return Observation(self.name, self.series, self.options, self.trials)


def measurement_of(o: Observation) -> Measurement:
    return Measurement(o.name, o.series, o._options, o._trials)


def measurements_of(o: Observation) -> list[Measurement]:
    return [measurement_of(each) for each in (o, *o._others)]


def check_values(measurement: Measurement) -> None:
    """Refuse data that the likelihood gives no probability."""
    series, kind = measurement.series, measurement.options["likelihood"]
    seen, likelihood = ~np.isnan(series.values), LIKELIHOODS[kind]
    wrong, needs = seen & ~likelihood.accepts(series.values), likelihood.needs
    if (trials := measurement.trials) is not None:
        is_possible = likelihood.accepts(trials) & (series.values <= trials)
        wrong, needs = wrong | (seen & ~is_possible), f"{needs}, and no more than `trials`"
    wrong &= ~((series.values >= 0) & (series.values < measurement.limits))
    if wrong.any():
        row = int(np.argmax(wrong))
        raise StudyError(
            f"{measurement.name!r} is {series.values[row]:g} at {date_labels(series.dates)[row]}, "
            f"but the {kind} likelihood needs {needs}. Correct or blank that row, or choose "
            f"another likelihood.{_REVISIONS_HINT if series.values[row] < 0 else ''}"
        )
