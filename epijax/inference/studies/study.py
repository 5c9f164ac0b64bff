"""A study: a model, what to estimate, and the data."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution

from epijax.catalog.loading import load_model
from epijax.core.model import Model, system_of
from epijax.core.types import Overrides
from epijax.data.series import Series
from epijax.inference.studies.clock import Clock, date_labels
from epijax.inference.studies.covariates import tabulated
from epijax.inference.studies.design import Design, assemble
from epijax.inference.studies.dynamics import described, random_choices
from epijax.inference.studies.events import pulse_tables
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.measurement import (
    Measurement,
    Observation,
    check_values,
    measurements_of,
)
from epijax.inference.studies.quantities import Values, check_keys
from epijax.inference.studies.strains import step_warnings
from epijax.support.arrays import is_traced
from epijax.support.checks import checked_count
from epijax.support.display import Block, Result, Table, jsonable
from epijax.support.errors import StudyError, WarningText, brief, warn, warnings_among

_UNITS_BY_PERIOD = {1: "years", 12: "months", 52: "weeks"}


class Study(Result):
    """A model, priors on what is unknown, and data. The arguments are the keys of a study file.

    `start` is the date of t = 0, by default the first in the data; time is then in days. Each key
    of `estimate` is a parameter, or a compartment whose starting value is unknown; `remainder`, by
    default the largest compartment, keeps the total of `initial`. A solve that needs more than
    `max_steps` steps is a rejected proposal. `target_accept` is the default for NUTS.

    Wherever a number may stand, so may the text of an expression. It reads the model's parameters
    and any further names in `estimate`, `params` and `derived`, of which the last are reported with
    intervals. `onset` is the time at which the model starts from `initial`, `pulses` act on it, and
    `time_unit` is "day", "week", "month" or "year".

    With `dynamics` "stochastic" the epidemic is a Markov chain in binomial steps of at most `dt`,
    and with "gaussian" it is that chain's linear noise approximation. `noise` gives flows white
    noise of some intensity on their rates, and `drift` gives the logarithms of parameters a
    Brownian motion of some volatility. `particles` is by default chosen by each fit.
    """

    def __init__(
        self,
        model: Model | str,
        *,
        estimate: Mapping[str, object],
        observe: Observation | Sequence[Observation],
        params: Overrides = None,
        initial: Overrides = None,
        start: object = None,
        remainder: str | None = None,
        max_steps: int = 20_000,
        target_accept: float = 0.85,
        title: str | None = None,
        description: str = "",
        derived: Mapping[str, object] | None = None,
        onset: object = None,
        pulses: Sequence[object] = (),
        time_unit: str | None = None,
        dynamics: str = "deterministic",
        dt: float | None = None,
        noise: Mapping[str, object] | None = None,
        drift: Mapping[str, object] | None = None,
        particles: int | None = None,
    ) -> None:
        self.model = load_model(model) if isinstance(model, str) else model
        self.title = str(title or f"Fit of {system_of(self.model).name}")
        self.description = str(description)
        choices: dict[str, Any] = {
            "estimate": estimate,
            "params": params or {},
            "initial": initial or {},
            "remainder": remainder,
            "max_steps": checked_count(max_steps, "max_steps", 1, 10**9, StudyError),
            "target_accept": checked_acceptance(target_accept),
        }
        # Those that are not used stay out of a saved fit, which then opens in earlier versions.
        rarer = {"derived": derived, "onset": onset, "time_unit": time_unit}
        rarer["pulses"] = pulse_tables(pulses or ()) or None  # type: ignore[assignment]
        choices |= {key: value for key, value in rarer.items() if value is not None}
        choices |= random_choices(dynamics, dt=dt, noise=noise, drift=drift, particles=particles)
        for key in choices.keys() & {"estimate", "params", "initial", "derived"}:
            if not isinstance(choices[key], Mapping):
                raise StudyError(f"`{key}` must be a table of names and values.")
        choices["params"] = _tabulated(choices["params"], self.model)
        measurements = _checked_measurements(observe)
        self.observations = tuple(measurement.public() for measurement in measurements)
        if start is None:
            start = min((m.spans[0][0] for m in measurements), key=lambda at: at.astype(float))
        spec, clock = model if isinstance(model, str) else None, Clock.starting(start, time_unit)
        self._design = assemble(self.model, choices, measurements, clock, spec)
        warn(*self._unit_warnings(), *self._design.warnings)

    @property
    def unknowns(self) -> dict[str, Distribution]:
        """The numpyro prior of each unknown, in the unknown's shape."""
        return {unknown.name: unknown.distribution for unknown in self._design.joint.unknowns}

    def log_density(self, values: Mapping[str, object]) -> jax.Array:
        """Log prior plus log likelihood at these values of the unknowns; -inf if the solve fails.

        It is pure, and composes with `jit`, `vmap` and `grad`.
        """
        return self._design.joint.log_prior(
            self._design.checked_values(values)
        ) + self.log_likelihood(values)

    def log_likelihood(self, values: Mapping[str, object]) -> jax.Array:
        """Outside `jit`, `vmap` and `grad`, it warns where the Gaussian filter is inaccurate."""
        design, checked = self._design, self._design.checked_values(values)
        if design.joint.dynamics is None:
            return design.joint.log_likelihood(checked, design.data)[0]
        total = _filtered(design.joint, checked, design.data)
        if not is_traced((checked, total)):
            warn(*step_warnings(design, checked))
        return total

    def numpyro_model(self) -> None:
        """A numpyro model. Its sites are the unknowns, `expected_NAME` and `observed_NAME`."""
        self._design.joint.numpyro_model(self._design.data)

    def with_data(self, values: Mapping[str, object]) -> "Study":
        """The same study with new values, on the same dates, for the named streams."""
        check_keys(values, "`with_data`", optional=[o.name for o in self.observations])
        measurements = []
        for old in self._design.measurements:
            series = old.series
            new = np.asarray(values.get(old.name, series.values), dtype=float)
            if new.shape != series.values.shape:
                raise StudyError(
                    f"{old.name!r} needs {len(series.values)} values, not {new.shape}."
                )
            series = Series(
                dates=series.dates,
                values=new,
                starts=series.starts,
                ends=series.ends,
                name=series.name,
            )
            measurements.append(replace(old, series=series))
            check_values(measurements[-1])
        return with_measurements(self, tuple(measurements))

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_among(self._notes())

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {
                "title": self.title,
                "model": self.model.name,
                "start": date_labels(self._design.clock.start),
                "streams": {o.name: _summary(o) for o in self._design.measurements},
                "priors": {u.name: u.prior.text for u in self._design.joint.unknowns},
                "warnings": self.warnings,
            }
        )

    def _unit_warnings(self) -> list[str]:
        period = system_of(self._design.joint.inputs.model).resolve_period(self._design.data.params)
        unit = None if period is None else _UNITS_BY_PERIOD.get(round(float(period)))
        if unit is None or not self._design.clock.is_dated or "time_unit" in self._design.choices:
            return []
        return [
            f"The model's period is {period:g}, so its time seems to be in {unit}, but with dated "
            f"data it is in days. Set time_unit = '{unit[:-1]}', or give rates per day."
        ]

    def _notes(self) -> list[Block]:
        notes: list[Block] = [*map(WarningText, (*self._unit_warnings(), *self._design.warnings))]
        for o in self.observations:
            notes += [type(note)(f"{o.name}: {note}") for note in o.series.notes]
        return notes

    def _blocks(self) -> list[Block]:
        about = self.to_dict()
        rows = [(name, *summary.values()) for name, summary in about["streams"].items()]
        header = ("stream", *next(iter(about["streams"].values())))
        unit = f", and time is in {self._design.clock.unit}s" if self._design.clock.is_dated else ""
        tables = (
            self._design.choices.get(k, {}) for k in ("params", "initial", "estimate", "derived")
        )
        texts = (pair for table in tables for pair in table.items() if isinstance(pair[1], str))
        written = [(name, text) for name, text in texts if name not in about["priors"]]
        return [
            f"Model {self.model.name}. t = 0 is {about['start']}{unit}.",
            *described(self._design.joint.dynamics),
            Table("Data", header, rows),
            *self._notes(),
            Table("Priors", ("unknown", "prior"), list(about["priors"].items())),
            *([Table("Expressions", ("name", "is"), written)] if written else []),
        ]


@jax.jit(static_argnums=0)
def _filtered(joint: Joint, values: Values, data: Data) -> jax.Array:
    """Compiled whole, or else each call would compile the filter's loop afresh."""
    return joint.log_likelihood(values, data)[0]


def design_of(study: Study) -> Design:
    return study._design


def with_design(study: Study, design: Design) -> Study:
    study = copy.copy(study)
    study._design, study.observations = design, tuple(m.public() for m in design.measurements)
    return study


def with_measurements(study: Study, measurements: tuple[Measurement, ...]) -> Study:
    old = study._design
    new = assemble(study.model, old.choices, measurements, old.clock, old.model_spec, old.data_end)
    return with_design(study, new)


def _summary(measurement: Measurement) -> dict[str, object]:
    first, last = date_labels(measurement.series.dates[[0, -1]])
    is_missing = np.isnan(measurement.series.values)
    kind = "incidence" if measurement.is_incidence else "prevalence"
    return {
        "measures": f"{kind} of {' + '.join(measurement.measured)}",
        "likelihood": measurement.options["likelihood"],
        "first": first,
        "last": last,
        "values": int(np.sum(~is_missing)),
        "missing": int(np.sum(is_missing)),
    }


def checked_acceptance(raw: object) -> float:
    if not isinstance(raw, Real) or not 0 < float(raw) < 1:
        raise StudyError(
            f"`target_accept` must lie between 0 and 1, such as 0.95, not {brief(raw)}."
        )
    return float(raw)


def _tabulated(params: Mapping[str, object], model: Model) -> dict[str, object]:
    """With covariates read. A schedule for a parameter of the model is an input as it is."""
    shapes = {k: () if callable(v) else np.shape(v) for k, v in model.params.items()}
    return {
        name: tabulated(raw, name, schedules=name not in shapes, is_scalar=not shapes.get(name))
        for name, raw in params.items()
    }


def _checked_measurements(raw: object) -> tuple[Measurement, ...]:
    observations = tuple(raw) if isinstance(raw, list | tuple) else (raw,)
    if not observations or not all(isinstance(entry, Observation) for entry in observations):
        raise StudyError("`observe` needs one or more streams of data, each from ej.observe(...).")
    measurements = tuple(m for entry in observations for m in measurements_of(entry))
    names = [measurement.name for measurement in measurements]
    for name in names:
        if names.count(name) > 1:
            raise StudyError(f"Two streams are named {name!r}. Give each its own `name`.")
    return measurements
