"""A study as plain JSON data, and back. The model is named and fingerprinted, never stored."""

import inspect
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epijax import catalog
from epijax.catalog.loading import load_model
from epijax.core.model import Model
from epijax.core.schedules import Schedule
from epijax.data.series import Series
from epijax.inference.studies.clock import as_date, date_labels
from epijax.inference.studies.covariates import schedule_from, schedule_table
from epijax.inference.studies.fingerprint import fingerprint, is_close, is_same_model
from epijax.inference.studies.measurement import Measurement, Observation
from epijax.inference.studies.names import is_start_rule, sets_only_r0
from epijax.inference.studies.priors import as_prior, is_prior
from epijax.inference.studies.study import Study, design_of, with_design
from epijax.sbml.specs import with_choices_of
from epijax.support.display import jsonable
from epijax.support.errors import EpijaxError, EpijaxWarning, ModelError, StudyError, WarningText
from epijax.support.files import as_path

_DATE_FIELDS = ("dates", "starts", "ends")
_REMARKS = ("column", "notes", "doubts", "origin")
_ROUNDING = 1e-12
_SCHEDULE = "schedule"


def to_record(study: Study, folder: Path) -> dict[str, object]:
    """Everything but the model's code. Defaults are written out, since they may change."""
    design = design_of(study)
    choices, estimate = design.choices, design.choices["estimate"]
    defaults = {
        name: value
        for name, value in study.model.params.items()
        if not callable(value) or schedule_table(value)
        if name not in estimate or sets_only_r0(estimate[name])
    }
    rules = {k: v for k, v in choices["initial"].items() if is_start_rule(k, v, study.model)}
    fixed = {name: value for name, value in design.data.initial.items() if name not in rules}
    # A value that is written out no longer follows the others.
    free = design.joint.inputs.followers
    defaults, fixed = ({k: own[k] for k in own if k not in free} for own in (defaults, fixed))
    complete = {"params": defaults | dict(choices["params"]), "initial": fixed | rules}
    return {
        "model": _model_record(study.model, design.model_spec, folder),
        "title": study.title,
        "description": study.description,
        "start": date_labels(design.clock.start),
        "choices": _plain(choices | complete, "the study"),
        "observations": [_observation_record(m) for m in design.measurements],
    }


def from_record(record: Mapping[str, Any], folder: Path, model: Model | str | None) -> Study:
    about = record["model"]
    spec = model if isinstance(model, str) else about["spec"]
    if isinstance(model, str) or model is None:
        if spec is None:
            raise StudyError(
                f"The fit's model, {about['name']!r}, was defined in Python. Give it again, as "
                "ej.load(path, model=...) or --model path/to/file.py:name."
            )
        if model is None and spec not in catalog.names():
            spec = str(folder / spec)
        try:
            model = load_model(spec := with_choices_of(about["spec"], spec))
        except ModelError as error:
            raise ModelError(f"{error} If the model has moved, give it as `model`.") from None
    if not is_same_model(about["fingerprint"], model):
        raise StudyError(
            f"The equations of {model.name!r} are not those that were fitted. Give the model as it "
            "was then, or fit again."
        )
    if unknown := record["choices"].keys() - inspect.signature(Study).parameters.keys():
        raise StudyError(f"The fit's study uses `{min(unknown)}`, from a later epijax. Upgrade.")
    params = {name: _restored(raw) for name, raw in record["choices"]["params"].items()}
    study = Study(
        model,
        observe=[_observation(entry) for entry in record["observations"]],
        start=record["start"],
        title=record["title"],
        description=record["description"],
        **record["choices"] | {"params": params},
    )
    return with_design(study, replace(design_of(study), model_spec=spec))


def is_record_of(record: Mapping[str, Any], study: Study) -> bool:
    """Whether the record has this study's posterior. Titles, notes and paths may differ."""
    if not is_same_model(record["model"]["fingerprint"], study.model):
        return False
    now = _essentials(to_record(study, Path()))
    if is_close(_essentials(record), now, _ROUNDING):
        return True
    # An older record lacks the keys that were added since. Rebuilding it gives them their defaults.
    try:
        with warnings.catch_warnings(action="ignore", category=EpijaxWarning):
            rebuilt = from_record(record, Path(), study.model)
    except EpijaxError:
        return False
    return is_close(_essentials(to_record(rebuilt, Path())), now, _ROUNDING)


def _essentials(record: Mapping[str, Any]) -> list[object]:
    streams = [
        {key: value for key, value in stream.items() if key not in _REMARKS}
        for stream in record["observations"]
    ]
    # The order of the unknowns is that of a chain's coordinates.
    return [record["start"], record["choices"], list(record["choices"]["estimate"]), streams]


def _model_record(model: Model, spec: str | None, folder: Path) -> dict[str, object]:
    if model.name in catalog.names() and catalog.get(model.name) is model:
        spec = model.name
    elif spec is not None:
        try:
            spec = Path(os.path.relpath(as_path(spec), folder)).as_posix()
        except ValueError:  # On Windows, another drive has no relative path.
            spec = os.path.abspath(spec)
    return {"name": model.name, "spec": spec, "fingerprint": fingerprint(model)}


def _plain(value: object, where: str) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(entry, key) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, where) for entry in value]
    if isinstance(value, str):
        return value
    if is_prior(value) and not (prior := as_prior(value, where)).identity:
        return prior.text
    if (date := as_date(value)) is not None:
        return date_labels(date)
    if isinstance(value, Schedule) and (table := schedule_table(value)):
        return {_SCHEDULE: table}
    if callable(value):
        raise StudyError(
            f"A saved fit holds no code, and {where} is a Python object that text cannot describe. "
            "Write a prior as text, and a function of time as an expression such as 'exp(-t / 9)'; "
            "or make the function a default of the model."
        )
    return jsonable(value)


def _restored(raw: Any) -> object:
    return schedule_from(raw[_SCHEDULE]) if isinstance(raw, dict) and _SCHEDULE in raw else raw


def _observation_record(measurement: Measurement) -> dict[str, object]:
    series = measurement.series
    dates = {key: getattr(series, key) for key in _DATE_FIELDS}
    return {
        "name": measurement.name,
        "options": _plain(measurement.options, measurement.name),
        "trials": jsonable(measurement.trials),
        "column": series.name,
        "notes": list(series.notes),
        "doubts": [note for note in series.notes if isinstance(note, WarningText)],
        # Without the file's path, a run resumes from any folder.
        "origin": series._without_source().origin,
        "values": jsonable(series.values),
        **{key: None if value is None else date_labels(value) for key, value in dates.items()},
    }


def _observation(record: Mapping[str, Any]) -> Observation:
    dtype = "datetime64[D]" if isinstance(record["dates"][0], str) else float
    dates: dict[str, Any] = {k: record[k] and np.array(record[k], dtype) for k in _DATE_FIELDS}
    series = Series(
        values=np.array(record["values"], float),
        name=record["column"],
        notes=tuple(
            WarningText(note) if note in record["doubts"] else note for note in record["notes"]
        ),
        origin=record["origin"],
        **dates,
    )
    trials = record["trials"] and np.array(record["trials"], float)
    return Observation(record["name"], series, record["options"], trials)
