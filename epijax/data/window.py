"""The dates that are asked for, by `since`, `until` and `as_of`."""

import re

import numpy as np

from epijax.data.messages import option
from epijax.data.options import Options
from epijax.support.errors import DataError


def require_window(dates: np.ndarray, source: str, options: Options) -> np.ndarray:
    inside = in_window(dates, options.since, options.until)
    if not inside.any():
        raise DataError(
            f"{source} runs from {dates.min()} to {dates.max()}, so no date is within "
            f"{option('since')} and {option('until')}. Widen them."
        )
    return inside


def in_window(dates: np.ndarray, since: str | None, until: str | None) -> np.ndarray:
    """Which dates lie from `since` to `until`, both included."""
    inside = np.ones(len(dates), bool)
    for name, text, holds in (("since", since, np.greater_equal), ("until", until, np.less_equal)):
        if text is not None:
            inside &= holds(dates, parse_time(name, text, dates))
    return inside


def parse_time(name: str, text: str, dates: np.ndarray) -> np.ndarray:
    """The value of the option `name`, as a time of the same kind as `dates`."""
    is_number = dates.dtype.kind == "f"
    try:
        time = np.array(text, dates.dtype)
        if not (np.isfinite(time) if is_number else re.fullmatch(r"\d{4}-\d\d-\d\d", text)):
            raise ValueError(text)
    except ValueError:
        form = "a number, as the times are" if is_number else "a date such as 2020-03-31"
        latest = '"latest" or ' if name == "as_of" else ""
        raise DataError(f"{option(name)} must be {latest}{form}, not {text!r}.") from None
    return time
