"""Signs that the rows kept from a file's vintages are not the data as they stood."""

import re
from collections.abc import Sequence

import numpy as np

from epijax.data.ledger import Ledger
from epijax.data.messages import option
from epijax.data.options import Options
from epijax.data.table import Column, group_numbers
from epijax.data.values import read_values
from epijax.data.window import in_window
from epijax.support.errors import DataError, WarningText, brief, some

# A revision of less than this share of the date's own growth is only noted.
_SLIGHT = 0.1


def check_replaced(
    ledger: Ledger, rows: np.ndarray, keys: list[Column], times: np.ndarray, issued: np.ndarray
) -> None:
    """Warn if a group is published only after another's last vintage, for the same dates.

    `issued` has an entry for each of `rows`, which are those of every vintage.
    """
    groups, dates = group_numbers(rows, keys), group_numbers(rows, [], times)
    order = np.unique(issued, return_inverse=True)[1]
    first, last = -_greatest(-order, groups), _greatest(order, groups)
    if (replaced := rows[last < _greatest(first, dates)]).size:
        ledger.warn(
            "A group is absent from later vintages, in which a new one has the same dates: "
            f"{ledger.table.cite(replaced, keys[0])}. If it was renamed, split or merged, its "
            f"cases are counted twice: choose one vintage with {option('where')}."
        )


def _greatest(numbers: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each entry, the greatest number in its group."""
    greatest = np.full(groups.max() + 1, numbers.min())
    np.maximum.at(greatest, groups, numbers)
    return greatest[groups]


def check_superseded(
    ledger: Ledger, kept: np.ndarray, known: np.ndarray, times: np.ndarray, issues: np.ndarray
) -> None:
    """Warn if the `kept` rows are one snapshot, and a later one of their dates has none of them.

    `known` are the rows of every group up to `as_of`. `issues` has an entry for every row.
    """
    own, newest = issues[kept].min(), issues[known].max()
    is_old_snapshot = own == issues[kept].max() < newest
    restated = np.isin(np.unique(times[kept]), times[known[issues[known] == newest]])
    if is_old_snapshot and restated.mean() > 0.9:
        ledger.warn(
            f"The vintage of {newest} covers these dates but has none of the rows chosen, so that "
            f"of {own} was read. If the group was renamed, correct {option('where')}; otherwise "
            f"set {option('as_of')} to {own}."
        )


def check_seams(
    ledger: Ledger,
    rows: np.ndarray,
    keys: list[Column],
    times: np.ndarray,
    order: np.ndarray,
    measures: Sequence[Column],
    options: Options,
) -> None:
    """Warn where a revised running total follows one that only an earlier vintage has.

    The revision then counts as that date's growth. That is right in an archive of changes, and
    wrong if each vintage restates its last few rows, and the rows cannot tell the two apart.
    `order` ranks the vintage of each of `rows`.
    """
    groups = group_numbers(rows, keys)
    by_date = np.lexsort((order, times[rows], groups))
    rows, groups, order = rows[by_date], groups[by_date], order[by_date]
    days = times[rows]
    # The versions of one value run from `first` to `last`.
    last = np.flatnonzero(np.r_[(groups[1:] != groups[:-1]) | (days[1:] != days[:-1]), True])
    before, first, last = last[:-1], last[:-1] + 1, last[1:]
    is_seam = (groups[last] == groups[before]) & (order[last] > order[before]) & (last > first)
    is_seam &= in_window(days[last], options.since, options.until)
    before, first, last = before[is_seam], first[is_seam], last[is_seam]
    if not last.size:
        return
    stood = [
        i + max(np.searchsorted(order[i:j], order[k], "right") - 1, 0)
        for k, i, j in zip(before, first, last, strict=True)
    ]
    try:
        # On a ledger of its own, since most of these rows are no part of the series.
        cells = read_values(
            Ledger(ledger.table, []), list(measures), rows[np.r_[before, stood, last]], options
        )
    except DataError:
        return
    previous, old, new = cells.sum(axis=0).reshape(3, -1)
    dates, back = np.unique(days[last], return_inverse=True)
    revised, grown = (np.bincount(back, np.nan_to_num(a)) for a in (new - old, old - previous))
    is_large = np.abs(revised) > _SLIGHT * np.abs(grown)
    if (named := is_large if is_large.any() else revised != 0).any():
        listed = [f"{d} ({r:+.12g})" for d, r in zip(dates[named], revised[named], strict=True)]
        note = (
            f"A later vintage revises the running total at {some(listed, 3)} but not the one "
            "before it, so the whole revision was counted as new on that date. If it belongs to "
            f"earlier dates, that jump is false: read one vintage with {option('where')}, or set "
            f"{option('since')} after it."
        )
        ledger.notes.append(WarningText(note) if is_large.any() else note)


def check_numbering(ledger: Ledger, column: Column) -> None:
    """Warn if versions such as 1.9 and 1.10 are in another order as decimals."""
    dotted = [text for text in column.distinct(ledger.rows) if re.fullmatch(r"\d{1,3}\.\d+", text)]
    as_versions = sorted(dotted, key=lambda text: [int(part) for part in text.split(".")])
    if np.any(np.diff(np.array(as_versions, float)) <= 0):
        ledger.warn(
            f"The versions in {brief(column.name)} were ordered as decimals, so 1.10 comes before "
            f"1.9. Choose one with {option('where')}, or name a column of dates in "
            f"{option('vintage')}."
        )
