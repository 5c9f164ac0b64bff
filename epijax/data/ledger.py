"""The account of a table's rows. Each is used, left out as asked, or named in a warning."""

import numpy as np

from epijax.data.messages import counted
from epijax.data.table import Column, Table
from epijax.support.errors import WarningText

USED = "used"
NO_VALUE = "with no value"
NO_DATA = "of titles, notes or blanks"
FILTERED = "filtered out"
OUTSIDE = "outside the dates asked for"
OTHER_VINTAGE = "of other vintages"
TOTALS = "of totals"
BASELINE = "as the baseline"
IN_MISSING_SUM = "in sums that lack a part"
WARNED = "named in a warning"
_FATES = (
    "", USED, BASELINE, NO_VALUE, IN_MISSING_SUM, FILTERED, OUTSIDE, OTHER_VINTAGE, TOTALS,
    NO_DATA, WARNED,
)  # fmt: skip


class Ledger:
    """Each row under the header is given one fate, once. `close` names any that has none."""

    def __init__(self, table: Table, notes: list[str]) -> None:
        self.table, self.notes = table, notes
        self._fates = np.zeros(len(table), np.int8)
        self.issues: np.ndarray | None = None
        """The vintages up to the one that was read, if the rows have any."""

    @property
    def rows(self) -> np.ndarray:
        """The rows that have no fate yet."""
        return np.flatnonzero(self._fates == 0)

    def entered(self, fate: str) -> np.ndarray:
        return np.flatnonzero(self._fates == _FATES.index(fate))

    def enter(self, rows: np.ndarray, fate: str) -> None:
        self._fates[rows[self._fates[rows] == 0]] = _FATES.index(fate)

    def leave_out(
        self, rows: np.ndarray, reason: str, remedy: str, column: Column | None = None
    ) -> None:
        """Drop rows that were not asked to be dropped. This cannot be done without a warning."""
        if (rows := np.unique(rows)).size:
            self.enter(rows, WARNED)
            named = self.table.cite(rows, column)
            self.warn(f"Left out {counted(len(rows), 'row')} {reason}: {named}. {remedy}")

    def warn(self, text: str) -> None:
        self.notes.append(WarningText(text))

    def close(self) -> str:
        """The account, whose parts add up to the table's rows."""
        self.leave_out(self.rows, "that found no place in the series", "Check the dates.")
        tally = np.bincount(self._fates, minlength=len(_FATES))
        parts = [f"{size:,} {fate}" for size, fate in zip(tally, _FATES, strict=True) if size]
        return f"{counted(len(self.table), 'row')}: {', '.join(parts)}"
