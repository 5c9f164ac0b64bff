"""A model's equations as NumPy functions, for runs that share no solver with the rest of epijax.

Only the rates themselves are compiled, once for each model, and nothing is differentiated.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.problem import Problem
from epijax.core.pulses import after_pulse
from epijax.core.system import System
from epijax.core.types import Params, Time
from epijax.support.compiling import quick_jit

_MOST_ROWS = 64
# LSODA, which copes with stiffness, keeps a dense Jacobian.
MOST_IMPLICIT_ENTRIES = 600
Slope = Callable[[float, np.ndarray], np.ndarray]


class Piece(NamedTuple):
    """A time over which the rates are smooth."""

    first: float
    last: float
    pulses: np.ndarray
    """For each of the model's pulses, whether it opens the piece."""

    @property
    def is_instant(self) -> bool:
        """Whether it lies between switches that coincide, where rates need have no value."""
        return self.last - self.first <= 1e-12 * self.last

    def times(self, count: int) -> np.ndarray:
        """Times at which to read the rates, off the round fractions of the piece."""
        shares = (np.arange(0 if self.is_instant else count) + 0.381966) / count
        return self.first + (self.last - self.first) * shares

    def inside(self, t: float) -> float:
        """`t`, kept a hair from the switches at the ends."""
        inset = min(1e-12 * self.last, (self.last - self.first) / 2)
        return min(max(t, self.first + inset), self.last - inset)


class Equations:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._params = problem, jax.device_put(problem.params)
        self._rows = min(2 * len(problem.structure.infected) + 1, _MOST_ROWS)

    def rates(self, t: float, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vector field, and the new infections, at each row of `states`."""
        t = float(self.problem.time if self.problem.period is None else t)
        blocks = np.resize(states, (-(-len(states) // self._rows), self._rows, states.shape[1]))
        parts = [np.asarray(_rates(self.problem.system, t, x, self._params)) for x in blocks]
        change, arrivals = np.concatenate(parts, axis=1)[:, : len(states)]
        return change, arrivals

    def pulsed(self, piece: Piece, states: np.ndarray) -> np.ndarray:
        """Each row of `states` after the pulses that open the piece."""
        if not piece.pulses.any():
            return states
        return np.asarray(
            _pulsed(self.problem.system, piece.first, states, self._params, piece.pulses)
        )

    @cached_property
    def pieces(self) -> list[Piece]:
        """Those of one period. Constant rates have one."""
        problem = self.problem
        period = 1.0 if problem.period is None else problem.period_length
        switches = None if problem.period is None else problem.system.switches(problem.params)
        if switches is None:
            return [Piece(0.0, period, np.zeros(0, bool))]
        cut = switches.cut(np.array([0.0, period]), problem.system.own(problem.params))
        spans, pulses = np.asarray(cut.span).tolist(), np.asarray(cut.pulses) > 0
        return [Piece(first, last, due) for (first, last), due in zip(spans, pulses, strict=True)]


def steps(
    slope: Slope,
    span: tuple[float, float],
    start: np.ndarray,
    *,
    may_be_stiff: bool = True,
    **options: object,
) -> Iterator[tuple[float, np.ndarray]]:
    """The time and state after each of SciPy's steps. They stop short if the solver fails."""
    from scipy.integrate import LSODA, RK45

    method = LSODA if may_be_stiff and len(start) <= MOST_IMPLICIT_ENTRIES else RK45
    if method is RK45:
        options.pop("jac", None)
    solver = method(slope, span[0], start, span[1], **options)
    while solver.status == "running":
        if solver.step() or not np.isfinite(solver.y).all():
            return
        yield solver.t, solver.y


@quick_jit(1)
def _rates(system: System, t: Time, states: jax.Array, params: Params) -> jax.Array:
    def both(x: jax.Array) -> jax.Array:
        return jnp.stack([system.vector_field(t, x, params), system.new_infections(t, x, params)])

    return jax.vmap(both, out_axes=1)(states)


@quick_jit(1)
def _pulsed(
    system: System, t: Time, states: jax.Array, params: Params, is_due: jax.Array
) -> jax.Array:
    def act(x: jax.Array) -> jax.Array:
        for i, acts in enumerate(is_due):
            x = jnp.where(acts, after_pulse(system.layout, x, system.pulses(t, x, params)[i]), x)
        return x

    return jax.vmap(act)(states)
