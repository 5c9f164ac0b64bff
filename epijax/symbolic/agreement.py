"""The check that formulas give the values of the JAX function from which they were read."""

import jax
import jax.numpy as jnp
import numpy as np
from sympy.core.function import AppliedUndef

from epijax.core.schedules import Schedule
from epijax.core.system import System, value_at
from epijax.core.types import Params, State, Time
from epijax.support.compiling import quick_jit
from epijax.symbolic.equations import TIME, Equations
from epijax.symbolic.floats import float_function
from epijax.symbolic.translate import NoSymbolicForm

_BATCH = 96
_MOST_STRETCHES = 2000


def require_agreement(
    system: System, params: Params, equations: Equations, stretches: np.ndarray
) -> None:
    """Raise `NoSymbolicForm` unless the field and the new infections agree with JAX's.

    They are compared inside the orthant and on its faces, on each of the `stretches` of time, and
    at the given parameters and at others near them.
    """
    entries = [entry for argument in equations.arguments for entry in argument.flat]
    is_input = [entry in equations.values or isinstance(entry, AppliedUndef) for entry in entries]
    inputs = [TIME, *equations.states, *np.array(entries, object)[is_input]]
    try:
        formulas = float_function(
            [*equations.field.values(), *equations.new_infections.values()], inputs
        )
    except (RecursionError, NotImplementedError, SyntaxError, MemoryError):
        raise NoSymbolicForm("its formulas could not be evaluated, to check them") from None
    rng = np.random.default_rng(0)
    spans = rng.permutation(stretches)[:_MOST_STRETCHES]
    count = _BATCH * -(-2 * len(spans) // _BATCH)
    first, last = np.resize(np.repeat(spans, 2, axis=0), (count, 2)).T
    schedules = {name: value for name, value in params.items() if isinstance(value, Schedule)}
    for ts in (first + (last - first) * rng.uniform(0.1, 0.9, count)).reshape(-1, _BATCH):
        ts, xs = (np.asarray(a, jnp.result_type(float)) for a in (ts, _states(system, rng)))
        numbers = {k: _scattered(v, rng) for k, v in params.items() if k not in schedules}
        expected, gross, now = map(np.asarray, _evaluated(system, ts, xs, numbers, schedules))
        points = np.column_stack([ts, xs, now[:, is_input]])
        found = np.array([formulas(point) for point in points.tolist()])
        if (place := _disagreement(found, expected, gross)) is not None:
            row, column = place
            raise NoSymbolicForm(
                f"the formula for {equations.states[column % xs.shape[1]]} gives "
                f"{found[place]:.6g} where its function gives {expected[place]:.6g}, at t = "
                f"{ts[row]:.6g} and a random state"
            )


def _states(system: System, rng: np.random.Generator) -> np.ndarray:
    """On many scales, a third of them on faces, and some without infection."""
    layout, shape = system.layout, (_BATCH, system.layout.size)
    size = sum(float(np.sum(value)) for value in system.default_initial.values()) or 1.0
    states = rng.choice([size, size, 1.0], (_BATCH, 1)) * 10 ** rng.uniform(-3, 0.3, shape)
    states[2::3] *= rng.random(shape)[2::3] < 0.6
    states[5::12, layout.is_infected] = 0.0
    return states


def _scattered(value: object, rng: np.random.Generator) -> np.ndarray:
    """A row for each point: by turns the value itself, and one near it."""
    rows = np.repeat(np.asarray(value, jnp.result_type(float))[None], _BATCH, axis=0)
    moved = rows[1::2]
    moved *= rng.uniform(0.7, 1.3, moved.shape)
    moved[::2] += (moved[::2] == 0) * rng.uniform(0, 0.5, moved[::2].shape)
    return rows


@quick_jit(1)
def _evaluated(
    system: System, ts: jax.Array, xs: jax.Array, numbers: Params, schedules: Params
) -> tuple[jax.Array, ...]:
    def at(t: Time, x: State, own: Params) -> tuple[jax.Array, ...]:
        params = {**own, **schedules}
        both = [system.vector_field(t, x, params), system.new_infections(t, x, params)]
        gross = sum(jnp.abs(rate).sum() for rate in system.rates(t, x, params).values())
        now = [value_at(params[name], t).ravel() for name in system.param_names]
        return jnp.concatenate(both), jnp.asarray(gross), jnp.concatenate([jnp.zeros(0), *now])

    return jax.vmap(at)(ts, xs, numbers)


def _disagreement(
    found: np.ndarray, expected: np.ndarray, gross: np.ndarray
) -> tuple[int, int] | None:
    """Where two finite values differ by more than the cancelling of flows explains."""
    typical = np.median(gross[np.isfinite(gross)]) if np.isfinite(gross).any() else 0.0
    scale = np.abs(expected) + 1e-3 * gross[:, None] + 1e-6 * typical
    with np.errstate(all="ignore"):
        is_off = np.abs(found - expected) > 100 * np.sqrt(np.finfo(expected.dtype).eps) * scale
    places = np.argwhere(is_off & np.isfinite(found))
    return (int(places[0, 0]), int(places[0, 1])) if len(places) else None
