"""Signs that the rows kept from a file's vintages are not the data as they stood."""

import re

import numpy as np

from epijax.data.ledger import Ledger
from epijax.data.messages import option
from epijax.data.table import Column, group_numbers
from epijax.support.errors import brief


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
