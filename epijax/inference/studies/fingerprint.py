"""A model's fingerprint, by which a saved fit knows it again.

It has two parts. The numbers in each flow's traced formula show an edit wherever it takes effect.
The rates at many points show an edit to the form, and do not depend on how JAX traces.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

import epijax
from epijax.core.model import Model, system_of
from epijax.core.pulses import Pulse
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Params
from epijax.inference.studies.constants import constants
from epijax.support.display import jsonable
from epijax.support.errors import warn
from epijax.support.types import Json

_TIMES, _SIZES = np.array([0.37, 137.0]), np.array([0.1, 1000.0])
_ROUNDING = 1e-5
# Rows of times: finely over ten units, for models in years, and then each of 2,048 days.
_COURSE = np.concatenate([0.0037 + np.arange(512) / 50, 0.37 + np.arange(2048)]).reshape(-1, 256)
# Uneven, so that a window which moves within a row changes the row's mean.
_WEIGHTS = 1.5 + np.sin(np.arange(256) ** 2)
_COURSE_ROUNDING = 1e-4
_CONSTANT_ROUNDING = 1e-11
_MOST_LEVELS = 64
_MIXTURES = 32
_PULSES = "<pulses>"


def fingerprint(model: Model) -> dict[str, Json]:
    """Its names, routes, constants and default steps, and what it does at many points."""
    system = system_of(model)
    own = {"followers": followers} if (followers := _followers(system)) else {}
    return _fingerprint(system) | {"equations": _equations(system)} | own


def is_same_model(stored: Mapping[str, Any], model: Model) -> bool:
    """But for rounding, which differs between versions of JAX and between processors."""
    system = system_of(model)
    now: dict[str, Any] = _fingerprint(system)
    if stored["names"] != now["names"]:
        return False
    if not is_close(stored.get("followers", {}), _followers(system), _ROUNDING):
        return False
    course = stored.get("course")  # Fits from 0.1.0 have none.
    if course is not None and not _are_same_rates(course, now["course"], _COURSE_ROUNDING):
        return False
    is_alike = _are_same_rates(stored["rates"], now["rates"], _ROUNDING) and all(
        stored[key] is None or is_close(stored[key], now[key], _ROUNDING)
        for key in ("pulses", "schedules")
    )
    equations = stored.get("equations")  # Nor these.
    return is_alike and (equations is None or _are_same_equations(equations, system))


def _are_same_equations(stored: Mapping[str, Any], system: System) -> bool:
    now = _equations(system)
    if any(stored[key] != now[key] for key in ("routes", "infected")):
        return False
    if stored["flows"] is not None and _is_double():
        # Earlier fits have no mixtures.
        for key, rates in _flows_around(system, tuple(stored["levels"])).items():
            if key in stored and not _are_same_rates(stored[key], rates, _ROUNDING):
                return False
    is_same_tracer = stored["tracer"] == now["tracer"]
    is_exact = _is_double() and stored["flows"] is not None
    tolerance = _CONSTANT_ROUNDING if is_exact else _ROUNDING
    changed = [
        name
        for name, numbers in now["constants"].items()
        if not _are_same_numbers(stored["constants"][name], numbers, tolerance)
    ]
    if changed and not is_same_tracer:
        # The numbers may be JAX's own, so this is no proof of an edit.
        warn(
            f"The constants in {', '.join(changed)} of model {system.name!r} differ from those "
            f"that were fitted under {stored['tracer']}, though the rates agree wherever they were "
            "compared. If the model has been edited, give it as it was then, or fit again."
        )
    return not (changed and is_same_tracer)


def _are_same_numbers(first: list[float], second: list[float], tolerance: float) -> bool:
    """As sets, since rounding can part one number into two."""
    close = np.isclose(np.array(first)[:, None], np.array(second), tolerance, 0)
    return bool(close.any(axis=0).all() and close.any(axis=1).all())


def _are_same_rates(stored: Json, current: Json, tolerance: float) -> bool:
    then, now = np.array(stored, dtype=float), np.array(current, dtype=float)
    # A derivative is a difference of flows, so it is only as exact as the largest of them.
    least = 1e-9 * np.abs(np.nan_to_num(then)).max(axis=1, keepdims=True, initial=0)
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
    defaults, params = system.default_params, _arbitrary_params(system)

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


@functools.lru_cache(maxsize=16)
def _equations(system: System) -> dict[str, Any]:
    params = _arbitrary_params(system)

    def terms(t: jax.Array, x: jax.Array, numbers: Params) -> dict[str, object]:
        found = system.terms(t, x, {**params, **numbers})
        return {**found.flows, _PULSES: found.pulses}

    numbers = {name: value for name, value in params.items() if not callable(value)}
    written = constants(terms, np.zeros(()), np.ones(system.layout.size), numbers)
    levels = sorted({c for found in written.values() for c in found if 1e-9 < c < 1e10})
    levels = levels[:: 1 + len(levels) // _MOST_LEVELS]
    return {
        "tracer": f"epijax {epijax.__version__} and JAX {jax.__version__}, in "
        f"{'double' if _is_double() else 'single'} precision",
        "routes": {k: [r.source, r.target, r.is_infection] for k, r in system.routes.items()},
        "infected": [*sorted(system.layout.infected)],
        "constants": written,
        "levels": levels,
        **(_flows_around(system, tuple(levels)) if _is_double() else {"flows": None}),
    }


@functools.lru_cache(maxsize=16)
def _flows_around(system: System, levels: tuple[float, ...]) -> dict[str, Json]:
    """Each flow with the time and the state just either side of each level, and far and wide.

    In the mixtures each coordinate comes from a point of its own, so that conditions on several
    of them hold together, as in `(t > 60) & (y.I < 20)`.
    """
    entries = np.arange(system.layout.size + 1)
    nudge = math.e * 1e-5 * (1.5 + np.sin(entries))
    near = [level * (1 + side * nudge) for level in levels for side in (-1, 1)]
    far = [10 ** (k / 4 - 1 + 2 * np.sin((k + 1.0) * (entries + 2) ** 2)) for k in range(32)]
    points = np.array(near + far)
    weights = 1.5 + np.sin(np.arange(system.layout.block) ** 2)

    @jax.jit
    @functools.partial(jax.vmap, in_axes=(0, 0, None))
    def flows(t: jax.Array, x: jax.Array, params: Params) -> list[jax.Array]:
        rates = system.rates(t, x, params)
        return [abs(rates[name]).ravel() @ weights for name in sorted(rates)]

    def flows_at(rows: np.ndarray) -> np.ndarray:
        # At a later time, rounding would show in a season's phase.
        found = flows(rows[:, 0] % 1e5, rows[:, 1:], _arbitrary_params(system))
        return np.reshape(found, (-1, len(rows))).T

    def mixture(seed: int) -> np.ndarray:
        # NumPy keeps this generator's stream the same in every version.
        picks = np.random.RandomState(seed).randint(len(points), size=points.shape, dtype=np.int32)
        rates = np.nan_to_num(flows_at(points[picks, entries]), posinf=0)
        # On this scale, a large rate does not hide a change in a small one.
        return np.arcsinh(rates).mean(axis=0)

    return jsonable({"flows": flows_at(points), "mixtures": [*map(mixture, range(_MIXTURES))]})


def _followers(system: System) -> Json:
    """The starting values that an SBML file derives from others, at a few arbitrary points."""
    if system.rules is None:
        return {}
    names = sorted([*system.default_params, *system.layout.compartments])
    points = {name: _SIZES * (1.5 + np.sin(i)) for i, name in enumerate(names)}
    return jsonable(system.rules.follow({**points}, ()))


def _arbitrary_params(system: System) -> Params:
    """A fit records the defaults, so they are no part of the fingerprint. Schedules are."""
    return {
        name: value if callable(value) else np.full(np.shape(value), 0.2 + 0.5 / (2 + i))
        for i, (name, value) in enumerate(sorted(system.default_params.items()))
    }


def _is_double() -> bool:
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def _knots(schedule: Schedule) -> dict[str, object]:
    """What two points in time would miss."""
    found = {key: getattr(schedule, key, None) for key in ("times", "values", "period")}
    return {key: part for key, part in found.items() if isinstance(part, np.ndarray | jax.Array)}
