"""Which days a row covers, from the file's own columns of start and end dates."""

import itertools
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epijax.data.dates import read_times
from epijax.data.header import column_kind
from epijax.data.messages import option
from epijax.data.options import Options
from epijax.data.periods import DAY, parse_period
from epijax.data.records import Records
from epijax.data.spellings import PUBLISHED, edge_named, words
from epijax.support.errors import DataError, brief

_MOST_COLUMNS_TRIED = 12


class _Edge(NamedTuple):
    """A column's day for each of the series' dates, and the edge that its heading names."""

    name: str
    days: np.ndarray
    role: str | None


@dataclass(frozen=True)
class Spans:
    """The [start, end) of each of the ascending dates, and the columns that say so."""

    starts: np.ndarray
    ends: np.ndarray
    source: str


def stated_spans(records: Records, options: Options) -> Spans | None:
    """The spans that two columns of days give. Numbered weeks are only checked against them."""
    if not records.date_heading or records.times.dtype.kind != "M":
        return None
    dates, firsts = np.unique(records.times, return_index=True)
    others = _other_edges(records, firsts, options)
    if records.unit:
        _check_numbered(records, dates, firsts, others, options)
        return None
    own = _Edge(records.date_heading, dates, edge_named(records.date_heading))
    pairs = [pair for pair in itertools.permutations([own, *others], 2) if _could_bound(*pair, own)]
    if not pairs:
        return None
    first, last = max(
        pairs, key=lambda pair: (_tiling(*pair), own.name in (pair[0].name, pair[1].name))
    )
    source = f"columns {brief(first.name)} and {brief(last.name)}"
    starts, ends = first.days.copy(), last.days + DAY
    if np.sum(last.days[:-1] == starts[1:]) * 2 > len(dates) - 1:
        ends = last.days.copy()
    if (is_bad := ~(starts < ends)).any():
        usual = np.sort((ends - starts)[~is_bad])[np.sum(~is_bad) // 2]
        starts[is_bad] = dates[is_bad] - (usual - DAY) * (last is own)
        ends[is_bad] = starts[is_bad] + usual
        records.ledger.warn(
            f"The {source} give no period in {records.table.cite(records.rows[firsts[is_bad]])}. "
            f"The usual {usual} were assumed. Correct the dates."
        )
    if not (first.role or last.role or options.dated):
        records.ledger.warn(
            f"The {source} were taken as each period's first and last days. To confirm or change "
            f"this, set {option('dated')}."
        )
    return Spans(starts, ends, source)


def _other_edges(records: Records, firsts: np.ndarray, options: Options) -> list[_Edge]:
    """The other columns of days that have a day of their own for most of the series' dates."""
    edges, own_role = [], edge_named(records.date_heading)
    dated = [column for column in records.labels if column_kind(column) == "date"]
    for column in dated[:_MOST_COLUMNS_TRIED]:
        readings = []
        for order in (options.date_order, "dmy", "mdy"):
            plainly = replace(options, date_order=order, date_format=None, dated=None)
            try:
                readings.append(read_times(column, records.table, plainly, []))
            except DataError:
                continue
            if order == options.date_order:
                break
        found = [
            t.values[records.rows] for t in readings if t.values.dtype.kind == "M" and not t.unit
        ]
        if not found:
            continue
        # Where the order of day and month is open, the series' own dates settle it.
        days = min(found, key=lambda d: np.abs(d - records.times)[~np.isnat(d)].astype(float).sum())
        known, role = days[firsts][~np.isnat(days[firsts])], edge_named(column.name)
        if len(np.unique(known)) * 3 < len(firsts) * 2:
            continue
        if not role and re.search(PUBLISHED, words(column.name)):
            continue
        differs = days != days[firsts][np.searchsorted(records.times[firsts], records.times)]
        if role and own_role and role != own_role and (mixed := differs & ~np.isnat(days)).any():
            records.ledger.warn(
                f"Rows of one date cover different periods, as {brief(column.name)} shows in "
                f"{records.table.cite(records.rows[mixed], column)}. Choose one length of period "
                f"with {option('where')}."
            )
        edges.append(_Edge(column.name, days[firsts], role))
    return edges


def _tiling(first: _Edge, last: _Edge) -> float:
    """The share of periods that end just before the next one starts."""
    gaps = first.days[1:] - last.days[:-1]
    abuts = (gaps == DAY) | ((gaps == 0 * DAY) & bool(first.role and last.role))
    return float(abuts.mean()) if gaps.size else 0.0


def _could_bound(first: _Edge, last: _Edge, own: _Edge) -> bool:
    is_named = (first.role, last.role) == ("start", "end")
    if first.role == "end" or last.role == "start" or not (is_named or own is first or own is last):
        return False
    holds = (first.days <= own.days) & (own.days <= last.days)
    if holds.mean() <= 0.5 or not np.any(first.days < last.days):
        return False
    return is_named or _tiling(first, last) > 0.5


def _check_numbered(
    records: Records, dates: np.ndarray, firsts: np.ndarray, others: list[_Edge], options: Options
) -> None:
    period = parse_period(records.unit or "", dates)
    starts, ends = period.bounds(
        dates, options.dated if records.unit == "week" and options.dated else "start"
    )

    def differing(edge: _Edge) -> np.ndarray:
        if edge.role:
            is_right = edge.days == (starts if edge.role == "start" else ends - DAY)
            is_right |= (edge.days == ends) & (edge.role == "end") & np.all(edge.days == ends)
            return ~is_right & ~np.isnat(edge.days)
        # An unexplained date after the period may be that of its report.
        is_after = edge.days >= ends
        return (edge.days < starts) | (is_after & (is_after.mean() < 0.5))

    # A file may give the dates of two systems of weeks, and one that agrees is enough.
    if others and all(differing(edge).any() for edge in others):
        edge = min(others, key=lambda edge: differing(edge).sum())
        wrong = np.flatnonzero(differing(edge))
        i = wrong[0]
        records.ledger.warn(
            f"The {records.unit} of {records.table.cite(records.rows[firsts[wrong]])} contradicts "
            f"column {brief(edge.name)}: the first was read as {starts[i]} to {ends[i] - DAY}, but "
            f"that column says {edge.days[i]}. Set {option('date')} to it"
            + (f", or correct {option('weeks')}." if records.unit == "week" else ".")
        )
