"""JSON as a table: a list of records, wherever in the document it is, or one record a line."""

import json
import re
from collections import Counter
from collections.abc import Iterator

from epijax.data.numbers import Cell, as_cell
from epijax.data.spellings import plain
from epijax.data.table import Table, check_shape, choose_part, gather
from epijax.support.errors import DataError, WarningText, brief, some
from epijax.support.types import Json

_MORE_PAGES = re.compile(r"(@odata\.)?next(_?(link|page|url))?|exceededTransferLimit", re.I)
# What copying from a web page or a script's output puts round a document.
_WRAPPING = re.compile(r"\A(?:\s*(?://|```).*\n)+|\n```\s*\Z")
_SPACE = re.compile(r"\s*")


def is_json(text: str) -> bool:
    return bool(re.match(r"""\s*(\{\s*["}]|\[\s*([\[{\]]|$))""", _WRAPPING.sub("", text[:1000])))


def from_json(text: str, name: str, wanted: str | None, notes: list[str]) -> Table:
    """Row i is record i. A nested key is named by its path: `cases.new`."""
    try:
        documents = list(_documents(text, name))
        document = documents[0] if len(documents) == 1 else documents
        lists = dict(_lists_of_records(document, "", notes))
        if not lists:
            raise DataError(
                f'{name} is JSON with no list of records, such as [{{"date": "2020-03-01", '
                '"cases": 4}, ...]. Shape it with pandas, and give the data frame.'
            )
        key = choose_part(list(lists), wanted, name, "list")
        source = f"{name}, list {key!r}" if key else name
        records = [_record(entry, i, source) for i, entry in enumerate(lists[key], 1)]
    except json.JSONDecodeError as error:
        raise DataError(
            f"{name} is not valid JSON: {error}. Correct it, or download it again."
        ) from None
    except RecursionError:
        raise DataError(f"{name} is nested too deeply. Give a list of records.") from None
    records = _spelt_alike(records, notes)
    names = list(dict.fromkeys(key for record in records for key in record))
    check_shape(len(records), len(names), source)
    columns, _ = gather(([record.get(key, "") for key in names] for record in records), source)
    if not any(column.filled().any() for column in columns):
        raise DataError(f"{source} has only empty records. Check that the download finished.")
    for column, heading in zip(columns, names, strict=True):
        column.name = heading.strip()
    return Table(source, columns)


def _spelt_alike(records: list[dict[str, Cell]], notes: list[str]) -> list[dict[str, Cell]]:
    """Keys that differ in case, padding or accents are one, unless some record has both."""
    layouts = dict.fromkeys(map(tuple, records))
    bare = {key: plain(key) for key in dict.fromkeys(key for keys in layouts for key in keys)}
    apart = {
        name for keys in layouts for name, size in Counter(map(bare.get, keys)).items() if size > 1
    }
    firsts = {name: key for key, name in reversed(bare.items()) if name not in apart}
    same = {key: firsts[name] for key, name in bare.items() if firsts.get(name, key) != key}
    if not same:
        return records
    notes.append(f"Keys were read as one: {some([f'{a!r} as {b!r}' for a, b in same.items()])}.")
    return [{same.get(key, key): cell for key, cell in record.items()} for record in records]


def _documents(text: str, name: str) -> Iterator[Json]:
    def without_repeats(pairs: list[tuple[str, Json]]) -> Json:
        if len(record := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise DataError(f"{name}: one record has the key {brief(key)} twice. Keep one.")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats, parse_int=float)
    text, place = _WRAPPING.sub("", text).strip(), 0
    while place < len(text):
        document, place = decoder.raw_decode(text, place)
        place += len(gap[0]) if (gap := _SPACE.match(text, place)) else 0
        yield document


def _lists_of_records(part: Json, path: str, notes: list[str]) -> Iterator[tuple[str, list[Json]]]:
    if isinstance(part, list) and any(isinstance(entry, dict) for entry in part):
        yield path, part
    if not isinstance(part, dict):
        return
    # ArcGIS and pandas describe their columns in a list of records of its own.
    has_schema = "features" in part or path == "schema"
    for key in (key for key in part if not (has_schema and key == "fields")):
        if _MORE_PAGES.fullmatch(key) and part[key]:
            text = f"The file is one page of a longer answer ({key!r} says so). Download the rest."
            notes.append(WarningText(text))
        yield from _lists_of_records(part[key], f"{path}.{key}" if path else key, notes)


def _record(entry: Json, number: int, source: str) -> dict[str, Cell]:
    if entry is not None and not isinstance(entry, dict):
        raise DataError(f"{source}, row {number}: {brief(entry)} is not a record. Correct it.")
    return dict(_cells(entry or {}, ""))


def _cells(record: dict[str, Json], prefix: str) -> Iterator[tuple[str, Cell]]:
    for key, value in record.items():
        if not isinstance(value, dict):
            yield prefix + key, as_cell(value)
        else:
            # GeoJSON and ArcGIS wrap the whole of each record in one key.
            is_wrapper = not prefix and key in ("attributes", "properties")
            is_wrapper &= record.keys().isdisjoint(value)
            yield from _cells(value, "" if is_wrapper else f"{prefix}{key}.")
