"""A model's fingerprint: what it does at arbitrary points, by which a saved fit knows it again."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from epijax.core.model import Model, system_of
from epijax.core.pulses import Pulse
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Params
from epijax.support.display import jsonable
from epijax.support.types import Json

_TIMES, _SIZES = np.array([0.37, 137.0]), np.array([0.1, 1000.0])
_ROUNDING = 1e-5
# Rows of times: finely over ten units, for models in years, and then each of 2,048 days.
_COURSE = np.concatenate([0.0037 + np.arange(512) / 50, 0.37 + np.arange(2048)]).reshape(-1, 256)
# Uneven, so that a window which moves within a row changes the row's mean.
_WEIGHTS = 1.5 + np.sin(np.arange(256) ** 2)
_COURSE_ROUNDING = 1e-4


def fingerprint(model: Model) -> dict[str, Json]:
    """Its names, derivatives and pulses at two points, course in time, and default steps."""
    return _fingerprint(system_of(model))


def is_same_model(stored: Mapping[str, Any], model: Model) -> bool:
    """But for rounding, which differs between versions of JAX and between processors."""
    now: dict[str, Any] = fingerprint(model)
    if stored["names"] != now["names"]:
        return False
    course = stored.get("course")  # Fits from 0.1.0 have none.
    if course is not None and not _are_same_rates(course, now["course"], _COURSE_ROUNDING):
        return False
    return _are_same_rates(stored["rates"], now["rates"], _ROUNDING) and all(
        stored[key] is None or is_close(stored[key], now[key], _ROUNDING)
        for key in ("pulses", "schedules")
    )


def _are_same_rates(stored: Json, current: Json, tolerance: float) -> bool:
    then, now = np.array(stored, dtype=float), np.array(current, dtype=float)
    # A derivative is a difference of flows, so it is only as exact as the largest of them.
    least = 1e-9 * np.abs(np.nan_to_num(then)).max(axis=1, keepdims=True)
    return np.allclose(then, now, tolerance, least, equal_nan=True)


def is_close(first: object, second: object, tolerance: float) -> bool:
    """Whether two JSON values are equal, with a relative tolerance on their floats."""
    if isinstance(first, dict) and isinstance(second, dict):
        is_alike = first.keys() == second.keys()
        return is_alike and all(is_close(first[key], second[key], tolerance) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        pairs = zip(first, second, strict=False)
        return len(first) == len(second) and all(is_close(a, b, tolerance) for a, b in pairs)
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=tolerance)
    return first == second


@functools.lru_cache(maxsize=16)
def _fingerprint(system: System) -> dict[str, Json]:
    defaults = system.default_params
    params: Params = {
        name: value if callable(value) else np.full(np.shape(value), 0.2 + 0.5 / (2 + i))
        for i, (name, value) in enumerate(sorted(defaults.items()))
    }

    def probe(t: jax.Array, size: jax.Array, params: Params) -> tuple[jax.Array, list[Pulse]]:
        x = size * (1.5 + np.sin(np.arange(system.layout.size)))
        return system.vector_field(t, x, params), system.pulses(t, x, params)

    rates, pulses = jax.jit(jax.vmap(probe, (0, 0, None)))(_TIMES, _SIZES, params)

    def speeds(times: jax.Array, params: Params) -> jax.Array:
        return abs(jax.lax.map(lambda t: probe(t, _SIZES[1], params)[0], times))

    if system.uses_time or any(map(callable, defaults.values())):
        rows = map(functools.partial(jax.jit(speeds), params=params), _COURSE)
        course = [np.average(np.asarray(row), axis=0, weights=_WEIGHTS) for row in rows]
    else:
        course = [abs(np.asarray(rates)[1])] * len(_COURSE)
    return jsonable(
        {
            "names": [[*system.layout.labels], [*sorted(defaults)]],
            "rates": rates,
            "course": course,
            # In order, since two pulses at one time need not commute.
            "pulses": [
                [p.source, p.target, p.is_fraction, p.times, p.every, p.amount] for p in pulses
            ],
            "schedules": {k: _knots(v) for k, v in defaults.items() if isinstance(v, Schedule)},
        }
    )


def _knots(schedule: Schedule) -> dict[str, object]:
    """What two points in time would miss."""
    found = {key: getattr(schedule, key, None) for key in ("times", "values", "period")}
    return {key: part for key, part in found.items() if isinstance(part, np.ndarray | jax.Array)}
