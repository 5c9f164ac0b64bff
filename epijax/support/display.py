"""How results show themselves. The same blocks make the terminal's text and the HTML report."""

import datetime
import importlib
import io
import json
import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from epijax.support.errors import WarningText
from epijax.support.files import write_csv
from epijax.support.types import Frame

_TEXT_WIDTH = 100
_Block = TypeVar("_Block")


class _Pandas:
    """pandas, imported at first use: that takes longer than many commands do."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("pandas"), name)


pd = _Pandas()


@dataclass(frozen=True)
class Table:
    """Cells are text, numbers, booleans, arrays or None; `format_cell` writes them."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    digits: int = 6

    @property
    def cells(self) -> list[list[str]]:
        return [[format_cell(cell, self.digits) for cell in row] for row in self.rows]

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold no text, and so align right."""
        return [
            not any(isinstance(row[i], str | bool | np.bool_) for row in self.rows)
            for i in range(len(self.header))
        ]


@dataclass(frozen=True)
class Verbatim:
    """Formulas or code, with their line breaks kept."""

    text: str


Block = str | Table | Verbatim


class Result:
    """Anything that prints as paragraphs and tables.

    Its `warnings`, if it has any, are in its `to_dict()`, and print last unless it places them.
    """

    _most_warnings: int | None = None

    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(blocks_of(self))


def blocks_of(result: Result) -> list[Block]:
    warnings = map(WarningText, getattr(result, "warnings", ())[: result._most_warnings])
    return list(without_repeats([*result._blocks(), *warnings], set()))


class Tabular(Result):
    """A result that is also a table."""

    def to_frame(self) -> Frame:
        raise NotImplementedError

    def to_csv(self, path: str | Path, **options: object) -> None:
        """Write `to_frame(**options)`, with its index as the first columns."""
        frame = self.to_frame(**options)
        frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
        rows = ([*map(_csv_cell, row)] for row in frame.itertuples(index=False, name=None))
        write_csv(path, list(frame.columns), rows)


def _csv_cell(cell: object) -> object:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    plain = jsonable(cell)
    return json.dumps(plain) if isinstance(plain, list | dict) else plain


def format_cell(cell: object, digits: int = 6) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, str):
        return cell
    value = np.asarray(cell)
    if value.ndim:
        if value.size > 8:
            return f"array of shape {value.shape}"
        return f"[{', '.join(format_cell(entry, digits) for entry in value)}]"
    number = value.item()
    if isinstance(number, bool):
        return "yes" if number else "no"
    if isinstance(number, complex):
        imaginary = f" {'-' if number.imag < 0 else '+'} {abs(number.imag):.{digits}g}i"
        return f"{number.real:.{digits}g}{imaginary if number.imag else ''}"
    return f"{number + 0.0:.{digits}g}" if isinstance(number, float) else str(number)


def without_repeats(blocks: Iterable[_Block], said: set[str]) -> Iterator[_Block]:
    """Each warning once, since a result repeats those of what it comes from. Adds to `said`."""
    for block in blocks:
        if not isinstance(block, WarningText) or block not in said:
            yield block
        if isinstance(block, WarningText):
            said.add(block)


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(map(_block_text, without_repeats(blocks, set())))


def _block_text(block: Block) -> str:
    if isinstance(block, Verbatim):
        return block.text
    if isinstance(block, Table):
        return _table_text(block)
    text = f"Warning: {block}" if isinstance(block, WarningText) else block
    return "\n\n".join(textwrap.fill(paragraph, _TEXT_WIDTH) for paragraph in text.split("\n\n"))


def _table_text(table: Table) -> str:
    from rich.console import Console
    from rich.table import Table as RichTable

    grid = RichTable(box=None, pad_edge=False)
    for heading, numeric in zip(table.header, table.numeric, strict=True):
        grid.add_column(
            heading, justify="right" if numeric else "left", max_width=70, overflow="fold"
        )
    for row in table.cells:
        grid.add_row(*row)
    out = io.StringIO()
    # Wide enough that no number is ever cut short; users' brackets are not markup.
    Console(
        file=out, width=10_000, markup=False, emoji=False, color_system=None, force_jupyter=False
    ).print(grid)
    lines = [f"  {line}".rstrip() for line in out.getvalue().splitlines()]
    return "\n".join([table.title, *lines] if table.title else lines)


def jsonable(value: object) -> Any:
    """Plain lists, dicts and numbers. NaN and infinity, which JSON lacks, become None."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [jsonable(entry) for entry in value]
    if isinstance(value, complex):
        return {"real": jsonable(value.real), "imag": jsonable(value.imag)}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def draw(figure: str, result: object, ax: object, **options: object) -> Any:
    """Call `plot` in `report/figures/<figure>.py`.

    This is the one call that points up the layers. It is made by name, so that matplotlib loads
    only when something is drawn.
    """
    return importlib.import_module(f"epijax.report.figures.{figure}").plot(result, ax, **options)
