"""One study for each value of a column: which values there are, and what differs between them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from epijax.catalog.loading import load_model
from epijax.core.model import system_of
from epijax.core.system import System
from epijax.data.filters import select_rows
from epijax.data.numbers import settle_decimal, to_number
from epijax.data.options import Options, check_options
from epijax.data.reader import read_series
from epijax.data.sources import load_table
from epijax.data.table import Table, matching
from epijax.inference.studies import file as study_file
from epijax.inference.studies.file import DataFiles
from epijax.inference.studies.study import Study, design_of, with_design
from epijax.support.errors import EpijaxError, ModelError, StudyError, unknown_name

MAX_REGIONS = 10_000
_Locate = Callable[[str], tuple[str, str]]


def regional_studies(
    path: Path, each: str, regions: Sequence[object] | None, values: object, data: DataFiles
) -> dict[str, Study | str]:
    """Each region's study, or why it has none. All share one model, and so its compiled code."""
    document = study_file.read_document(path)
    streams = _streams(document)
    spec = study_file.model_spec(document, path.parent)
    model = load_model(spec)
    system = system_of(model)
    names = _region_names(streams, path.parent, data, each, regions)
    locate = partial(_destination, system, document.get("params", {}))
    own_values = None if values is None else _read_values(values, each, locate)

    def study_of(region: str) -> Study:
        observe = [
            {key: _for_region(raw, each, region) for key, raw in s.items()}
            | {"where": _other_filters(s, each) | {each: region}}
            for s in streams
        ]
        title = f"{document.get('title', path.stem)}: {region}"
        changes: dict[str, Any] = {"model": model, "title": title, "observe": observe}
        if own_values is not None:
            for key, raw in _values_of(region, own_values, locate).items():
                changes[key] = {**document.get(key, {}), **raw}
        if params := changes.get("params", document.get("params")):
            changes["params"] = _for_region(params, each, region)
        study = study_file.study_from(document | changes, path.parent, data)
        design = design_of(study)
        # Without the file's name and size, a change to one region's rows refits it alone.
        unnamed = tuple(
            replace(m, series=m.series._without_source("ledger")) for m in design.measurements
        )
        return with_design(study, replace(design, measurements=unnamed, model_spec=spec))

    studies: dict[str, Study | str] = {}
    for name in names:
        try:
            studies[name] = study_of(name)
        except EpijaxError as error:
            studies[name] = str(error)
    if not any(isinstance(study, Study) for study in studies.values()):
        raise StudyError(f"{path}: no region can be fitted. For {names[0]}: {studies[names[0]]}")
    return studies


def _streams(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    raw = document.get("observe", [])
    streams = raw if isinstance(raw, list) else [raw]
    if "model" not in document or not streams or not all(isinstance(s, dict) for s in streams):
        raise StudyError("A study needs a `model`, and an [[observe]] table for each stream.")
    tables = [document.get("params", {}), document.get("initial", {})]
    if not all(isinstance(t, dict) for t in (*tables, *(s.get("where", {}) for s in streams))):
        raise StudyError("`params`, `initial` and `where` must be tables of names and values.")
    return streams


def _other_filters(stream: Mapping[str, Any], each: str) -> dict[str, object]:
    return {k: v for k, v in stream.get("where", {}).items() if not matching(each, [k])}


def _for_region(raw: Any, each: str, region: str) -> Any:
    """A covariate whose `where` chooses a region follows the streams."""
    if isinstance(raw, list):
        return [_for_region(entry, each, region) for entry in raw]
    if not isinstance(raw, dict):
        return raw
    if "file" in raw and isinstance(raw.get("where"), dict) and matching(each, list(raw["where"])):
        return raw | {"where": _other_filters(raw, each) | {each: region}}
    return {key: _for_region(entry, each, region) for key, entry in raw.items()}


def _table(source: object, reading: Mapping[str, object]) -> tuple[Table, Options]:
    """A table as the reader sees it, with these of the reader's options."""
    defaults = read_series.__kwdefaults__ or {}
    options = check_options({key: reading.get(key, value) for key, value in defaults.items()})
    return load_table(source, options, []), options


def _region_names(
    streams: list[dict[str, Any]],
    folder: Path,
    data: DataFiles,
    each: str,
    chosen: Sequence[object] | None,
) -> list[str]:
    found: dict[str, None] = {}
    for stream in streams:
        file = study_file.data_file(stream, folder, data)
        table, options = _table(file, stream | {"where": _other_filters(stream, each)})
        texts = table.column(each).distinct(select_rows(table, options))
        found |= dict.fromkeys(filter(None, texts))
    names = list(found)
    if chosen is not None:
        wanted = [chosen] if isinstance(chosen, str) else chosen
        names = list(dict.fromkeys(_spelled(str(text).strip(), names, each) for text in wanted))
    if not 1 <= len(names) <= MAX_REGIONS:
        raise StudyError(
            f"There are {len(names):,} values of {each!r} to fit, but must be from 1 to "
            f"{MAX_REGIONS:,}. Check the column, or list the regions."
        )
    return names


def _spelled(text: str, names: list[str], each: str) -> str:
    if len(found := matching(text, names)) != 1:
        raise StudyError(f"In column {each!r}: {unknown_name('value', text, names)}")
    return names[found[0]]


def _read_values(source: object, each: str, locate: _Locate) -> Mapping[str, Mapping[str, object]]:
    """From a dict of dicts, or a table with a row a region. A cell with no number is None."""
    if isinstance(source, Mapping):
        if not all(isinstance(row, Mapping) for row in source.values()):
            raise StudyError("As a dict, `values` looks like {'North': {'S': 52000}, ...}.")
        return {str(region): row for region, row in source.items()}
    table, options = _table(source, {"header": 1})
    rows = select_rows(table, options)
    named = matching(each, [column.name for column in table.columns])
    labels = table.columns[named[0] if named else 0]
    values: dict[str, dict[str, object]] = {}
    for row in rows:
        if labels.text(row) in values:
            raise StudyError(f"{table.place(row)}: {labels.text(row)!r} is listed twice. Keep one.")
        values[labels.text(row)] = {}
    for column in (column for column in table.columns if column is not labels):
        locate(table.column(column.name).name)
        decimal, ambiguous = settle_decimal(column.cells, table.separator)
        if decimal is None:
            raise StudyError(
                f"{table.source}: {ambiguous!r} in column {column.name!r} can be read "
                "two ways. Write plain numbers, with the same decimals in each row."
            )
        for row in rows:
            cell = column.cells[column.codes[row]]
            values[labels.text(row)][column.name] = to_number(cell, decimal)
    return values


def _values_of(
    region: str, values: Mapping[str, Mapping[str, object]], locate: _Locate
) -> dict[str, dict[str, object]]:
    # Falling back on the study's own population would give a wrong number without a word.
    if len(found := matching(region, list(values))) != 1:
        raise StudyError(f"The table of values needs one row for {region!r}. Add it.")
    tables: dict[str, dict[str, object]] = {"params": {}, "initial": {}}
    for name, value in list(values.values())[found[0]].items():
        if value is None:
            raise StudyError(f"The table of values has no number for {name} in {region}. Add it.")
        key, target = locate(name)
        tables[key][target] = value
    return tables


def _destination(system: System, params: Mapping[str, object], name: str) -> tuple[str, str]:
    if name in params:
        return "params", name
    try:
        return system.locate(name)
    except ModelError as error:
        raise StudyError(f"In the table of values: {error}") from None
