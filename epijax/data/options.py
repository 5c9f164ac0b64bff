"""The reader's options, checked and put in one form, whether from Python, TOML or flags."""

import datetime as dt
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from epijax.data.messages import option
from epijax.data.numbers import as_text
from epijax.support.errors import DataError, brief

_CHOICES = {
    "dated": ("start", "end"),
    "revisions": ("keep", "missing", "zero", "backdate", "error"),
    "gaps": ("missing", "zero", "accumulate"),
    "date_order": ("dmy", "mdy", "ymd"),
    "weeks": ("iso", "mmwr"),
    "decimal": (".", ","),
}
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class Options:
    date: list[str]
    value: list[str]
    where: dict[str, list[str]]
    cumulative: bool
    dated: str | None
    period: str | None
    since: str | None
    until: str | None
    sum: bool
    count: bool
    revisions: str
    gaps: str
    missing: list[str]
    date_order: str | None
    date_format: str | None
    weeks: str | None
    decimal: str | None
    sheet: str | None
    header: int | None
    separator: str | None
    encoding: str | None
    as_of: str | None
    vintage: str | None
    zero: list[str]


def check_options(given: Mapping[str, object]) -> Options:
    options = Options(**{name: _checked(name, value) for name, value in given.items()})
    if options.count and (options.value or options.cumulative):
        raise DataError(
            f"{option('count')} counts rows, so it goes with neither {option('value')} nor "
            f"{option('cumulative')}. Drop one."
        )
    if options.gaps == "accumulate" and (options.count or options.cumulative):
        raise DataError(
            f"{option('gaps', 'accumulate')} is for reported counts, so it goes with neither "
            f"{option('count')} nor {option('cumulative')}. Drop one."
        )
    for text in sorted(set(options.zero) & set(options.missing)):
        raise DataError(f"{text!r} is in both {option('zero')} and {option('missing')}. Drop one.")
    return options


def _checked(name: str, value: Any) -> Any:
    def require(is_good: bool, expected: str) -> None:
        if not is_good:
            raise DataError(f"{option(name)} must be {expected}, not {brief(value)}.")

    if name in ("date", "value", "missing", "zero"):
        return _texts(name, value)
    if name in ("cumulative", "sum", "count"):
        require(value in (True, False), "true or false")
        return bool(value)
    if name == "where":
        require(value is None or isinstance(value, Mapping), "a table of columns and values")
        require(all(_texts(name, v) for v in (value or {}).values()), "a value for each column")
        return {str(column): _texts(name, wanted) for column, wanted in (value or {}).items()}
    if value is None:
        return None
    if name == "header":
        require(type(value) is int and 0 <= value < 10**6, "a row's number, or 0 for no header")
        return value
    if name == "separator":
        mark = _NAMED_SEPARATORS.get(str(value), str(value))
        require(len(mark) == 1 and mark not in '"\r\n', 'one character, "tab" or "space"')
        return mark
    text = _text(name, value)
    if name in _CHOICES:
        require(text.lower() in _CHOICES[name], " or ".join(f'"{c}"' for c in _CHOICES[name]))
        return text.lower()
    return text.lower() if name == "as_of" else text


def _texts(name: str, value: object) -> list[str]:
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return list(dict.fromkeys(_text(name, entry) for entry in value))
    return [_text(name, value)]


def _text(name: str, value: object) -> str:
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return as_text(float(value))
    if isinstance(value, Mapping | list | tuple):
        raise DataError(f"{option(name)} must be text or a number, not {brief(value)}.")
    return str(value).strip()
