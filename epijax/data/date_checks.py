"""Dates that can be read but are probably wrong, as their neighbours and other columns show."""

import re

import numpy as np

from epijax.data.columns import unit_named
from epijax.data.header import kind_of
from epijax.data.ledger import Ledger
from epijax.data.messages import option
from epijax.data.numbers import to_number
from epijax.data.options import Options
from epijax.data.spellings import heads
from epijax.data.table import Column
from epijax.data.window import in_window
from epijax.support.errors import brief, some

_YEARS = (np.datetime64("1500-01-01"), np.datetime64("2200-01-01"))
_REMARK = r"(?i)\s*([(\[].*[)\]]|(?<![a-z])([pre]|prov[a-z.]*|prelim[a-z.]*))$"
_COPY = r"(\.+|_)\d+$| ?\(\d\)$"


def check_dates(
    ledger: Ledger,
    dates: Column,
    times: np.ndarray,
    labels: list[Column],
    options: Options,
    *,
    is_series: bool,
) -> None:
    """Warn of the open rows whose dates stand out. `times` has an entry for every row."""
    rows, cite = ledger.rows, ledger.table.cite
    days = times[rows]
    if is_series and (turn := _unmarked_new_year(days)) is not None:
        ledger.warn(
            f"The dates seem to pass a New Year at {cite(rows[[turn]], dates)} with no change of "
            "year, so the later rows were put first. Give each row its calendar year."
        )
    if days.dtype.kind != "M":
        return
    inside = in_window(days, options.since, options.until)
    if (foreign := rows[inside & ((days < _YEARS[0]) | (days >= _YEARS[1]))]).size:
        ledger.warn(
            f"Some years are not of this era: {cite(foreign, dates)}. They were read as written. "
            "Correct them: a year of the Buddhist calendar is 543 ahead."
        )
    elif is_series and (astray := _a_year_astray(days, inside)).any():
        ledger.warn(
            f"Rows are out of order by a year: {cite(rows[astray], dates)}. They were read as "
            "written. Correct the year: a week that spans New Year takes the year of its middle."
        )
    elif (far := rows[inside & outlying(days)]).size:
        ledger.warn(
            f"Some dates lie far from all the others: {cite(far, dates)}. Correct them, or leave "
            f"them out with {option('since')} and {option('until')}."
        )
    elif is_series and (slips := rows[inside & _out_of_place(days)]).size:
        ledger.warn(
            f"Some dates break the run of the rows, and leave a gap in it: {cite(slips, dates)}. "
            "They were read as written. Correct any that is mistyped."
        )
    if heads(dates.name, "month") and _are_years_as_days(np.unique(days)):
        ledger.warn(
            f"A spreadsheet may have taken months such as Jan-20 in {brief(dates.name)} for days "
            f"of the year in which it was opened. They were read as written, from {days.min()}. "
            "Check the year."
        )
    _check_parts(ledger, dates, rows[inside], days[inside], labels)


def outlying(days: np.ndarray) -> np.ndarray:
    """Which dates are among a few that a long empty stretch parts from the rest."""
    distinct, back, sizes = np.unique(days, return_inverse=True, return_counts=True)
    if len(distinct) < 3 or len(days) < 4 or days.dtype.kind != "M":
        return np.zeros(len(days), bool)
    gaps = np.diff(distinct).astype(float)
    middle = np.ptp(np.quantile(days.astype(float), [0.25, 0.75], method="nearest"))
    longest = max(180, 20 * np.quantile(gaps, 0.5, method="lower"), min(2 * middle, 1000))
    clusters = np.r_[0, np.cumsum(gaps > longest)]
    members = np.bincount(clusters, sizes)
    dates_in = np.bincount(clusters)
    is_few = (members <= max(2, 0.02 * len(days))) | (dates_in == 1)
    return (is_few & (dates_in < dates_in.max()) & (dates_in <= 5))[clusters][back]


def _a_year_astray(days: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """In rows that run in order, the dates that would carry on the run if moved by a year."""
    begins = np.flatnonzero(np.r_[True, days[1:] != days[:-1]])
    steps = np.diff(days[begins]).astype(float)
    is_leap = np.abs(steps) > 300
    astray = np.zeros(len(begins), bool)
    usual = float(np.median(steps[~is_leap])) if np.sum(~is_leap) >= 2 else np.inf
    if abs(usual) <= 31 and np.mean(steps[~is_leap] * usual > 0) > 0.9:
        is_year = np.abs(np.abs(steps - usual / 2) - 365) <= abs(usual) + 7
        astray = np.r_[True, is_year] & np.r_[is_year, True]
        # Between two leaps the same way lies a yearly report, not a slip.
        astray[1:-1] &= steps[1:] * steps[:-1] < 0
        astray[[0, -1]] &= steps[[0, -1]] * usual < 0
        astray &= np.convolve(inside[begins], np.ones(3), "same") > 0
    return np.repeat(astray, np.diff(begins, append=len(days)))


def _unmarked_new_year(times: np.ndarray) -> int | None:
    """Where a season's rows go back a year to dates not yet seen, as from week 52 to week 1."""
    begins = np.flatnonzero(np.r_[True, times[1:] != times[:-1]])
    run = times[begins].astype(float)
    steps = np.diff(run)
    turn = int(np.argmax(steps < 0)) if steps.size else 0
    if turn < 1 or turn + 1 >= len(steps) or not 0 < steps[turn + 1] <= 31:
        return None
    if times.dtype.kind == "M":
        is_year = abs(steps[turn] + 365 - steps[turn + 1]) <= 7
    else:
        is_year = run[turn] in (12, 52, 53) and run[turn + 1] == 1
    return int(begins[turn + 1]) if is_year and run[turn + 1] < run[0] else None


def _out_of_place(days: np.ndarray) -> np.ndarray:
    """In evenly spaced rows, the dates that stand where another is wanting."""
    steps = np.diff(days).astype(float)
    usual = np.median(steps) if len(steps) > 4 else 0
    if not usual or np.mean(steps == usual) < 0.7:
        return np.zeros(len(days), bool)
    is_slip = (steps[1:] + steps[:-1] == 2 * usual) & (steps[1:] * steps[:-1] < 0)
    places = days.astype(float)
    return np.r_[False, is_slip & ~np.isin(places[:-2] + int(usual), places), False]


def _are_years_as_days(distinct: np.ndarray) -> bool:
    """Whether months lie in one year, on days that no agency dates a month by."""
    months = distinct.astype("datetime64[M]")
    day = (distinct - months).astype(int) + 1
    is_one_year = len(np.unique(distinct.astype("datetime64[Y]"))) == 1
    return is_one_year and len(np.unique(months)) > 2 and bool(np.all((day > 16) & (day < 28)))


def _check_parts(
    ledger: Ledger, dates: Column, rows: np.ndarray, days: np.ndarray, labels: list[Column]
) -> None:
    """Set the dates against a file's own columns of the day and the month."""
    parts = {unit_named(column): column for column in labels}
    if not rows.size or not {"day", "month"} <= parts.keys():
        return
    months = days.astype("datetime64[M]")
    read = np.array([(days - months).astype(int) + 1, months.astype(int) % 12 + 1])
    columns = (parts["day"], parts["month"])
    stated = np.array(
        [
            np.array([to_number(cell, ".") for cell in c.cells], float)[c.codes[rows]]
            for c in columns
        ]
    )
    agrees, is_swapped = np.all(read == stated, axis=0), np.all(read[::-1] == stated, axis=0)
    differs = ~agrees & ~np.isnan(stated).any(axis=0)
    # Columns that hardly ever agree describe some other date.
    if differs.any() and np.mean(agrees | is_swapped) > 0.5:
        ledger.warn(
            f"Columns {brief(columns[0].name)} and {brief(columns[1].name)} contradict the date in "
            f"{ledger.table.cite(rows[differs], dates)}. Correct it, or name them and the year in "
            f"{option('date')}."
        )


def check_headings(
    ledger: Ledger, across: list[Column], labels: list[Column], days: np.ndarray
) -> None:
    """Warn of dates across the top that stand out, and of values there under no date."""
    columns = ledger.table.columns
    between = columns[columns.index(across[0]) : columns.index(across[-1])]
    headings = {column.name for column in across}

    def is_lost(column: Column) -> bool:
        if column in between:
            return not column.is_named or bool(re.search(r"\d|^#", column.name))
        # pandas and R number a heading that repeats, as in "2024-01-03.1".
        if (stem := re.sub(_COPY, "", column.name)) != column.name and kind_of(stem) == "date":
            return True
        # The newest figures are often marked, as in "2023 (provisional)".
        bare = re.sub(_REMARK, "", column.name)
        is_alike = kind_of(bare) == kind_of(across[0].name) != "text"
        return is_alike and bare not in {column.name, *headings}

    undated = [brief(c.name) for c in labels if is_lost(c) and c.filled().any()]
    if undated:
        ledger.warn(
            f"Left out columns that stand among the dates but are not headed by one alone: "
            f"{some(undated)}. Correct the header."
        )
    if days.dtype.kind == "M":
        is_odd = outlying(days) | (days < _YEARS[0]) | (days >= _YEARS[1])
        is_odd |= _a_year_astray(days, np.ones(len(days), bool))
        if odd := [brief(across[i].name) for i in np.flatnonzero(is_odd)]:
            ledger.warn(f"Some dates in the header look mistyped: {some(odd)}. Check their years.")
