"""One stream of data, and what it measures: a study's `[[observe]]`."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from epijax.data.reader import read_series
from epijax.data.series import Series
from epijax.inference.studies.clock import date_labels
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.support.errors import StudyError, brief, unknown_name, warn

_REVISIONS_HINT = " For a downward revision, set revisions = 'backdate' or 'missing'."


@dataclass(frozen=True, eq=False)
class Observation:
    """Made by `ej.observe`. `series` is the data as they were read."""

    name: str
    series: Series
    _options: dict[str, Any]
    """What the user chose, apart from how the data are read."""
    _trials: np.ndarray | None = None

    @property
    def _is_incidence(self) -> bool:
        return "incidence" in self._options

    @property
    def _measured(self) -> tuple[str, ...]:
        """The compartments or flows that are summed."""
        given = self._options["incidence" if self._is_incidence else "prevalence"]
        return (given,) if isinstance(given, str) else tuple(given)

    @property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each row begins and ends; for prevalence, both are its date."""
        if not self._is_incidence:
            return self.series.dates, self.series.dates
        if self.series.starts is None or self.series.ends is None:
            raise StudyError(
                f"The reporting period of {self.name!r} cannot be told from its dates, and "
                "incidence needs it. Set `period`."
            )
        return self.series.starts, self.series.ends

    def _with_values(self, values: Any) -> "Observation":
        old = self.series
        series = Series(
            dates=old.dates,
            values=np.asarray(values, float),
            starts=old.starts,
            ends=old.ends,
            name=old.name,
        )
        return Observation(self.name, series, self._options, self._trials)


def observe(
    data: Any,
    *,
    prevalence: str | list[str] | None = None,
    incidence: str | list[str] | None = None,
    likelihood: str = "negative_binomial",
    overdispersion: Any = None,
    sd: Any = None,
    trials: Any = None,
    reporting: Any = None,
    background: Any = None,
    delay: Any = None,
    weekday: Any = None,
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
    options = {key: value for key, value in chosen.items() if value is not None}
    _check_options(options, reading)
    if isinstance(data, Series) and reading:
        raise StudyError(f"The series is already read, so `{next(iter(reading))}` has no effect.")
    series = data if isinstance(data, Series) else read_series(data, **reading)
    counts = None
    if (given := options.pop("trials", None)) is not None:
        counts = _trials(given, data, reading, series)
    observation = Observation(str(name or series.name), series, options, counts)
    if observation._is_incidence and series.looks_cumulative:
        warn(
            f"{observation.name!r} looks cumulative, but is used as incidence. If it is a running "
            "total, set cumulative = true."
        )
    check_values(observation)
    return observation


def check_values(observation: Observation) -> None:
    """Refuse data that the likelihood gives no probability."""
    series, kind = observation.series, observation._options["likelihood"]
    seen, likelihood = ~np.isnan(series.values), LIKELIHOODS[kind]
    wrong, needs = seen & ~likelihood.accepts(series.values), likelihood.needs
    if observation._trials is not None:
        is_possible = likelihood.accepts(observation._trials) & (
            series.values <= observation._trials
        )
        wrong, needs = wrong | (seen & ~is_possible), f"{needs}, and no more than `trials`"
    if wrong.any():
        row = int(np.argmax(wrong))
        raise StudyError(
            f"{observation.name!r} is {series.values[row]:g} at {date_labels(series.dates)[row]}, "
            f"but the {kind} likelihood needs {needs}. Correct or blank that row, or choose "
            f"another likelihood.{_REVISIONS_HINT if series.values[row] < 0 else ''}"
        )


def _likelihood_name(given: Any) -> str:
    name = str(given).lower().replace("-", "_").replace("log_normal", "lognormal")
    if name not in LIKELIHOODS:
        raise StudyError(unknown_name("likelihood", given, LIKELIHOODS))
    return name


def _check_options(options: dict[str, Any], reading: dict[str, Any]) -> None:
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
    kind = options["likelihood"]
    noise = LIKELIHOODS[kind].noise
    for key in ("overdispersion", "sd", "trials"):
        if key in options and key != noise:
            raise StudyError(f"The {kind} likelihood takes no `{key}`. Remove one or the other.")
    if noise and noise not in options:
        example = (
            "a number, or a column's name"
            if noise == "trials"
            else "a number, or a prior such as 'Exponential(5)'"
        )
        raise StudyError(f"The {kind} likelihood needs `{noise}`: {example}.")


def _trials(given: Any, data: Any, reading: dict[str, Any], series: Series) -> np.ndarray:
    if isinstance(given, str) and not isinstance(data, Series):
        options: dict[str, Any] = reading | {"value": given}
        column = read_series(data, **options)
        by_date = dict(zip(column.dates.tolist(), column.values, strict=True))
        return np.array([by_date.get(date, np.nan) for date in series.dates.tolist()])
    try:
        return np.broadcast_to(np.asarray(given, dtype=float), series.values.shape)
    except (TypeError, ValueError):
        raise StudyError(
            f"`trials` must be a number, a list of {len(series.values)} numbers, or the name of a "
            "column in the same file."
        ) from None
