"""Errors and warnings. Each message gives the cause, then the remedy."""

import difflib
import warnings
from collections.abc import Iterable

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


class EpijaxWarning(UserWarning):
    """A result was returned, but read this before using it."""


def warn(message: str) -> None:
    """Warn from the line that called the public function."""
    warnings.warn(message, EpijaxWarning, stacklevel=3)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    names = list(known)
    if not names:
        return f"Unknown {kind} {name!r}: there are none to choose from."
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else "."
    listed = ", ".join(names[:_MOST_NAMES_LISTED])
    return f"Unknown {kind} {name!r}.{hint} Choose from: {listed}{more}"
