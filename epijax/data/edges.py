"""Whether a date is the first or the last day of its period, where no other date says."""

import re

from epiweeks import Week

from epijax.data.columns import unit_named
from epijax.data.messages import option
from epijax.data.numbers import as_text, to_number
from epijax.data.options import Options
from epijax.data.periods import Period
from epijax.data.records import Records
from epijax.data.spellings import PUBLISHED, edge_named, heads, words
from epijax.support.errors import WarningText

_LOOKS_BACK = r"\bweeks? end(ing|ed)\b|\b(last|past|previous) ?(7|seven) ?days\b"
_FOOT_ROWS = 20


def stated_edge(records: Records, options: Options) -> str | None:
    """Whether a date starts or ends its period, if the user or the heading says."""
    if options.dated or records.unit:
        return options.dated or "start"
    if records.date_heading:
        return edge_named(records.date_heading)
    # Across the top, the dates are headed by the corner, or each says "week ending" itself.
    headings = [column.name for column in records.table.columns if column not in records.labels]
    corner = [column.name for column in records.labels[-1:] if heads(column.name, "week")]
    return next(filter(None, map(edge_named, headings[:1] + corner)), None)


def settle_edge(records: Records, period: Period, options: Options, *, has_total: bool) -> str:
    """Whether a date starts or ends its period. Where the file gives a hint, a guess warns."""
    if (edge := stated_edge(records, options)) or period.unit != "day" or period.length == 1:
        return edge or "start"
    weekday = f"{records.times.min().item():%A}"
    is_weekly = period.length % 7 == 0
    if is_weekly and (edge := _edge_by_week_numbers(records, weekday)):
        return edge
    is_report = bool(re.search(PUBLISHED, words(records.date_heading)))
    is_report = is_report or (is_weekly and weekday != "Monday" and _speaks_of_ends(records))
    # A numbered week starts on a Sunday or a Monday, unless the agency has weeks of its own.
    is_numbered = is_weekly and any(unit_named(column) == "week" for column in records.labels)
    is_odd = is_numbered and weekday not in ("Sunday", "Monday")
    # A footnote may speak of one week only, so it casts doubt and settles nothing.
    is_odd = is_odd or (is_weekly and weekday != "Monday" and _foot_speaks_of_ends(records))
    # Hardly any agency's week starts on a Saturday, and a report comes after what it counts.
    is_last = (is_weekly and weekday == "Saturday") or (is_report and weekday != "Monday")
    edge = "end" if is_last else "start"
    read, other, setting = ("last", "first", "start") if is_last else ("first", "last", "end")
    note = (
        f"Each date (the first is a {weekday}) was read as the {read} day of its period. If it is "
        f"the {other}, set {option('dated', setting)}"
    )
    if is_last or is_report or is_odd or (has_total and weekday != "Monday"):
        records.ledger.notes.append(
            WarningText(f"{note}. To confirm it, set {option('dated', edge)}.")
        )
    else:
        records.ledger.notes.append(f"{note}.")
    return edge


def _speaks_of_ends(records: Records) -> bool:
    """Whether a title, the values' heading or the first row says that the counts look back."""
    titles = [as_text(cell) for row in records.table.above for cell in row]
    texts = [*titles, records.name, *records.table.row(records.rows[0])]
    return any(re.search(_LOOKS_BACK, words(text)) for text in texts)


def _foot_speaks_of_ends(records: Records) -> bool:
    foot = range(records.rows.max() + 1, len(records.table))[-_FOOT_ROWS:]
    return any(re.search(_LOOKS_BACK, words(" ".join(records.table.row(row)))) for row in foot)


def _edge_by_week_numbers(records: Records, weekday: str) -> str | None:
    """A Sunday ends an ISO week and starts an MMWR week, which a Saturday ends."""
    days = records.times[:60].tolist()
    for column in (column for column in records.labels if unit_named(column) == "week"):
        stated = [to_number(column.text(row), ".") for row in records.rows[:60]]
        is_iso = stated == [day.isocalendar().week for day in days]
        is_mmwr = stated == [Week.fromdate(day).week for day in days]
        if weekday == "Sunday" and is_iso != is_mmwr:
            return "end" if is_iso else "start"
        if weekday == "Saturday" and is_mmwr:
            return "end"
    return None
