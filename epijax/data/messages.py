"""Wording shared by the reader's errors and notes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epijax.core.errors import warn


def option(name: str, value: str | None = None) -> str:
    """An option as Python and TOML spell it, then as the command line does."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"`{name}` ({flag})"
    return f'`{name} = "{value}"` ({flag} {value})'


def some(items: Sequence[Any] | np.ndarray, most: int = 5) -> str:
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


class Doubt(str):
    """A note that is shown as a warning."""


def caution(notes: list[str], message: str) -> None:
    """A note that is also a warning, because the numbers are wrong if our guess is."""
    notes.append(Doubt(message))
    warn(message)
