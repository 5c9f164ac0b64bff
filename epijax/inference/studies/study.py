"""A study: a model, what to estimate, and the data."""

import copy
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import jax
import numpy as np

from epijax.catalog.loading import load_model
from epijax.core.model import Model, require_model, system_of
from epijax.core.types import Overrides
from epijax.inference.studies.clock import Clock, date_labels
from epijax.inference.studies.inputs import build_inputs
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.observation import Observation, check_values
from epijax.inference.studies.quantities import Registry, Values, check_keys
from epijax.inference.studies.streams import build_rows, build_stream, solver_grid
from epijax.inference.studies.varying import Timeline
from epijax.solvers.solve import RTOL
from epijax.support.arrays import as_floats, with_shape
from epijax.support.checks import checked_count
from epijax.support.display import Block, Result, Table, jsonable
from epijax.support.errors import StudyError, WarningText, brief, warn, warnings_among

MAX_UNKNOWNS = 2_000
MAX_TIMES = 100_000
_UNITS_BY_PERIOD = {1: "years", 12: "months", 52: "weeks"}


class Study(Result):
    """A model, priors on what is unknown, and data. The arguments are the keys of a study file.

    `start` is the date of t = 0, by default the first in the data; time is then in days. Each key
    of `estimate` is a parameter, or a compartment whose starting value is unknown; `remainder`, by
    default the largest compartment, keeps the total of `initial`. A solve that needs more than
    `max_steps` steps is a rejected proposal. `target_accept` is the default for NUTS.
    """

    def __init__(
        self,
        model: Model | str,
        *,
        estimate: Mapping[str, Any],
        observe: Observation | Sequence[Observation],
        params: Overrides = None,
        initial: Overrides = None,
        start: Any = None,
        remainder: str | None = None,
        max_steps: int = 20_000,
        target_accept: float = 0.85,
        title: str | None = None,
        description: str = "",
    ) -> None:
        self.model = load_model(model) if isinstance(model, str) else require_model(model)
        self.title = str(title or f"Fit of {self.model.name}")
        self.description = str(description)
        self._model_spec = model if isinstance(model, str) else None
        self._choices: dict[str, Any] = {
            "estimate": estimate,
            "params": params or {},
            "initial": initial or {},
            "remainder": remainder,
            "max_steps": checked_count(max_steps, "max_steps", 1, 10**9, StudyError),
            "target_accept": checked_acceptance(target_accept),
        }
        for key in ("estimate", "params", "initial"):
            if not isinstance(self._choices[key], Mapping):
                raise StudyError(f"`{key}` must be a table of names and values.")
        observations = _checked_observations(observe)
        if start is None:
            start = min((o._spans[0][0] for o in observations), key=lambda at: at.astype(float))
        self._clock = Clock.starting(start)
        self._data_end = float(solver_grid(observations, self._clock)[-1])
        self._assemble(observations)
        warn(*self._unit_warnings())

    @property
    def unknowns(self) -> dict[str, Any]:
        """The numpyro prior of each unknown, in the unknown's shape."""
        return {unknown.name: unknown.distribution for unknown in self._joint.unknowns}

    def log_density(self, values: Values) -> jax.Array:
        """Log prior plus log likelihood at these values of the unknowns; -inf if the solve fails.

        It is pure, and composes with `jit`, `vmap` and `grad`.
        """
        values = self._checked_values(values)
        return self._joint.log_prior(values) + self.log_likelihood(values)

    def log_likelihood(self, values: Values) -> jax.Array:
        return self._joint.log_likelihood(self._checked_values(values), self._data)[0]

    def numpyro_model(self) -> None:
        """A numpyro model. Its sites are the unknowns, `expected_NAME` and `observed_NAME`."""
        self._joint.numpyro_model(self._data)

    def with_data(self, values: Mapping[str, Any]) -> "Study":
        """The same study with new values, on the same dates, for the named streams."""
        check_keys(values, "`with_data`", optional=[o.name for o in self.observations])
        observations = []
        for old in self.observations:
            new = np.asarray(values.get(old.name, old.series.values), dtype=float)
            if new.shape != old.series.values.shape:
                raise StudyError(
                    f"{old.name!r} needs {len(old.series.values)} values, not {new.shape}."
                )
            observations.append(old._with_values(new))
            check_values(observations[-1])
        return self._with_observations(tuple(observations))

    def _checked_values(self, values: Values) -> dict[str, Any]:
        check_keys(values, "The dict of values", required=self.unknowns)
        return {
            u.name: with_shape(as_floats(values[u.name], u.name), u.shape, u.name, "")
            for u in self._joint.unknowns
        }

    def _with_observations(self, observations: tuple[Observation, ...]) -> "Study":
        study = copy.copy(self)
        study._assemble(observations)
        return study

    def _assemble(self, observations: tuple[Observation, ...]) -> None:
        choices, model, registry = self._choices, self.model, Registry()
        grid = solver_grid(observations, self._clock)
        if len(grid) > MAX_TIMES:
            raise StudyError(f"The data have over {MAX_TIMES:,} distinct times. Aggregate them.")
        tables = {k: v for k, v in choices["params"].items() if isinstance(v, Mapping)}
        check_keys(tables, "`params`", optional=model.params)
        for name in choices["estimate"].keys() & choices["params"].keys():
            if name in tables or not sets_only_r0(choices["estimate"][name]):
                raise StudyError(f"{name} is in both `params` and `estimate`. Keep one.")
        params = system_of(model).resolve_params(
            {k: v for k, v in choices["params"].items() if k not in tables}
        )
        initial = system_of(model).resolve_initial(choices["initial"])
        timeline = Timeline(self._clock, self._data_end, float(grid[-1]))
        rules = {**tables, **choices["estimate"]}
        inputs = build_inputs(
            model, (params, initial), rules, choices["remainder"], registry, timeline
        )
        rows = tuple(build_rows(observation, self._clock, grid) for observation in observations)
        streams = tuple(
            build_stream(
                o, model, its_rows, f"{o.name}_" if len(rows) > 1 else "", registry, timeline
            )
            for o, its_rows in zip(observations, rows, strict=True)
        )
        if not registry.unknowns:
            raise StudyError("Nothing is estimated. In `estimate`, give a parameter a prior.")
        self.observations = observations
        self._joint = Joint(tuple(registry.unknowns.values()), inputs, streams)
        self._data = Data(grid, params, initial, rows, RTOL, choices["max_steps"])
        if self._joint.size > MAX_UNKNOWNS:
            raise StudyError(f"The study has over {MAX_UNKNOWNS:,} unknowns. Fix or share some.")

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_among(self._notes())

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {
                "title": self.title,
                "model": self.model.name,
                "start": date_labels(self._clock.start),
                "streams": {o.name: _summary(o) for o in self.observations},
                "priors": {u.name: u.prior.text for u in self._joint.unknowns},
                "warnings": self.warnings,
            }
        )

    def _unit_warnings(self) -> list[str]:
        period = system_of(self._joint.inputs.model).resolve_period(self._data.params)
        unit = None if period is None else _UNITS_BY_PERIOD.get(round(float(period)))
        if unit is None or not self._clock.is_dated:
            return []
        return [
            f"The model's period is {period:g}, so its time seems to be in {unit}, but with dated "
            "data it is in days. Give rates per day, or the data's times as plain numbers."
        ]

    def _notes(self) -> list[Block]:
        notes: list[Block] = [*map(WarningText, self._unit_warnings())]
        for o in self.observations:
            notes += [type(note)(f"{o.name}: {note}") for note in o.series.notes]
        return notes

    def _blocks(self) -> list[Block]:
        about = self.to_dict()
        rows = [(name, *summary.values()) for name, summary in about["streams"].items()]
        header = ("stream", *next(iter(about["streams"].values())))
        unit = ", and time is in days" if self._clock.is_dated else ""
        return [
            f"Model {self.model.name}. t = 0 is {about['start']}{unit}.",
            Table("Data", header, rows),
            *self._notes(),
            Table("Priors", ("unknown", "prior"), list(about["priors"].items())),
        ]


def _summary(observation: Observation) -> dict[str, Any]:
    first, last = date_labels(observation.series.dates[[0, -1]])
    is_missing = np.isnan(observation.series.values)
    kind = "incidence" if observation._is_incidence else "prevalence"
    return {
        "measures": f"{kind} of {' + '.join(observation._measured)}",
        "likelihood": observation._options["likelihood"],
        "first": first,
        "last": last,
        "values": int(np.sum(~is_missing)),
        "missing": int(np.sum(is_missing)),
    }


def checked_acceptance(given: Any) -> float:
    if not isinstance(given, Real) or not 0 < float(given) < 1:
        raise StudyError(
            f"`target_accept` must lie between 0 and 1, such as 0.95, not {brief(given)}."
        )
    return float(given)


def sets_only_r0(given: Any) -> bool:
    return isinstance(given, Mapping) and set(given) == {"r0"}


def _checked_observations(given: Any) -> tuple[Observation, ...]:
    observations = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not observations or not all(isinstance(entry, Observation) for entry in observations):
        raise StudyError("`observe` needs one or more streams of data, each from ej.observe(...).")
    names = [observation.name for observation in observations]
    for name in names:
        if names.count(name) > 1:
            raise StudyError(f"Two streams are named {name!r}. Give each its own `name`.")
    return observations
