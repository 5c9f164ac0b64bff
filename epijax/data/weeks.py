"""Numbered weeks: ISO weeks start on Monday, MMWR weeks on Sunday."""

import datetime as dt
import re

from epiweeks import Week, Year

from epijax.data.messages import option
from epijax.data.spellings import words
from epijax.support.errors import WarningText

_LIBRARY_NAMES = {"iso": "iso", "mmwr": "cdc"}
_STATED = {"iso": r"\biso ?(week|year|8601)", "mmwr": r"mmwr"}
# The Americas' "epidemiological week", and the words that mark the US CDC's downloads.
_SUGGESTS_MMWR = r"\b(epi ?week|epidemiologica\b|cdc|fluview|ilinet|ilitotal|region type)"


def week_start(year: int, week: int, system: str) -> dt.date:
    return Week(year, week, _LIBRARY_NAMES[system]).startdate()  # type: ignore[arg-type]


def settle_weeks(
    weeks: set[tuple[int, int]], heading: str, title: str, is_iso_form: bool, notes: list[str]
) -> str:
    """The system that the file names, else the one whose years of 53 weeks are the file's."""
    for text in (heading, title):
        stated = [system for system, mark in _STATED.items() if re.search(mark, words(text))]
        if len(stated) == 1:
            return stated[0]
    possible = [system for system in _LIBRARY_NAMES if _has_every_week(weeks, system)]
    if len(possible) == 1:
        return possible[0]
    if is_iso_form:
        return "iso"
    if found := re.search(_SUGGESTS_MMWR, words(f"{heading} {title}")):
        notes.append(
            f"Weeks were read as MMWR weeks, from Sunday, because the file says {found[0]!r}. "
            f"For weeks from Monday, set {option('weeks', 'iso')}."
        )
        return "mmwr"
    notes.append(
        WarningText(
            "The file does not say how its weeks are numbered. They were read as ISO weeks, from "
            f"Monday. Set {option('weeks')} to iso, or to mmwr for weeks from Sunday."
        )
    )
    return "iso"


def explain_week_53(year: int) -> str:
    """Why a year's week 53 could not be placed, and what to do."""

    def systems(year: int) -> list[str]:
        return [name for name in _LIBRARY_NAMES if _has_every_week({(year, 53)}, name)]

    if found := systems(year):
        remedy = option("weeks", found[0])
        return f"{year} has a week 53 only in {found[0].upper()} weeks: set {remedy}."
    cause = f"{year} has no week 53 in either system, ISO or MMWR."
    if systems(year - 1):
        return (
            f"{cause} This is probably {year - 1}-W53, written with the calendar year of its last "
            f"days. Change the year to {year - 1}, and add up the week's rows with {option('sum')}."
        )
    return f"{cause} The file numbers its weeks in some other way, so give each week's first day."


def _has_every_week(weeks: set[tuple[int, int]], system: str) -> bool:
    """Whether the system has a week 53 where the file does, and none where the file skips it."""
    for year, week in weeks:
        if week == 53 or (week == 52 and (year + 1, 1) in weeks):
            total = Year(year, _LIBRARY_NAMES[system]).totalweeks()  # type: ignore[arg-type]
            if (total == 53) != ((year, 53) in weeks):
                return False
    return True
