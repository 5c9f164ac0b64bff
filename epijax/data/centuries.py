"""The century of a year that is written with two digits."""

import datetime as dt

import numpy as np

from epijax.support.errors import WarningText

_WIDEST_GAP = np.timedelta64(50 * 365, "D")


def full_year(year: str) -> int:
    """Surveillance looks back, so 48 is 1948: no year is put after the next."""
    number = int(year)
    if len(year) > 2:
        return number
    return number + (2000 if 2000 + number <= dt.date.today().year + 1 else 1900)


def note_century(days: np.ndarray, notes: list[str]) -> None:
    """Say where dates with two-digit years were put. Warn if that tears them apart."""
    if not (days := np.sort(days[~np.isnat(days)])).size:
        return
    note = (
        f"Years have two digits, so their century is a guess: the dates were read as {days[0]} to "
        f"{days[-1]}. If that is wrong, write the years in full."
    )
    notes.append(WarningText(note) if np.any(np.diff(days) > _WIDEST_GAP) else note)
