"""What a stream takes from its file beside one series: groups, replicates, limits, columns."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epijax.data.filters import select_rows
from epijax.data.numbers import to_number
from epijax.data.options import Options, check_options
from epijax.data.reader import read_series
from epijax.data.records import Records, read_records
from epijax.data.series import Series
from epijax.data.sources import load_table
from epijax.data.table import Table
from epijax.support.errors import EpijaxWarning, StudyError, warn, warnings_among

MAX_REPLICATES, MAX_GROUPS = 50, 200


@dataclass(frozen=True)
class Source:
    """A path or a pandas object, with the reader's options."""

    data: Any
    reading: Mapping[str, Any]

    @cached_property
    def options(self) -> Options:
        defaults = read_series.__kwdefaults__ or {}
        return check_options({key: self.reading.get(key, value) for key, value in defaults.items()})

    @cached_property
    def table(self) -> Table:
        return load_table(self.data, self.options, [])

    def but(self, **changes: object) -> "Source":
        return Source(self.data, {**self.reading, **changes})

    def series(self) -> Series:
        return read_series(self.data, **self.reading)

    def quietly(self) -> Series:
        with warnings.catch_warnings(action="ignore", category=EpijaxWarning):
            return self.series()

    def records(self, notes: list[str]) -> Records:
        return read_records(load_table(self.data, self.options, notes), self.options, notes)

    def columns_among(self, names: Iterable[str]) -> list[str]:
        headings = {column.name for column in self.table.columns}
        return [name for name in dict.fromkeys(names) if name in headings]

    def column(self, name: str) -> "Source":
        """Another column of the same rows, which holds no running total."""
        return self.but(value=name, cumulative=False, count=False, revisions="keep", gaps="missing")

    def groups(self, column: str) -> dict[str, "Source"]:
        """One source for each value of a column."""
        found = self.table.column(column)
        labels = list(filter(None, found.distinct(select_rows(self.table, self.options))))
        if not 1 <= len(labels) <= MAX_GROUPS:
            raise StudyError(
                f"Column {column!r} has {len(labels):,} values, but `each` takes 1 to "
                f"{MAX_GROUPS}. Choose some with `where`."
            )
        where = self.options.where
        others = {k: v for k, v in where.items() if self.table.column(k) is not found}
        return {label: self.but(where=others | {found.name: label}) for label in labels}

    @cached_property
    def non_detects(self) -> dict[str, float]:
        """Each text such as "<50", with its limit."""
        cells = (cell for column in self.table.columns for cell in column.cells)
        texts = [cell for cell in cells if isinstance(cell, str) and cell.startswith("<")]
        found = {text: to_number(text[1:].strip(), self.options.decimal or ".") for text in texts}
        return {text: limit for text, limit in found.items() if limit is not None}


@dataclass(frozen=True)
class Cells:
    """A file read cell by cell, where a date may have several and one may be below a limit."""

    source: Source
    has_replicates: bool

    @cached_property
    def _readable(self) -> Source:
        options = self.source.options
        for key in ("cumulative", "sum", "count"):
            if getattr(options, key):
                raise StudyError(f"Replicates and cells such as '<5' cannot go with `{key}`.")
        missing = [*options.missing, *self.source.non_detects]
        return self.source.but(missing=missing, sum=self.has_replicates)

    def series(self, column: str | None = None) -> list[Series]:
        """One for the first value of each date, one for the second, and so on."""
        source, notes = self._readable.column(column) if column else self._readable, list[str]()
        records = source.records(notes)
        warn(*warnings_among(notes))
        first, *rest = self._spread(records, records.values, source)
        return [replace(first, notes=tuple(notes)), *rest]

    def limits(self) -> list[Series]:
        """The same for the limits in cells such as "<50", which are missing from `series`."""
        records = self._readable.records([])
        limits = np.full(len(records.rows), np.nan)
        if self.source.non_detects:
            if not records.table.has(records.name):
                raise StudyError("Cells such as '<5' need a long table, and one `value` column.")
            texts = map(records.table.column(records.name).text, records.rows)
            limits = np.array([self.source.non_detects.get(text, np.nan) for text in texts])
        return self._spread(records, limits, self._readable)

    def _spread(self, records: Records, values: np.ndarray, source: Source) -> list[Series]:
        # The reader drops missing values at the start, but a value below a limit is not missing.
        given = self.source.options
        below = [text for text in self.source.non_detects if text not in given.missing]
        dated = source.but(missing=given.missing, zero=[*given.zero, *below])
        whole = replace(dated.quietly(), notes=(), _vintages=None)
        if not np.isin(records.times, whole.dates).all():
            raise StudyError("Replicates and cells such as '<5' need the file's own `period`.")
        order = np.argsort(records.times, kind="stable")
        times = records.times[order]
        rank = np.arange(len(times)) - np.searchsorted(times, times)
        if rank.max() >= MAX_REPLICATES:
            raise StudyError(f"A date has over {MAX_REPLICATES} replicates. Set `where`, or `sum`.")
        spread = np.full((rank.max() + 1, len(whole)), np.nan)
        spread[rank, np.searchsorted(whole.dates, times)] = values[order]
        return [replace(whole, values=row) for row in spread]


def on_dates(column: Series, dates: np.ndarray) -> np.ndarray:
    by_date = dict(zip(column.dates.tolist(), column.values, strict=True))
    return np.array([by_date.get(date, np.nan) for date in dates.tolist()])
