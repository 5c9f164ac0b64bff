"""Dates that can be read but are probably wrong, as their neighbours and other columns show."""

import re

import numpy as np

from epijax.data.columns import unit_named
from epijax.data.ledger import Ledger
from epijax.data.messages import option
from epijax.data.numbers import to_number
from epijax.data.options import Options
from epijax.data.table import Column
from epijax.data.window import in_window
from epijax.support.errors import brief, some

_YEARS = (np.datetime64("1500-01-01"), np.datetime64("2200-01-01"))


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
    undated = [
        brief(column.name)
        for column in between
        if column in labels and (not column.is_named or re.search(r"\d|^#", column.name))
        if column.filled().any()
    ]
    if undated:
        ledger.warn(
            f"Left out columns that stand among the dates but are not headed by one: "
            f"{some(undated)}. Correct the header."
        )
    if days.dtype.kind == "M":
        is_odd = outlying(days) | (days < _YEARS[0]) | (days >= _YEARS[1])
        is_odd |= _a_year_astray(days, np.ones(len(days), bool))
        if odd := [brief(across[i].name) for i in np.flatnonzero(is_odd)]:
            ledger.warn(f"Some dates in the header look mistyped: {some(odd)}. Check their years.")
