"""Read one series from a surveillance file, as the agency published it."""

import datetime as dt
import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epijax.data.coarsen import coarsen, longer_period
from epijax.data.cumulative import accumulated, differences
from epijax.data.ledger import USED
from epijax.data.line_list import counts_of_rows
from epijax.data.meaning import reported
from epijax.data.options import Options, check_options
from epijax.data.records import Records, read_records
from epijax.data.series import Series, Vintages
from epijax.data.sources import load_table
from epijax.data.totals import revise
from epijax.support.errors import warn, warnings_among
from epijax.support.files import as_path


def read_series(
    data: object,
    *,
    date: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    cumulative: bool = False,
    dated: str | None = None,
    period: str | float | None = None,
    since: str | float | dt.date | None = None,
    until: str | float | dt.date | None = None,
    sum: bool = False,
    count: bool = False,
    revisions: str = "keep",
    gaps: str = "missing",
    missing: str | float | Sequence[str | float] | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    weeks: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    as_of: str | float | dt.date | None = None,
    vintage: str | None = None,
    zero: str | float | Sequence[str | float] | None = None,
) -> Series:
    """Read one series from a file (CSV, workbook, JSON, Parquet, R or zip) or a pandas object.

    What is not given is told from the file. What cannot be told raises DataError, and a
    guess that could change a number or a date is a warning. `origin["ledger"]` counts every row.

    Args:
        date: The column of dates, or those of a year and week, or of a year, month and day.
        value: The column of values. Several are added up.
        where: Keep the rows in which each column has this value, or one of these.
        cumulative: Difference running totals. Each difference is dated by its later row.
        dated: Whether a date is the "start" or the "end" of its period, if the file does not say.
        period: "day", "week", "month", "quarter", "year", "4 weeks", or a number.
        since: The first date to keep.
        until: The last date to keep.
        sum: Add up the rows that share a date. Without this, they are an error. With a longer
            `period` than the file's, add up over time too, as from days to weeks.
        count: Count rows, as in a line list. A period with no row has no cases.
        revisions: For negative counts: "keep", "missing", "zero", "backdate" or "error".
        gaps: Whether absent rows, empty cells and dashes are "missing" or "zero", or
            "accumulate" into the next report.
        missing: Further texts that stand for a missing value, such as "<5" or -99.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2020.
        date_format: A strptime pattern, or "number".
        weeks: "iso" or "mmwr", for numbered weeks.
        decimal: The decimal mark, "." or ",".
        sheet: A sheet, or a file in a zip or a table in JSON or R, by name or position from 1.
        header: The row of column names, counted from 1, or 0 if there is none.
        separator: The character between cells, "tab" or "space".
        encoding: The text's encoding, such as "cp1252".
        as_of: For data in vintages, "latest", or the date on which they are wanted as they stood.
        vintage: The column that says when each row was published.
        zero: Texts that stand for zero, such as "NA" or "nil".
    """
    chosen = {name: given for name, given in locals().items() if name != "data"}
    options = check_options(chosen)
    notes: list[str] = []
    table = load_table(data, options, notes)
    records = read_records(table, options, notes)
    series = _series(records, options)
    filters = "; ".join(f"{name} = {', '.join(texts)}" for name, texts in options.where.items())
    origin = {"source": table.source, **records.origin, **({"rows": filters} if filters else {})}
    account = {"ledger": records.ledger.close()}
    series = replace(
        series,
        values=revise(series.dates, series.values, table.source, options, notes),
        name=records.name,
        notes=tuple(dict.fromkeys(notes)),
        origin=origin | series.origin | account,
    )
    if (issues := records.ledger.issues) is not None:
        place = as_path(data).absolute() if isinstance(data, str | os.PathLike) else data
        again = functools.partial(read_series, place, **chosen)
        series = replace(series, _vintages=Vintages(issues, again))
    warn(*warnings_among(series.notes))
    return series


def _series(records: Records, options: Options) -> Series:
    """The records' meaning. A row counts as used only if the finished series has its time."""
    if records.is_line_list:
        return counts_of_rows(records, options)
    longer, options = longer_period(records, options)
    make = accumulated if options.gaps == "accumulate" else reported
    series = (differences if options.cumulative else make)(records, options)
    used = records.rows[np.isin(records.times, series.dates)]
    if longer:
        series = coarsen(series, longer, records, options)
    records.ledger.enter(used, USED)
    return series
