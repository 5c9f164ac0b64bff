"""A run cut into stretches, on each of which the equations are smooth.

The next switch is sought as the run goes, so times and parameters may be traced and the number of
switches need not be known. Switches that coincide are taken one at a time, with a stretch of no
length between them, so that each has its own derivative.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr

from epijax.core.switches.crossings import crossing_time, first_crossing, moment, resolution
from epijax.core.switches.evaluation import Dependence, Evaluation
from epijax.support.compiling import quick_jit
from epijax.support.errors import ModelError
from epijax.support.types import Array, Scalar, Tree

# Rates are read this many resolutions inside a stretch, where rounding cannot undo a mode.
_INSET = 4
_AT_ONCE, MAX_STRETCHES = 64, 1_000_000


class Stretch(NamedTuple):
    """All floats, so that derivatives can pass through."""

    span: jax.Array
    modes: jax.Array
    is_first: jax.Array
    """1 if it opens the interval that is being cut."""
    pulses: jax.Array
    """For each of the model's own pulses, 1 if it opens the stretch."""
    crossed: jax.Array
    """The number of the mode that ends it, or -1 if it reaches the interval's end."""
    beyond: jax.Array
    """A time just past its end."""

    @property
    def is_instant(self) -> jax.Array:
        """Whether it lies between switches that coincide, where rates need have no value."""
        first, last = self.span.T
        return last - first <= 2 * _INSET * resolution(first, last)

    def inside(self, t: Scalar) -> jax.Array:
        """`t`, kept a hair away from the ends."""
        first, last = self.span
        inset = jnp.minimum(_INSET * resolution(first, last), (last - first) / 2)
        return jax.lax.stop_gradient(jnp.clip(t, first + inset, last - inset) - t) + t

    def change(self, rates: jax.Array) -> jax.Array:
        """`rates` times the length."""
        first, last = self.span
        return (last - first) * jnp.where(self.is_instant & ~jnp.isfinite(rates), 0.0, rates)


@dataclass(frozen=True, eq=False)
class Switches(Generic[Tree]):
    """Those of a function `(t, x, arguments) -> (pulses so far, outputs)`."""

    program: ClosedJaxpr
    structure: jax.tree_util.PyTreeDef
    count: int
    unlocated: tuple[str, ...]
    """Operations on the time that may hide a switch."""
    are_pulses_timed: bool
    """Whether the times of the pulses were all found."""

    @classmethod
    def of(
        cls, function: Callable[..., tuple[jax.Array, Tree]], size: int, arguments: object
    ) -> "Switches[Tree]":
        """`arguments` need only have the right shapes."""
        t, x = (np.zeros(shape, jnp.result_type(float)) for shape in ((), size))
        program, shapes = jax.make_jaxpr(function, return_shape=True)(t, x, arguments)
        passes: list[Evaluation] = []
        jax.eval_shape(
            lambda t, x, *rest: passes.append(Evaluation(program, t, x, rest)), *program.in_avals
        )
        (seen,) = passes
        is_timed = seen.outputs[0].dependence == Dependence.NOTHING
        unlocated = tuple(sorted(seen.unlocated))
        return cls(program, jax.tree.structure(shapes), seen.count, unlocated, is_timed)

    def evaluate(self, t: Scalar, x: Array, arguments: object, modes: jax.Array) -> Tree:
        """The function's outputs under held modes, which are smooth in `t`."""
        values = Evaluation(self.program, t, x, jax.tree.leaves(arguments), modes).outputs
        return jax.tree.unflatten(self.structure, [value.array for value in values])[1]

    def before(self, t: Scalar, arguments: object) -> Stretch:
        """The empty stretch that a run from `t` follows."""
        t, arguments = jax.lax.stop_gradient((jnp.asarray(t, float), arguments))
        seen = self._pass(t, arguments)
        pulses, zero = jnp.zeros_like(seen.outputs[0].array), jnp.zeros_like(t)
        return Stretch(jnp.stack([t, t]), seen.modes(), zero, pulses, zero - 1, t)

    def following(
        self, last: Stretch, span: jax.Array, arguments: object, is_first: jax.Array
    ) -> Stretch:
        """The next stretch of an interval, which `is_first` or comes after `last`."""
        fixed, ends, old = jax.lax.stop_gradient((arguments, span, last))
        seen = self._pass(old.beyond, fixed, old.modes, old.crossed)
        modes = seen.modes()
        # A change of a pulse's dates moves its count too, but only time's passing makes it act.
        earlier = self._pass(old.beyond - moment(*ends), fixed, old.modes, old.crossed)
        pulses = jnp.minimum(seen.outputs[0].array - earlier.outputs[0].array, 1)
        first = jnp.where(is_first, span[0], last.span[1])
        start = jnp.where(is_first, ends[0], old.beyond)
        crossing = first_crossing(lambda t: self._margins(t, fixed, modes), start, ends[1])
        end = crossing_time(self._margins, arguments, modes, crossing, jnp.stack([first, span[1]]))
        return Stretch(
            jnp.stack([first, jnp.where(crossing.margin < 0, span[1], end)]),
            modes,
            jnp.asarray(is_first, modes.dtype),
            pulses,
            jnp.asarray(np.append(seen.owners(), -1), modes.dtype)[crossing.margin],
            crossing.after,
        )

    def cut(self, span: np.ndarray, arguments: object, most: int | None = None) -> Stretch:
        """Every stretch of a span, or the first `most`, at concrete values, as NumPy arrays."""
        parts: list[Stretch] = []
        last, is_first = self._start(span[0], arguments), True
        while len(parts) * _AT_ONCE < MAX_STRETCHES:
            (last, part), is_first = self._some(last, span, arguments, is_first), False
            parts.append(jax.device_get(part))
            if last.crossed < 0 or (most is not None and len(parts) * _AT_ONCE >= most):
                whole = jax.tree.map(lambda *own: np.concatenate(own), *parts)
                count = np.argmax(whole.crossed < 0) + 1 if last.crossed < 0 else None
                return Stretch(*(own[:count][:most] for own in whole))
        raise ModelError(
            f"The rates switch over {MAX_STRETCHES:,} times from t = {span[0]:g} to {span[1]:g}. "
            "Replace the fastest switches by their average."
        )

    @quick_jit(1)
    def _start(self, t: Scalar, arguments: object) -> Stretch:
        return self.before(t, arguments)

    @quick_jit(1, level=1)
    def _some(
        self, last: Stretch, span: jax.Array, arguments: object, opens: bool
    ) -> tuple[Stretch, Stretch]:
        def step(previous: Stretch, is_first: jax.Array) -> tuple[Stretch, Stretch]:
            return (self.following(previous, span, arguments, is_first),) * 2

        are_first = (np.arange(_AT_ONCE) == 0) & opens
        return jax.lax.scan(step, last, are_first)

    def _margins(self, t: jax.Array, arguments: object, modes: jax.Array) -> jax.Array:
        return self._pass(t, arguments, modes).margins()

    def _pass(
        self,
        t: Scalar,
        arguments: object,
        held: jax.Array | None = None,
        crossed: jax.Array | None = None,
    ) -> Evaluation:
        return Evaluation(self.program, t, None, jax.tree.leaves(arguments), held, crossed)
