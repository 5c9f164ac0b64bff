"""A column's times as they were read, and what to say of a cell that is not one."""

import re
from dataclasses import dataclass

import numpy as np

from epijax.data.header import column_kind
from epijax.data.messages import option
from epijax.data.spellings import spell
from epijax.data.table import Table
from epijax.data.weeks import explain_week_53
from epijax.support.errors import brief, some


@dataclass(frozen=True)
class Times:
    """A time for each row: NaT or NaN if it has none. `unit` is set if dates name a period."""

    values: np.ndarray
    reading: str
    unit: str | None = None


def not_a_date(text: str, times: Times, table: Table) -> str:
    """The cause and the remedy, for a cell among `times` that could not be read."""
    spelling = spell(text)
    fields = spelling.fields if spelling else re.findall(r"^\d{4}|\d\d$", text)
    if times.unit == "week" and len(fields) == 2 and fields[1] == "53":
        dated = [
            brief(c.name) for c in table.columns if holds_days(c.texts) and column_kind(c) == "date"
        ]
        instead = f" Or set {option('date')} to {some(dated, 3, ' or ')}." if dated else ""
        return f"{brief(text)} is not a week. {explain_week_53(int(fields[0]))}{instead}"
    return (
        f"{brief(text) if text else 'an empty cell'} is not a date (the others were read as "
        f"{times.reading}). Correct it, or set {option('date_format')}. To leave such rows out, "
        f"list the text in {option('missing')}."
    )


def holds_days(texts: list[str]) -> bool:
    return any(spelling and len(spelling.fields) == 3 for spelling in map(spell, texts[:20]))
