"""Dates that are written as numbers, and dates that a spreadsheet has changed."""

import re

import numpy as np

from epijax.data.messages import option
from epijax.data.numbers import Cell, as_text, to_number
from epijax.data.spellings import PUBLISHED, Spelling, heads, words
from epijax.support.errors import WarningText

COMPACT = re.compile(r"(19\d\d|20\d\d)([0-5]\d)([0-3]\d)?")
EXCEL_EPOCH = np.datetime64("1899-12-30")
# 1954 to 2064: no count of days since an outbreak began comes near.
_EXCEL_DAYS = (20_000, 60_000)
# 1980 to 2065, in seconds.
_UNIX_SECONDS = (3.2e8, 3e9)
_SECONDS_A_DAY = 86_400


def is_serial(numbers: np.ndarray) -> np.ndarray:
    return (numbers > _EXCEL_DAYS[0]) & (numbers < _EXCEL_DAYS[1])


def serial_note(serials: np.ndarray, days: np.ndarray) -> str:
    note = (
        f"Numbers such as {serials[0]:g} were read as Excel dates ({days[0]}). To keep them, set "
        f"{option('date_format', 'number')}."
    )
    if days.max() >= np.datetime64("1970-01-01"):
        return note
    return WarningText(
        f"{note} Stata and SAS count days from 1960, and R from 1970: if the file is theirs, "
        "export the dates as text."
    )


def check_midnights(cells: list[Cell], heading: str, notes: list[str]) -> None:
    """Warn if every timestamp is a midnight east of Greenwich, written in UTC the day before."""
    stamps = [cell for cell in cells[:5000] if isinstance(cell, str) and ":" in cell]
    clocks = "00:00|2[123]:00"
    # The midnights of Asia and Australia are also the hours at which Europe publishes.
    if not re.search(f"{PUBLISHED}|version|vintage|snapshot", words(heading)):
        clocks += "|1[3-6]:00|18:30"
    hours = [re.search(rf"[T ]({clocks})(:00(\.0+)?)? ?(Z|UTC|\+00(:?00)?)$", s) for s in stamps]
    late = [found.string for found in hours if found and found[1] != "00:00"]
    if late and all(hours):
        notes.append(
            WarningText(
                f"Times such as {late[0]} were dated as written, but may be the local midnight "
                "that starts the next day. If so, convert them to local time."
            )
        )


def are_dates(cells: list[Cell]) -> bool:
    """Whether numbers are like 20200105, 202001 or a spreadsheet's days, but for a few slips."""
    numbers = np.array([to_number(cell, ".") or 0 for cell in cells])
    is_compact = np.array([bool(COMPACT.fullmatch(as_text(cell))) for cell in cells], bool)
    slips = numbers[~(is_compact | is_serial(numbers))]
    # A count of hours that runs up into the spreadsheet's range is no date.
    runs_up = np.any((slips > _EXCEL_DAYS[0] / 2) & (slips <= _EXCEL_DAYS[0]))
    return len(slips) * 3 <= len(cells) and not runs_up


def check_packed(numbers: list[Cell], heading: str, notes: list[str]) -> None:
    """Warn of times that stay plain numbers but look like 240131, 31012024 or the week 2352."""
    texts = [as_text(cell) for cell in numbers]
    day, month = r"(0[1-9]|[12]\d|3[01])", r"(0[1-9]|1[0-2])"
    # A spreadsheet drops the zero in front.
    either = f"(([1-9]|{day}){month}|([1-9]|{month}){day})"
    if heads(heading, "week"):
        pattern, remedy = r"[1-9]\d(0[1-9]|[1-4]\d|5[0-3])", "write their years in full"
    else:
        pattern = rf"\d\d{month}{day}|{either}(19|20)?\d\d"
        remedy = f"give their pattern, such as %y%m%d, in {option('date_format')}"
    if texts and all(re.fullmatch(pattern, text) for text in texts):
        notes.append(
            WarningText(
                f"Times such as {texts[0]} were read as plain numbers. If they are dates, "
                f"{remedy}; if not, set {option('date_format', 'number')}."
            )
        )


def unix_days(cells: list[Cell], notes: list[str]) -> np.ndarray | None:
    """The days of seconds or milliseconds since 1970, if the cells hold those."""
    first = next(filter(None, (to_number(cell, ".") for cell in cells[:20])), 0)
    scale = 1000 if first > _UNIX_SECONDS[1] else 1
    if not _UNIX_SECONDS[0] < first / scale < _UNIX_SECONDS[1]:
        return None
    seconds = np.array([to_number(cell, ".") for cell in cells], float) / scale
    seconds[(seconds < _UNIX_SECONDS[0]) | (seconds > _UNIX_SECONDS[1])] = np.nan
    days = (seconds // _SECONDS_A_DAY).astype("datetime64[D]")
    note = f"Numbers such as {first:.0f} were read as times since 1970, and dated in UTC."
    if np.any(seconds % _SECONDS_A_DAY > 0):
        note = WarningText(f"{note} They are not midnights there, so the local day may differ.")
    notes.append(note)
    return days


def dotted_pairs(cells: list[Cell], heading: str) -> list[Spelling | None] | None:
    """2019.12 and 01.2020 as a year with a month or a week, if they are not decimal years."""
    texts = (re.sub(r"^(\d\d?)\.(\d{4})$", _year_first, as_text(cell)) for cell in cells[:5000])
    found = [re.fullmatch(r"(19\d\d|20\d\d)\.(\d\d?)", text) for text in texts]
    parts = [match[2] for match in found if match]
    others = sum(to_number(cell, ".") is not None for cell in cells[:5000]) - len(parts)
    is_named, most = (
        heads(heading, "month") or heads(heading, "week"),
        53 if heads(heading, "week") else 12,
    )
    long = [part for part in parts if len(part) == 2]
    if not parts or others or len(cells) > 5000 or not (is_named or len(long) > 1):
        return None
    # A spreadsheet saves October, 2019.10, as 2019.1.
    is_trimmed = bool(long) and not any(part.endswith("0") for part in long)
    is_trimmed &= all(int(part.ljust(2, "0")) <= most for part in parts)
    width = 2 if is_trimmed else 1
    if not all(1 <= int(part.ljust(width, "0")) <= most for part in parts):
        return None
    return [Spelling("pair", (m[1], m[2].ljust(width, "0")), ".") if m else None for m in found]


def _year_first(found: re.Match[str]) -> str:
    return f"{found[2]}.{found[1]:0>2}"


def half_swapped(days: np.ndarray, is_text: np.ndarray) -> np.ndarray:
    """The dates whose day and month a spreadsheet seems to have swapped.

    It does so wherever it can, which is up to the 12th, and leaves later days as text. The signs
    are that very split, or rows that fall into order once the swap is undone.
    """
    known = ~np.isnat(days)
    months = days.astype("datetime64[M]")
    day, month = (days - months).astype(int), months.astype(int) % 12
    is_early = known & (day < 12)
    undone = days.copy()
    firsts = (months + (day - month).astype("timedelta64[M]"))[is_early].astype(days.dtype)
    undone[is_early] = firsts + month[is_early].astype("timedelta64[D]")
    moves = is_early & (day != month)
    if not moves.any() or np.all(is_early == known):
        return np.zeros(len(days), bool)
    before, after = (np.abs(np.diff(d[known]).astype(float)).sum() for d in (days, undone))
    is_split = np.array_equal(is_text[known], ~is_early[known])
    return moves & (after < before if is_split else moves.sum() >= 3 and after * 2 < before)
