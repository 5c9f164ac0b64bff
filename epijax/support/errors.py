"""Errors and warnings. Each message gives the cause, then the remedy."""

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable
from itertools import islice

_MOST_NAMES_LISTED = 30


class EpijaxError(Exception):
    """Something the user can put right. The command line prints it and exits with 2."""


class ModelError(EpijaxError, ValueError):
    """A mistake in a model's definition, or in the values it is called with."""


class SolveError(EpijaxError, RuntimeError):
    """The equations could not be integrated."""


class AnalysisError(EpijaxError, ValueError):
    """The quantity asked for does not exist for this model, or could not be found."""


class DataError(EpijaxError, ValueError):
    """A file or table cannot be read as asked."""


class StudyError(EpijaxError, ValueError):
    """A mistake in a study, or a study that cannot be fitted."""


class WriteError(EpijaxError):
    """An output could not be written."""

    result: object = None
    """The finished work that was to be stored, if the caller has no other way to it."""


class EpijaxWarning(UserWarning):
    """A result was returned, but read this before using it."""


class RunWarning(EpijaxWarning):
    """About the work as it runs. No result repeats it, so a command shows it at once."""


class WarningText(str):
    """A paragraph that the reader must not miss, among a result's notes or printed blocks."""


def warnings_among(notes: Iterable[object]) -> tuple[str, ...]:
    return tuple(str(note) for note in notes if isinstance(note, WarningText))


def warn(*messages: str, category: type[EpijaxWarning] = EpijaxWarning) -> None:
    """Warn of each, from the user's line that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "epijax":
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, category, stacklevel=level)


def brief(value: object) -> str:
    """A user's value for a message: as written if that is short, and otherwise by its type."""
    text = repr(value)
    if isinstance(value, str) or (len(text) <= 80 and "\n" not in text and text[:1] != "<"):
        return text if len(text) <= 80 else f"{text[:76]}...{text[-1]}"
    return f"this {type(value).__name__}"


def some(items: Collection[object], most: int = 5, separator: str = ", ") -> str:
    """The first few of a sequence, and how many are left out."""
    shown = separator.join(str(item) for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    names = list(known)
    if not names:
        return f"Unknown {kind} {name!r}: there are none to choose from."
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {kind} {brief(name)}.{hint} Choose from: {some(names, _MOST_NAMES_LISTED)}."
