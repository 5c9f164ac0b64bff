"""A study from its TOML file."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epijax.core.model import Model
from epijax.data.toml import misplaced, read_toml
from epijax.inference.studies.measurement import Observation
from epijax.inference.studies.observation import observe
from epijax.inference.studies.quantities import check_keys
from epijax.inference.studies.study import Study
from epijax.sbml.specs import is_sbml, with_choices
from epijax.support.errors import EpijaxError, StudyError, brief
from epijax.support.files import as_path

StudyLike = Study | str | Path
DataFiles = str | Path | Mapping[str, str | Path] | None
_FOR_SBML = ("infected", "infections")


def read_study(path: str | Path, *, data: DataFiles = None) -> Study:
    """Read a study file. Paths in it are relative to it.

    `data` replaces the file that the streams read or, as a dict, the file of each named stream.
    """
    path = as_path(path)
    document = read_document(path)
    try:
        return study_from(document, path.parent, data)
    except EpijaxError as error:
        hint = misplaced(document, inspect.signature(Study).parameters, error)
        raise type(error)(f"{path}: {error}{hint}") from None


def read_document(path: Path) -> dict[str, Any]:
    return read_toml(path, "study file", StudyError)[0]


def as_study(study: StudyLike) -> Study:
    if isinstance(study, str | Path):
        return read_study(study)
    if not isinstance(study, Study):
        raise StudyError(f"Expected an ej.Study or a study file, not {brief(study)}.")
    return study


def study_from(document: dict[str, Any], folder: Path, data: DataFiles) -> Study:
    required = ("model", "estimate", "observe")
    optional = [key for key in inspect.signature(Study).parameters if key not in required]
    check_keys(document, "the study", required=required, optional=[*optional, *_FOR_SBML])
    tables = document["observe"] if isinstance(document["observe"], list) else [document["observe"]]
    if not all(isinstance(table, dict) for table in tables):
        raise StudyError("Write each stream of data as an [[observe]] table.")
    if isinstance(data, Mapping):
        check_keys(data, "the streams given data", optional=[_name(table) for table in tables])
    elif data is not None and len({str(table["file"]) for table in tables if "file" in table}) > 1:
        raise StudyError(
            "The streams read different files. Say which to replace: --data NAME=FILE."
        )
    model = document["model"]
    model = model if isinstance(model, Model) else model_spec(document, folder)
    observations = [_observation(dict(table), folder, data) for table in tables]
    arguments: dict[str, Any] = document | {"model": model, "observe": observations}
    arguments = {key: value for key, value in arguments.items() if key not in _FOR_SBML}
    if isinstance(document.get("params"), dict):
        arguments["params"] = _located(document["params"], folder)
    return Study(**arguments)


def _located(raw: Any, folder: Path) -> Any:
    """With the file of each covariate found from the study's folder."""
    if isinstance(raw, list):
        return [_located(entry, folder) for entry in raw]
    if not isinstance(raw, dict):
        return raw
    if not isinstance(raw.get("file"), str):
        return {
            key: entry if key == "where" else _located(entry, folder) for key, entry in raw.items()
        }
    return {key: raw[key] for key in raw if key != "origin"} | {
        "file": data_file(raw, folder, None, "")
    }


def model_spec(document: Mapping[str, object], folder: Path) -> str:
    """A study's `model`: a catalog name as it is, and a file by its whole path."""
    spec = with_choices(str(document["model"]), *map(document.get, _FOR_SBML))
    return str(folder.resolve() / as_path(spec)) if ".py" in spec or is_sbml(spec) else spec


def _name(table: Mapping[str, object]) -> str:
    return str(table.get("name", table.get("value", "")))


def data_file(
    table: Mapping[str, object], folder: Path, data: DataFiles, how: str = "with --data, or "
) -> Path:
    named, origin = table.get("file"), table.get("origin")
    file = data.get(_name(table)) if isinstance(data, Mapping) else data
    if file is None:
        file = folder / as_path(str(named).replace("\\", "/"))
        if named is None or not file.is_file():
            cause = "A stream names no `file`." if named is None else f"There is no file {file}."
            where = f" It comes from: {origin}" if origin else ""
            raise StudyError(f"{cause} Give its path {how}as `file`.{where}")
    return as_path(file)


def _observation(table: dict[str, Any], folder: Path, data: DataFiles) -> Observation:
    if "data" in table:
        raise StudyError("In `observe`, the key for the data is `file`.")
    options = {key: value for key, value in table.items() if key not in ("file", "origin")}
    return observe(data_file(table, folder, data), **_located(options, folder))
