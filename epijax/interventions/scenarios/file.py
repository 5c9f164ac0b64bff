"""Scenarios from a TOML file."""

from pathlib import Path
from typing import Any

import numpy as np

from epijax.core.model import Model
from epijax.data.toml import misplaced, read_toml
from epijax.interventions.scenarios.changes import Clock, as_time
from epijax.interventions.scenarios.compare import FitLike, scenarios
from epijax.interventions.scenarios.result import Scenarios
from epijax.solvers.times import even_times
from epijax.support.errors import ModelError, unknown_name

_MOST_TIMES = 100_000
_PASSED_ON = ("cases", "occupancy", "capacity")
_KEYS = ("scenarios", "until", "since", "every", *_PASSED_ON)


def run_scenario_file(
    model_or_fit: Model | FitLike, path: Path, **options: Any
) -> tuple[Scenarios, str]:
    """`ej.scenarios` as the file asks, with any further `options`; and the file's text."""
    document, text = read_toml(path, "file of scenarios", ModelError)
    clock = model_or_fit._clock if isinstance(model_or_fit, FitLike) else None
    try:
        for key in document:
            if key not in _KEYS:
                raise ModelError(unknown_name("key", key, _KEYS))
        passed = {key: document[key] for key in _PASSED_ON if key in document}
        ts = _times(document, clock)
        if not document.get("scenarios"):
            raise ModelError("There are no scenarios. Add a table such as [scenarios.lockdown].")
        return scenarios(model_or_fit, ts, document["scenarios"], **passed, **options), text
    except ModelError as error:
        raise ModelError(f"{path}: {error}{misplaced(document, _KEYS, error)}") from None


def _times(document: dict[str, object], clock: Clock | None) -> np.ndarray:
    if "until" not in document:
        raise ModelError("The last time is missing. Put `until = 100` above the first table.")
    since, until = (as_time(document.get(key, 0), key, clock) for key in ("since", "until"))
    every = as_time(document.get("every", 1), "every", None)
    if since.ndim or until.ndim or every.ndim or not 0 < until - since <= _MOST_TIMES * every:
        raise ModelError(
            f"Give one `until` after `since`, and an `every` of up to {_MOST_TIMES:,} steps."
        )
    return even_times(float(since), float(until), float(every))
