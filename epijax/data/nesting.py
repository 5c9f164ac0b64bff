"""Parts of a sum that hold other parts, as a region holds its districts, told from the numbers."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from epijax.support.errors import brief, some

DATES_COMPARED = 400
_RELATIONS_TRIED = 10
# An agency may correct a few dates of a whole and not of its parts.
_LEAST_AGREEMENT = 0.8
# The odds against chance, in bits, beyond those that the choice of parts uses up.
_LEAST_EVIDENCE = 10

_Sides = tuple[np.ndarray, np.ndarray]


def nested_parts(values: np.ndarray, names: Sequence[str]) -> str | None:
    """Say which parts add up to the same as others. `values` has a row for each part, by date."""
    values = values[:, np.isfinite(values).all(axis=0)]
    values = values[:, :: values.shape[1] // DATES_COMPARED + 1]
    present = np.flatnonzero(values.sum(axis=1) > 0)
    values = values[present]
    if min(values.shape) < 3:
        return None
    for sides in itertools.chain(_neighbours(values), _dependent(values)):
        if _is_beyond_chance(values, *sides):
            whole, parts = (some([brief(names[i]) for i in present[side]]) for side in sides)
            verb = "is the total of" if len(sides[0]) == 1 else "add up to the same as"
            return f"{whole} {verb} {parts}"
    return None


def _neighbours(values: np.ndarray) -> Iterator[_Sides]:
    """A part, and the run just after or before it that has its total. This needs few dates."""
    for order in (np.arange(len(values)), np.arange(len(values))[::-1]):
        totals = values.sum(axis=1)[order]
        running = totals.cumsum()
        middles = (running[1:] + running[:-1]) / 2
        lasts = np.searchsorted(middles, running + totals)
        is_close = np.abs(running[lasts] - running - totals) <= 0.02 * totals
        for i in np.flatnonzero(is_close):
            yield order[[i]], np.sort(order[i + 1 : lasts[i] + 1])


def _dependent(values: np.ndarray) -> Iterator[_Sides]:
    """The parts that smaller ones predict best, in any order. This needs more dates than parts."""
    order = np.argsort(values.sum(axis=1), kind="stable")[: values.shape[1] - 1]
    triangle = np.asarray(np.linalg.qr(values[order].T, mode="r"))
    unexplained = np.abs(triangle.diagonal()) / np.linalg.norm(values[order], axis=1)
    # The smallest first, since the weights of a later one are not unique.
    for i in np.sort(np.argsort(unexplained)[:_RELATIONS_TRIED]):
        if i > 1 and unexplained[i] < 0.1:
            weights = np.rint(np.linalg.lstsq(triangle[:i, :i], triangle[:i, i], rcond=1e-10)[0])
            yield np.sort(np.r_[order[i], order[:i][weights < 0]]), np.sort(order[:i][weights > 0])


def _is_beyond_chance(values: np.ndarray, whole: np.ndarray, parts: np.ndarray) -> bool:
    if len(parts) < 2:
        return False
    left, right = values[whole].sum(axis=0), values[parts].sum(axis=0)
    agrees = np.isclose(left, right, rtol=1e-9, atol=0)
    if agrees[(left != 0) | (right != 0)].mean() < _LEAST_AGREEMENT:
        return False
    # Counts near n agree by chance once in about sqrt(n). Of a running total, only growth is news.
    news = np.minimum(np.abs(left), np.abs(np.diff(left, prepend=0)))
    evidence = np.log2(1 + news[agrees]).sum() / 2
    choices = math.comb(len(values), len(whole)) * math.comb(len(values) - len(whole), len(parts))
    return bool(evidence > _LEAST_EVIDENCE + math.log2(choices))
