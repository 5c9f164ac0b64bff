"""Counts set against the file's running total, and against their neighbours across a gap."""

import re

import numpy as np

from epijax.data.header import column_kind
from epijax.data.messages import option
from epijax.data.numbers import settle_decimal, to_number
from epijax.data.options import Options
from epijax.data.periods import Period
from epijax.data.records import Records
from epijax.data.spellings import RUNNING, words
from epijax.data.table import Column
from epijax.support.errors import WarningText, brief, some

_PERIOD_NAME = r"day|daily|(week|month|quarter|year|annual)(ly)?"
_FLAG = r"\b(flags?|status|(foot)?notes?|comments?|remarks?)\b"
_NO_COUNT = r"suppress\w*|withheld|masked|missing|no (data|report)|not (reported|available)"
_WINDOW = (
    r"\b(7|14|28) ?(d|days?) (sum|total)\b|\b(rolling|moving) (sum|total)\b|"
    r"\b(last|past|previous) ?(7|14|28) ?days\b"
)
_MOST_COLUMNS_TRIED = 12
# Agencies correct a total without the day's count. Below this share of the peak, that is a note.
_MATERIAL = 0.1


def check_running_total(records: Records, options: Options) -> bool:
    """Whether another column is the values' running total, or their growth. Warn where it parts."""
    order = np.argsort(records.times)
    dates, rows, values = records.times[order], records.rows[order], records.values[order]
    if not records.date_heading or len(dates) < 4 or np.any(dates[1:] == dates[:-1]):
        return False
    named_first = sorted(records.labels, key=lambda c: not re.search(RUNNING, words(c.name)))
    others = [c for c in named_first[:_MOST_COLUMNS_TRIED] if column_kind(c) == "number"]
    numbers = {column: _numbers(records, column, rows, options) for column in others}

    def pair(column: Column) -> tuple[np.ndarray, np.ndarray]:
        return (numbers[column], values) if options.cumulative else (values, numbers[column])

    column = max(others, key=lambda column: _agreement(*pair(column)), default=None)
    if column is not None and _agreement(*pair(column)) > 0.5:
        _compare(records, column, dates, rows, *pair(column), options)
        return True
    if options.cumulative:
        for column in (c for c in others if _agreement(values, numbers[c]) > 0.5):
            records.ledger.warn(
                f"{brief(records.name)} is not a running total: it is the growth of "
                f"{brief(column.name)}. Drop {option('cumulative')}."
            )
    return False


def _numbers(records: Records, column: Column, rows: np.ndarray, options: Options) -> np.ndarray:
    codes, back = np.unique(column.codes[rows], return_inverse=True)
    cells = [column.cells[code] for code in codes]
    mark = options.decimal or settle_decimal(cells, records.table.separator)[0] or "."
    return np.array([to_number(cell, mark) for cell in cells], float)[back]


def _agreement(new: np.ndarray, totals: np.ndarray) -> float:
    """The share of counts, zeros apart, by which the total grows. A few alike prove nothing."""
    growth, new = np.diff(totals), new[1:]
    is_telling = (new != 0) & ~np.isnan(new + growth)
    agrees = is_telling & (np.abs(growth - new) < 1e-6)
    return agrees.sum() / is_telling.sum() if len(np.unique(new[agrees])) >= 2 else 0.0


def _compare(
    records: Records,
    column: Column,
    dates: np.ndarray,
    rows: np.ndarray,
    new: np.ndarray,
    totals: np.ndarray,
    options: Options,
) -> None:
    spacing = np.diff(dates).astype(float)
    follows_gap = spacing > 1.5 * spacing.min()
    growth = np.diff(totals)
    excess = growth - new[1:]
    # Across absent rows a total may grow by more, and at a restart it begins again.
    is_excused = (follows_gap & (excess > 0) & (options.gaps == "missing")) | (totals == new)[1:]
    differs = (np.abs(excess) > 1e-6) & ~is_excused
    if options.gaps == "zero" and not options.cumulative:
        differs |= follows_gap & (excess > 0)
    if not differs.any():
        return
    i = int(np.argmax(np.where(differs, np.abs(excess), 0)))
    note = (
        f"{brief(records.name)} and {brief(column.name)} disagree on "
        f"{some(dates[1:][differs], 3)}. In {records.table.cite(rows[[i + 1]])} the count is "
        f"{new[i + 1]:.12g}, but the total grows by {growth[i]:.12g}. Check which is right."
    )
    is_material = abs(excess[i]) > _MATERIAL * np.nanmax(np.fmin(new[1:], growth))
    records.ledger.notes.append(WarningText(note) if is_material else note)


def check_named_periods(records: Records, period: Period) -> None:
    """Warn if a column that names each row's period, as "Year" or "weekly", names several."""
    for column in records.labels:
        names = column.distinct(records.rows) if len(column.cells) < 10 else []
        if len(names) > 1 and all(re.fullmatch(_PERIOD_NAME, name.casefold()) for name in names):
            records.ledger.warn(
                f"Column {brief(column.name)} names several periods ({some(names)}), but each "
                f"value was read as the count of one ({period}). Choose one with "
                f"{option('where')}."
            )


def check_rolling_sum(records: Records, period: Period) -> None:
    """Warn if daily rows are headed as sums over several days, which overlap."""
    name = words(records.name)
    if str(period) == "day" and re.search(_WINDOW, name) and not re.search("av(era)?g|mean", name):
        records.ledger.warn(
            f"{brief(records.name)} seems to be a sum over several days, but each value was read "
            f"as that of one day. For incidence, name the daily counts in {option('value')}."
        )


def check_flagged_zeros(records: Records) -> None:
    """Warn of zeros that a column of flags says are no counts."""
    zeros = records.rows[records.values == 0]
    for column in records.labels if records.date_heading else ():
        if re.search(_FLAG, words(column.name)):
            flagged = zeros[column.test(lambda text: bool(re.match(_NO_COUNT, words(text))), zeros)]
            if flagged.size:
                records.ledger.warn(
                    f"Zero was read where column {brief(column.name)} says that there is no count: "
                    f"{records.table.cite(flagged, column)}. To have these missing, empty their "
                    f"cells and leave {option('gaps')} unset."
                )


def check_catching_up(
    records: Records, dates: np.ndarray, values: np.ndarray, period: Period
) -> None:
    """Warn if the values beside gaps are so large that they seem to cover the gaps too."""
    dates, values = dates[~np.isnan(values)], values[~np.isnan(values)]
    steps = np.rint(period.steps(dates))
    if len(values) < 4 or steps.max() < 2:
        return
    for side, covers in (("after", np.r_[1, steps]), ("before", np.r_[steps, 1])):
        plain, beside = np.flatnonzero(covers == 1), np.flatnonzero(covers > 1)
        if len(plain) < 3:
            continue
        # The larger neighbour, so that a rising or falling epidemic explains what it can.
        place = np.searchsorted(plain, beside)
        around = values[plain[np.clip(place + np.c_[-3:3], 0, len(plain) - 1)]]
        near, seen, length = around[2:4].max(axis=0), values[beside], covers[beside]
        is_pattern = len(beside) >= 3 and np.mean(seen > np.sqrt(length) * near) > 0.6
        # One or two gaps prove little, unless their values tower over all that is near.
        is_large = (seen > 0.6 * length * near) & (seen > 2 * around.max(axis=0)) & (near >= 1)
        is_large &= (side == "after") | (length >= 3)
        is_beyond_chance = seen.sum() - near.sum() > 3 * np.sqrt(abs(seen.sum() + near.sum()))
        is_weekly = str(period) == "day" and len(beside) >= 2 and side == "after"
        is_weekly = is_weekly and not np.any(np.diff(dates[beside]).astype(int) % 7)
        is_weekly = is_weekly and bool(np.all((seen > np.sqrt(length) * near) & (near > 0)))
        if is_weekly or (is_beyond_chance and (is_pattern or is_large.mean() > 0.5)):
            remedy = (
                f"If each reaches back to the last report, set {option('gaps', 'accumulate')}."
                if side == "after"
                else f"If the period changes, read each part with {option('since')} and "
                f"{option('until')}."
            )
            records.ledger.warn(
                f"The values {side} gaps ({some(dates[beside], 3)}) are large enough to cover the "
                f"gaps too, but each was read as the count of one period ({period}). {remedy}"
            )
            return
