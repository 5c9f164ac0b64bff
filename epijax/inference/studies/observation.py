"""One stream of data, and what it measures: a study's `[[observe]]`."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epijax.data.reader import read_series
from epijax.data.series import Series
from epijax.data.spellings import names_new_counts
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.support.errors import StudyError, WarningText, brief, unknown_name, warn, warnings_among

_REVISIONS_HINT = " For a downward revision, set revisions = 'backdate' or 'missing'."


@dataclass(frozen=True, eq=False)
class Observation:
    """Made by `ej.observe`. `series` is the data as they were read."""

    name: str
    series: Series
    _options: dict[str, Any]
    _trials: np.ndarray | None = None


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

    def public(self) -> Observation:
        return Observation(self.name, self.series, self.options, self.trials)


def measurement_of(o: Observation) -> Measurement:
    return Measurement(o.name, o.series, o._options, o._trials)


def observe(
    data: Any,
    *,
    prevalence: str | list[str] | None = None,
    incidence: str | list[str] | None = None,
    likelihood: str = "negative_binomial",
    overdispersion: object = None,
    sd: object = None,
    trials: object = None,
    reporting: object = None,
    background: object = None,
    delay: object = None,
    weekday: object = None,
    name: str | None = None,
    **reading: Any,
) -> Observation:
    """Tie data to a model: to compartments at each date, or to flows over each reporting period.

    `data` is a `Series`, or a path or pandas object that `ej.read_series(data, **reading)` reads.
    A list of names is summed, and `"I[child]"` is one stratum. The expected value is
    `weekday * (reporting * delayed(measured) + background)`. Every number may be a prior instead.
    """
    chosen = {
        "prevalence": prevalence,
        "incidence": incidence,
        "likelihood": _likelihood_name(likelihood),
        "overdispersion": overdispersion,
        "sd": sd,
        "trials": trials,
        "reporting": reporting,
        "background": background,
        "delay": delay,
        "weekday": None if weekday is False else weekday,
    }
    options: dict[str, Any] = {key: value for key, value in chosen.items() if value is not None}
    _check_options(options, reading)
    if isinstance(data, Series) and reading:
        raise StudyError(f"The series is already read, so `{next(iter(reading))}` has no effect.")
    series = data if isinstance(data, Series) else read_series(data, **reading)
    counts = None
    found: list[str] = []
    if trials is not None:
        counts, found = _trials(options.pop("trials"), data, reading, series)
    name = str(name or series.name)
    if incidence is not None and series.looks_cumulative and not names_new_counts(series.name):
        found.append(
            f"{name!r} looks cumulative, but is used as incidence. If it is a running total, set "
            "cumulative = true."
        )
        warn(found[-1])
    if found := [WarningText(text) for text in found if text not in series.notes]:
        series = replace(series, notes=(*series.notes, *found))
    measurement = Measurement(name, series, options, counts)
    check_values(measurement)
    return measurement.public()


def check_values(measurement: Measurement) -> None:
    """Refuse data that the likelihood gives no probability."""
    series, kind = measurement.series, measurement.options["likelihood"]
    seen, likelihood = ~np.isnan(series.values), LIKELIHOODS[kind]
    wrong, needs = seen & ~likelihood.accepts(series.values), likelihood.needs
    if (trials := measurement.trials) is not None:
        is_possible = likelihood.accepts(trials) & (series.values <= trials)
        wrong, needs = wrong | (seen & ~is_possible), f"{needs}, and no more than `trials`"
    if wrong.any():
        row = int(np.argmax(wrong))
        raise StudyError(
            f"{measurement.name!r} is {series.values[row]:g} at {date_labels(series.dates)[row]}, "
            f"but the {kind} likelihood needs {needs}. Correct or blank that row, or choose "
            f"another likelihood.{_REVISIONS_HINT if series.values[row] < 0 else ''}"
        )


def _likelihood_name(raw: object) -> str:
    name = str(raw).lower().replace("-", "_").replace("log_normal", "lognormal")
    if name not in LIKELIHOODS:
        raise StudyError(unknown_name("likelihood", raw, LIKELIHOODS))
    return name


def _check_options(options: Mapping[str, object], reading: Iterable[str]) -> None:
    known = [
        name
        for function in (observe, read_series)
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    ]
    for key in reading:
        if key not in known:
            raise StudyError(f"In `observe`: {unknown_name('key', key, known)}")
    if ("prevalence" in options) == ("incidence" in options):
        raise StudyError(
            "Say what the data measure, with exactly one of prevalence = 'I' (a compartment) and "
            "incidence = 'infection' (a flow)."
        )
    measured = options.get("prevalence", options.get("incidence"))
    names = measured if isinstance(measured, list | tuple) else [measured]
    if not names or not all(isinstance(name, str) for name in names):
        raise StudyError(
            f"`prevalence` and `incidence` take a name or a list of names, not {brief(measured)}."
        )
    if "delay" in options and "prevalence" in options:
        raise StudyError("`delay` applies to incidence. For prevalence, add a compartment instead.")
    kind = str(options["likelihood"])
    noise = LIKELIHOODS[kind].noise
    for key in ("overdispersion", "sd", "trials"):
        if key in options and key != noise:
            raise StudyError(f"The {kind} likelihood takes no `{key}`. Remove one or the other.")
    if noise and noise not in options:
        other = "a column's name" if noise == "trials" else "a prior such as 'Exponential(5)'"
        raise StudyError(f"The {kind} likelihood needs `{noise}`: a number, or {other}.")


def _trials(
    raw: object, data: Any, reading: dict[str, Any], series: Series
) -> tuple[np.ndarray, list[str]]:
    """The number of trials in each row, and the warnings from reading them."""
    if isinstance(raw, str) and not isinstance(data, Series):
        options: dict[str, Any] = reading | {"value": raw}
        column = read_series(data, **options)
        by_date = dict(zip(column.dates.tolist(), column.values, strict=True))
        counts = np.array([by_date.get(date, np.nan) for date in series.dates.tolist()])
        return counts, list(warnings_among(column.notes))
    try:
        return np.broadcast_to(np.asarray(raw, dtype=float), series.values.shape), []
    except (TypeError, ValueError):
        raise StudyError(
            f"`trials` must be a number, a list of {len(series.values)} numbers, or the name of a "
            "column in the same file."
        ) from None
