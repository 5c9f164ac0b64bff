"""How complete the latest rows of a series are, learned from its earlier vintages."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from epijax.data.series import Series, Vintages, vintages_of
from epijax.inference.studies.tables import on_dates
from epijax.support.errors import DataError, EpijaxWarning, StudyError, WarningText
from epijax.support.progress import progress_bar

_MOST_VINTAGES, _FEWEST = 30, 4
_NEGLIGIBLE = 0.005
_UNSETTLED = 0.05


def learned_shares(
    series: Series, as_of: str | None = None
) -> tuple[list[object], Series, list[str]]:
    """The share of its final value that a row has at each age; the latest vintage; and notes.

    A share is the ratio of totals, over rows old enough to be final in the latest vintage. Where
    it differed between vintages, it is a log-normal prior with that spread. No vintage after
    `as_of` is read.
    """
    issues, (latest, *earlier) = zip(*_vintages(series, as_of), strict=True)
    behind = [int(np.sum(latest.dates > vintage.dates[-1])) for vintage in earlier]
    settled = (max(behind) + 1) // 2
    moments = []
    for age in range(settled):
        pairs = [
            (vintage.values[-1 - age], on_dates(latest, vintage.dates[[-1 - age]])[0])
            for vintage, rows in zip(earlier, behind, strict=True)
            if rows + age >= settled and age < len(vintage)
        ]
        then, now = np.reshape([p for p in pairs if p[0] >= 0 and p[1] > 0], (-1, 2)).T
        if len(now) < 2:
            break
        share = then.sum() / now.sum()
        variance = np.sum(now * (then / now - share) ** 2) / now.sum() * len(now) / (len(now) - 1)
        moments.append((max(share, _NEGLIGIBLE), np.sqrt(variance) / max(share, _NEGLIGIBLE)))
    if not moments:
        raise StudyError(
            "The vintages share too few rows to learn `truncation` from. List the shares of the "
            "last rows instead, latest first."
        )
    notes = _unusual_wait(np.array(issues), [latest, *earlier])
    if abs(moments[-1][0] - 1) > _UNSETTLED:
        text = (
            f"Rows are still revised {len(moments)} rows later, and the vintages reach no further."
        )
        notes.append(WarningText(f"{text} Older rows are taken as final, which may be too soon."))
    while len(moments) > 1 and max(abs(moments[-1][0] - 1), moments[-1][1]) < _NEGLIGIBLE:
        moments.pop()
    shown = ", ".join(f"{share:.0%}" for share, _ in moments)
    notes.append(f"In {len(earlier)} earlier vintages, the last rows held {shown} of their finals.")
    shares: list[object] = [
        f"LogNormal({np.log(share) - np.log1p(cv**2) / 2:.6f}, {np.sqrt(np.log1p(cv**2)):.6f})"
        if cv >= _NEGLIGIBLE
        else float(share)
        for share, cv in moments
    ]
    return shares, latest, notes


def _unusual_wait(issues: np.ndarray, vintages: list[Series]) -> list[str]:
    """Ages are counted in rows from a vintage's last, so that row should be as old as usual."""
    dates = vintages[0].dates
    if not issues.dtype.kind == dates.dtype.kind == "M" or len(dates) < 2:
        return []
    lasts = np.array([vintage.dates[-1] for vintage in vintages])
    waits = (issues.astype(dates.dtype) - lasts).astype(int)
    now, usual = waits[0], np.median(waits[1:])
    if abs(now - usual) < np.median(np.diff(dates).astype(int)):
        return []
    text = (
        f"The last row is {now} days older than the latest vintage, but usually {usual:g}. The "
        "shares count back from the last row, so they may fall on the wrong rows. If so, list them."
    )
    return [WarningText(text)]


def _vintages(series: Series, as_of: str | None) -> list[tuple[Any, Series]]:
    """Each issue, latest first, with the series as it then stood."""
    found = _read(vintages, as_of) if (vintages := vintages_of(series)) else []
    if len(found) < _FEWEST:
        raise StudyError(
            f"`truncation = true` needs a file with {_FEWEST} or more vintages, but {len(found)} "
            "were found. Name their column in `vintage`, or list the shares of the last rows."
        )
    return found


def _read(vintages: Vintages, as_of: str | None) -> list[tuple[Any, Series]]:
    found, issues = [], vintages.issues
    issues = issues if as_of is None else issues[issues <= np.array(as_of).astype(issues.dtype)]
    issues = issues[::-1][:_MOST_VINTAGES]
    with progress_bar("Reading vintages", len(issues)) as advance:
        for issue in issues:
            with (
                suppress(DataError),
                warnings.catch_warnings(action="ignore", category=EpijaxWarning),
            ):
                found.append((issue, vintages.read(as_of=str(issue), since=None, until=None)))
            advance(1)
    return found
