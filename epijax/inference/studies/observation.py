"""`ej.observe`: from a file and what it measures to streams of data."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from epijax.data.reader import read_series
from epijax.data.series import Series
from epijax.inference.studies.covariates import tabulated
from epijax.inference.studies.likelihoods import LIKELIHOODS
from epijax.inference.studies.measurement import Measurement, Observation
from epijax.inference.studies.reading import PER_ROW, measurements_from
from epijax.inference.studies.tables import Source
from epijax.support.errors import StudyError, brief, unknown_name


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
    denominator: object = None,
    truncation: object = None,
    limit: object = None,
    replicates: bool = False,
    each: str | None = None,
    correlation: object = None,
    **reading: Any,
) -> Observation:
    """Tie data to a model: to compartments at each date, or to flows over each reporting period.

    `data` is a `Series`, or a path or pandas object that `ej.read_series(data, **reading)` reads.
    A list of names is summed, `"I[child]"` is one stratum, and `"I / (S + I)"` is an expression.
    The expected value is `weekday * (reporting * delayed(measured) / denominator + background)`.
    Every number may be a prior instead, or an expression of the study's names and the columns.

    `truncation` is the share of its final value that each of the last rows holds, latest first.
    A value below `limit` says only that. With `replicates`, a date may have several rows. `each`
    names a column whose values are strata of the model, and makes a stream for each.
    `correlation` is that of the errors of neighbouring rows, as an autoregression of order one.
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
        "weekday": weekday,
        "denominator": denominator,
        "truncation": truncation,
        "limit": limit,
        "replicates": replicates,
        "correlation": correlation,
    }
    options: dict[str, Any] = {k: v for k, v in chosen.items() if v is not None and v is not False}
    _check_options(options, reading)
    options |= {
        key: tabulated(options[key], key, is_scalar=True) for key in PER_ROW if key in options
    }
    found: list[Measurement] = []
    if isinstance(data, Series):
        if asked := [*reading, *filter(None, [each and "each", replicates and "replicates"])]:
            raise StudyError(f"The series is already read, so `{asked[0]}` has no effect.")
        found = measurements_from(data, options, name)
    elif each is None:
        found = measurements_from(Source(data, reading), options, name)
    else:
        for label, source in Source(data, reading).groups(str(each)).items():
            own = f"{name}_{label}" if name else label
            found += measurements_from(source, options | {"stratum": label}, own)
    first, *others = (measurement.public() for measurement in found)
    return replace(first, _others=tuple(others))


def _likelihood_name(raw: object) -> str:
    name = str(raw).lower().replace("-", "_").replace("log_normal", "lognormal")
    name = name.replace("betabinomial", "beta_binomial")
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
    if callable(measured):
        raise StudyError(
            "What is observed is a Python function, which a saved fit could not hold. Write it as "
            "the text of an expression, such as prevalence = 'I / (S + I)'."
        )
    names = measured if isinstance(measured, list | tuple) else [measured]
    if not names or not all(isinstance(name, str) for name in names):
        raise StudyError(
            "`prevalence` and `incidence` take a name, a list of names or an expression, not "
            f"{brief(measured)}."
        )
    if "delay" in options and "prevalence" in options:
        raise StudyError("`delay` applies to incidence. For prevalence, add a compartment instead.")
    kind = str(options["likelihood"])
    needed = [LIKELIHOODS[kind].noise, "trials" if LIKELIHOODS[kind].has_trials else None]
    for key in ("overdispersion", "sd", "trials"):
        if key in options and key not in needed:
            raise StudyError(f"The {kind} likelihood takes no `{key}`. Remove one or the other.")
    for key in filter(None, needed):
        if key not in options:
            other = "a column's name" if key == "trials" else "a prior such as 'Exponential(5)'"
            raise StudyError(f"The {kind} likelihood needs `{key}`: a number, or {other}.")
