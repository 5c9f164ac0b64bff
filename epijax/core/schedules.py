"""Parameters that vary in time."""

import abc
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr
from numpy.typing import ArrayLike

from epijax.core.switches.jaxprs import numbers_in
from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import ModelError
from epijax.support.types import Array, Scalar


class Schedule(eqx.Module):
    """A parameter as a piecewise smooth function of time.

    The solver stops at each jump, so a solution keeps its accuracy across them and has the right
    derivative in their times. Those that a schedule does not list are found from its formula.
    """

    _is_stepwise: ClassVar[bool] = False
    """Whether the value is known to be constant between jumps."""

    @property
    def jumps(self) -> Array:
        """The increasing times at which the value or its slope may jump, unless they repeat."""
        return np.zeros(0)

    @abc.abstractmethod
    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        """The value at `t` of the smooth piece that follows the first `piece` jumps."""

    def __call__(self, t: Scalar) -> jax.Array:
        """The value at the time or times `t`. At a jump, the new value holds."""
        if jnp.ndim(t) > 0:
            return jax.vmap(self)(jnp.asarray(t))
        return self._on_piece(t, jnp.sum(self.jumps <= t))


class _Steps(Schedule):
    times: Array
    values: Array
    _is_stepwise: ClassVar[bool] = True

    @property
    def jumps(self) -> Array:
        return self.times

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        return jnp.asarray(self.values)[piece]


class RepeatingSteps(Schedule):
    times: Array
    values: Array
    period: Array

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        return jnp.asarray(self.values)[jnp.sum(self.times <= t % self.period)]


class OnPiece(Schedule):
    """One smooth piece of a schedule, carried on past its ends."""

    whole: Schedule
    piece: jax.Array

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        return self.whole._on_piece(t, self.piece)


class _Function(Schedule):
    function: Callable[..., jax.Array] = eqx.field(static=True)
    closed_over: tuple[Array, ...] = ()

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        dtype = jnp.result_type(float)
        return jnp.asarray(self.function(jnp.asarray(t, dtype), *self.closed_over), dtype)


def steps(times: ArrayLike, values: ArrayLike, *, period: ArrayLike | None = None) -> Schedule:
    """A parameter that is `values[0]` before `times[0]`, and `values[k + 1]` from `times[k]` on.

    With a `period`, the times lie within the first period and the pattern repeats for ever, as
    school terms do. Solutions can be differentiated in the times, the values and the period.
    """
    times = increasing_times(as_floats(times, "The times of a step schedule").reshape(-1))
    values = as_floats(values, "The values of a step schedule")
    if values.shape[:1] != (len(times) + 1,):
        raise ModelError(
            f"A step schedule with {len(times)} switch times needs {len(times) + 1} values, the "
            f"first for before any switch, but the values have shape {values.shape}."
        )
    if period is None:
        return _Steps(times, values)
    length = positive_time(period, "The period of a step schedule")
    if not is_traced((times, length)) and np.any((times < 0) | (times > length)):
        raise ModelError(
            f"Steps that repeat need times from 0 to their period, {length:g}, but the times are "
            f"{times}. List those of one period."
        )
    return RepeatingSteps(times, values, length)


def positive_time(given: object, what: str) -> Array:
    length = as_floats(given, what)
    if length.shape != () or (not is_traced(length) and length <= 0):
        raise ModelError(f"{what} must be one positive number, not {given!s}.")
    return length


def increasing_times(times: Array) -> Array:
    """`times`, refused if they can be seen to be out of order."""
    if not is_traced(times) and np.any(np.diff(times) <= 0):
        raise ModelError(f"A schedule's times must increase, but they are {times}. Sort them.")
    return times


def as_schedule(function: Callable[[jax.Array], ArrayLike]) -> Schedule:
    """A function of time as a schedule.

    Traced values that it closes over become leaves, so that derivatives reach them.
    """
    if isinstance(function, Schedule):
        return function
    # A fresh lambda each time: JAX caches traces by function, and closed-over values change.
    traced = jax.make_jaxpr(lambda t: jnp.asarray(function(t)))(
        np.zeros((), jnp.result_type(float))
    )
    return _Function(_Program(traced.jaxpr), tuple(traced.consts))


class _Program:
    """A traced function, equal to any other with the same operations and numbers.

    So a lambda written anew for each call compiles once, and one whose captured number has changed
    is never served a stale result.
    """

    def __init__(self, jaxpr: Jaxpr) -> None:
        self._jaxpr = jaxpr
        self._key = str(jaxpr), tuple(numbers_in(jaxpr))

    def __call__(self, t: Scalar, *consts: Array) -> jax.Array:
        return jax.core.eval_jaxpr(self._jaxpr, consts, t)[0]

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Program) and self._key == other._key
