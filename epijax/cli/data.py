"""`epijax data`"""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from epijax.cli.options import Csv, Json, Report, writable
from epijax.cli.output import announce, outputs
from epijax.support.errors import DataError, EpijaxWarning

_NOT_FOR_READER = ("file", "csv", "plot", "as_json", "report")


def _option(metavar: str, text: str) -> OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _output(metavar: str, text: str) -> OptionInfo:
    return typer.Option(metavar=metavar, help=text, callback=writable)


Text = str | None
Texts = list[str] | None


def data(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="CSV, xlsx, JSON, Parquet, R or zip.")
    ],
    date: Annotated[Texts, _option("COL", "The dates. Repeat for a year and a week.")] = None,
    value: Annotated[Texts, _option("COL", "The values. Repeat to add columns up.")] = None,
    where: Annotated[Texts, _option("COL=VALUE", "Keep matching rows. Repeats.")] = None,
    cumulative: Annotated[bool, typer.Option("--cumulative", help="Difference totals.")] = False,
    sum: Annotated[
        bool, typer.Option("--sum", help="Add up rows by date, or by --period.")
    ] = False,
    count: Annotated[bool, typer.Option("--count", help="Count the rows of a line list.")] = False,
    dated: Annotated[Text, _option("start|end", "Which end of its period a date is.")] = None,
    period: Annotated[Text, _option("LENGTH", "day, week, month, ... or a number.")] = None,
    since: Annotated[Text, _option("DATE", "The first date to keep.")] = None,
    until: Annotated[Text, _option("DATE", "The last date to keep.")] = None,
    revisions: Annotated[
        str, _option("RULE", "For negative counts: keep (default), missing, zero, backdate, error.")
    ] = "keep",
    gaps: Annotated[
        str, _option("RULE", "Absent rows and blanks: missing (default), zero, accumulate.")
    ] = "missing",
    missing: Annotated[Texts, _option("TEXT", "Another mark for missing. Repeats.")] = None,
    zero: Annotated[Texts, _option("TEXT", "A mark that stands for zero. Repeats.")] = None,
    as_of: Annotated[Text, _option("DATE|latest", "Data in vintages, as they stood then.")] = None,
    vintage: Annotated[Text, _option("COL", "When each row was published.")] = None,
    date_order: Annotated[Text, _option("dmy|mdy|ymd", "How to read 01/02/2020.")] = None,
    date_format: Annotated[Text, _option("PATTERN", "A strptime pattern, or number.")] = None,
    weeks: Annotated[Text, _option("iso|mmwr", "How weeks are numbered.")] = None,
    decimal: Annotated[Text, _option("MARK", "The decimal mark: a point or a comma.")] = None,
    sheet: Annotated[
        Text, _option("NAME", "The sheet, or the table in a zip, JSON or R file.")
    ] = None,
    header: Annotated[int | None, _option("ROW", "The row of column names; 0 for none.")] = None,
    separator: Annotated[Text, _option("CHAR", "What separates cells, or tab or space.")] = None,
    encoding: Annotated[Text, _option("NAME", "The text's encoding, such as cp1252.")] = None,
    plot: Annotated[Path | None, _output("OUT.png", "Draw the series: png, svg or pdf.")] = None,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Read a surveillance file, and show what was understood."""
    options = {name: option for name, option in locals().items() if name not in _NOT_FOR_READER}
    options["where"] = _filters(where or [])
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise DataError(f"Cannot draw to {plot}. End the name with .png, .svg or .pdf.")

    from epijax.data.reader import read_series
    from epijax.support.display import as_text

    with outputs(as_json, report, csv) as show:
        with warnings.catch_warnings():
            # Every warning is among the notes, which are printed below.
            warnings.simplefilter("ignore", EpijaxWarning)
            series = read_series(file, **options)
        show(series)
        if as_json and (notes := series._notes()):
            print(as_text(notes), file=sys.stderr)
        if plot:
            from epijax.report.figures.series import save

            save(series, plot)
            announce(plot)
        if report:
            from epijax.report.series import write_series

            write_series(report, series)


def _filters(entries: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for entry in entries:
        column, equals, wanted = entry.partition("=")
        if not equals:
            raise DataError(f"--where {entry} has no value. Write --where COLUMN=VALUE.")
        filters.setdefault(column.strip(), []).append(wanted)
    return filters
