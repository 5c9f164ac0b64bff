"""Scenarios from a TOML file."""

import math
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from epijax.analysis.scenarios.changes import as_time
from epijax.analysis.scenarios.compare import FitLike, scenarios
from epijax.analysis.scenarios.result import Scenarios
from epijax.core.errors import ModelError, unknown_name
from epijax.core.model import Model
from epijax.data.text import read_text

_MOST_CHARACTERS = 10_000_000
_MOST_TIMES = 100_000
_PASSED_ON = ("cases", "occupancy", "capacity")
_KEYS = ("scenarios", "until", "since", "every", *_PASSED_ON)


def run_scenario_file(source: Model | FitLike, path: Path, **options: Any) -> Scenarios:
    """`ej.scenarios` as the file asks, with any further `options`."""
    text = read_text(path)
    if len(text) > _MOST_CHARACTERS:
        raise ModelError(f"{path} is too large for a file of scenarios. Check the path.")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ModelError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes."
        ) from None
    try:
        for key in document:
            if key not in _KEYS:
                raise ModelError(unknown_name("key", key, _KEYS))
        given = {key: document[key] for key in _PASSED_ON if key in document}
        ts = _times(document, source.study._clock if isinstance(source, FitLike) else None)
        if not document.get("scenarios"):
            raise ModelError("There are no scenarios. Add a table such as [scenarios.lockdown].")
        return scenarios(source, ts, document["scenarios"], **given, **options)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _times(document: dict[str, Any], clock: Any) -> np.ndarray:
    if "until" not in document:
        raise ModelError("The last time is missing. Put `until = 100` above the first table.")
    since, until = (as_time(document.get(key, 0), key, clock) for key in ("since", "until"))
    every = as_time(document.get("every", 1), "every", None)
    if since.ndim or until.ndim or every.ndim or not 0 < until - since <= _MOST_TIMES * every:
        raise ModelError(
            f"Give one `until` after `since`, and an `every` of up to {_MOST_TIMES:,} steps."
        )
    steps = math.ceil((until - since) / every * (1 - 1e-12))
    return np.append(since + every * np.arange(steps), until)
