"""Checks of the options that many functions share."""

import math
from collections.abc import Sized
from numbers import Integral
from typing import Any

from epijax.support.errors import EpijaxError, ModelError, brief

MAX_SEED = 2**63 - 1
MAX_VALUES = 200_000_000
"""The numbers in one result: 1.6 GB, and a few times that while it is made."""


def checked_count(
    value: object, name: str, least: int, most: int, error: type[EpijaxError] = ModelError
) -> int:
    is_bool = isinstance(value, bool)
    if is_bool or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"from {least} to {most:,}" if most < MAX_SEED else f"of {least} or more"
        raise error(f"`{name}` must be a whole number {allowed}, not {brief(value)}.")
    return int(value)


def check_size(
    count: float,
    what: str,
    remedy: str,
    error: type[EpijaxError] = ModelError,
    most: int = MAX_VALUES,
) -> None:
    """Refuse `count` values, before any memory is spent on them."""
    if count > most:
        raise error(
            f"{what} would take {int(count):,} values, above the limit of {most:,}. {remedy}"
        )


def length_of(listed: Sized) -> int:
    """`len`, which itself fails on a very long range."""
    if isinstance(listed, range):
        return max(-((listed.start - listed.stop) // listed.step), 0)
    return len(listed)


def checked_seed(seed: object, error: type[EpijaxError] = ModelError) -> int:
    return checked_count(seed, "seed", 0, MAX_SEED, error)


def checked_bounds(pair: Any, label: str) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in (() if isinstance(pair, str) else pair))
    except (TypeError, ValueError):
        raise ModelError(f"Give the range of {label} as (low, high), not {brief(pair)}.") from None
    if not -math.inf < low < high < math.inf or high - low < 1e-6 * abs(high):
        raise ModelError(
            f"The range of {label} must be finite, and rise by at least a millionth: "
            f"{low:g} to {high:g} does not."
        )
    return low, high
