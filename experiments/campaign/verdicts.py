"""How a check, and a model, can end."""

from collections.abc import Iterable

RIGHT, WARNED, REFUSED = "right", "warned", "refused"
ORACLE_FAILED, CRASHED, WRONG = "oracle failed", "crashed", "silently wrong"
VERDICTS = (RIGHT, WARNED, REFUSED, ORACLE_FAILED, CRASHED, WRONG)
"""From best to worst."""


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=VERDICTS.index)
