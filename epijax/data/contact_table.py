"""A square matrix, or a column of populations, from the cells of a file."""

import dataclasses
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from epijax.data.numbers import Cell, as_text, is_number, settle_decimal, to_number
from epijax.data.options import Options
from epijax.data.sources import load_table
from epijax.data.spellings import plain
from epijax.support.errors import DataError, brief, some

MAX_GROUPS = 3_000
_TOTALS = ("total", "totals", "sum", "all", "allages")


class _Row(NamedTuple):
    number: int
    cells: list[Cell]


class Grid(NamedTuple):
    """The rows and columns of a file that hold anything."""

    source: str
    separator: str | None
    rows: list[_Row]

    def numbers(self, rows: list[_Row], columns: slice, decimal: str | None) -> np.ndarray:
        cells = [cell for row in rows for cell in row.cells[columns]]
        # Unlike counts, contacts have decimals, so 1,250 that nothing else settles is 1.25.
        mark = decimal or settle_decimal(cells, self.separator)[0]
        mark = mark or ("," if any("," in as_text(cell) for cell in cells) else ".")
        values = [to_number(cell, mark) for cell in cells]
        for i, value in enumerate(values):
            if value is None or value < 0:
                raise DataError(
                    f"{self.source}, row {rows[i * len(rows) // len(cells)].number}: "
                    f"{brief(as_text(cells[i]))} is not a number of zero or more. Fill every cell."
                )
        return np.array(values, float).reshape(len(rows), -1)


def read_grid(path: str | Path, sheet: str | None, encoding: str | None) -> Grid:
    unset = dict.fromkeys(field.name for field in dataclasses.fields(Options))
    unset |= {"date": [], "value": [], "missing": [], "zero": []}
    chosen = {"where": {}, "header": 0, "encoding": encoding}
    options = Options(**unset | chosen | {"sheet": None if sheet is None else str(sheet)})  # type: ignore[arg-type]
    table = load_table(path, options, [])
    if len(table) > MAX_GROUPS + 100:
        raise DataError(f"{table.source} is over the limit of {MAX_GROUPS:,} groups. Merge some.")
    columns = [[c.cells[code] for code in c.codes] for c in table.columns if c.filled().any()]
    rows = [_Row(i + 1, list(cells)) for i, cells in enumerate(zip(*columns, strict=True))]
    return Grid(table.source, table.separator, [row for row in rows if _filled(row)])


def square_matrix(grid: Grid) -> tuple[np.ndarray, list[str] | None]:
    """The matrix with its columns in the order of its rows, and any labels of its groups."""
    body = [row for row in grid.rows if _is_numeric(row)]
    if not body:
        raise DataError(f"{grid.source} holds no table of numbers. Give a square matrix.")
    used = [i for i in range(len(body[0].cells)) if any(row.cells[i] != "" for row in body)]
    above = [row for row in grid.rows if row.number < body[0].number]
    body = [_Row(row.number, [row.cells[i] for i in used]) for row in body]
    if _is_header(body):
        above, body = body[:1], body[1:]
    first = [row.cells[0] for row in body]
    named = sum(not is_number(cell) for cell in first)
    is_wide = len(used) == len(body) + 1
    has_labels = named == len(first) or (is_wide and (2 * named > len(first) or _counts_up(first)))
    size = len(used) - has_labels
    if size != len(body):
        raise DataError(
            f"{grid.source} has {len(body)} rows of {size} numbers. Give a square matrix with a "
            "row and a column for each group, and nothing else."
        )
    matrix = grid.numbers(body, slice(has_labels, None), None)
    headers = [_filled(row)[-size:] for row in above if len(_filled(row)) in (size, size + 1)]
    across = [as_text(cell) for cell in headers[-1]] if headers else None
    labels = [as_text(cell) for cell in first] if has_labels else across
    if labels is None:
        return matrix, None
    if total := next((label for label in labels if _key(label) in _TOTALS), None):
        raise DataError(f"{grid.source} has a group {total!r}. Remove the totals from the matrix.")
    return matrix[:, matched(labels, across or labels, f"the columns of {grid.source}")], labels


def populations(grid: Grid) -> tuple[np.ndarray, list[str] | None]:
    """The column named as a population, or else the only one of numbers, with its labels."""
    width = len(grid.rows[0].cells)
    rows = [row for row in grid.rows if len(_filled(row)) > min(1, width - 1)]
    body = [row for row in rows if any(map(is_number, row.cells[width > 1 :]))]
    if not body:
        raise DataError(f"{grid.source} holds no populations. Give a label and a number a row.")
    header = [row for row in rows if row.number < body[0].number][-1:]
    body = [row for row in body if _key(as_text(row.cells[0])) not in _TOTALS]
    columns = [i for i in range(width > 1, width) if any(is_number(row.cells[i]) for row in body)]
    named = [i for row in header for i in columns if _key(as_text(row.cells[i])).startswith("pop")]
    if len(named or columns) != 1:
        raise DataError(f"{grid.source} has several columns of numbers. Name one 'population'.")
    column = (named or columns)[0]
    # People come in whole numbers, so 3,453 and 3.453 both have a mark for thousands.
    grouped = (re.fullmatch(r"\d{1,3}(?:([.,])\d{3})*", as_text(r.cells[column])) for r in body)
    marks = {match[1] if match else "?" for match in grouped} - {None}
    decimal = {",": ".", ".": ","}.get(marks.pop()) if len(marks) == 1 else None
    if decimal == "," and any(as_text(row.cells[column]).isdigit() for row in body):
        decimal = None if grid.separator == "," else decimal
    sizes = grid.numbers(body, slice(column, column + 1), decimal)[:, 0]
    return sizes, [as_text(row.cells[0]) for row in body] if width > 1 else None


def matched(labels: list[str], others: list[str], what: str) -> list[int]:
    """Where each label is among `others`. Two lists with no name in common pair off in order."""
    if len(set(labels)) < len(labels):
        raise DataError(f"A group is listed twice among {some(labels, 20)}. List each once.")
    for key in (str, _key, lambda label: tuple(re.findall(r"\d+", label))):
        wanted, places = [key(label) for label in labels], {key(o): i for i, o in enumerate(others)}
        if len(places) == len(others) == len(set(wanted)) and set(wanted) == set(places):
            return [places[label] for label in wanted]
    if len(labels) == len(others) and not set(map(_key, labels)) & set(map(_key, others)):
        return list(range(len(labels)))
    raise DataError(
        f"The groups are {some(labels, 20)}, but {what} give {some(others, 20)}. Use the same "
        "groups in both."
    )


def _key(label: str) -> str:
    return re.sub(r"[\s_]", "", plain(label))


def _filled(row: _Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def _is_numeric(row: _Row) -> bool:
    numbers = sum(map(is_number, row.cells))
    return numbers >= 2 and 2 * numbers >= len(_filled(row))


def _is_header(body: list[_Row]) -> bool:
    """Whether the first row is numbers that name the groups, such as 0, 5, 10."""
    top = body[0].cells
    if len(body) == len(top) + 1:
        return _counts_up(top)
    if len(body) != len(top) or is_number(top[0]):
        return False
    return _counts_up(top[1:]) or top[1:] == [row.cells[0] for row in body[1:]]


def _counts_up(cells: list[Cell]) -> bool:
    texts = [as_text(cell) for cell in cells]
    return all(map(str.isdecimal, texts)) and bool(np.all(np.diff([int(t) for t in texts]) > 0))
