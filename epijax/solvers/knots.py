"""The times at which a run must stop: its outputs, jumps and pulses, and its rates' switches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.pulses import Pulse, after_pulse, is_during, is_valid
from epijax.core.schedules import OnPiece, Schedule
from epijax.core.switches.stretches import Stretch
from epijax.core.system import MODES, System
from epijax.core.types import Params, Time
from epijax.solvers.integrate import Advance
from epijax.support.types import Array, Scalar


class Interval(NamedTuple):
    """The time between two knots, or one `stretch` of it. All floats, so that derivatives pass."""

    span: jax.Array
    pieces: dict[str, jax.Array]
    """The smooth piece that each schedule is on."""
    due: tuple[jax.Array, ...] = ()
    """For each pulse that was passed to the run, 1 if it opens the interval."""
    stretch: Stretch | None = None

    def held(self, params: Params) -> Params:
        """The parameters under which the rates are smooth from end to end."""
        pieces = {
            name: OnPiece(value, self.pieces[name].astype(int))
            for name, value in params.items()
            if isinstance(value, Schedule) and name in self.pieces
        }
        return {**params, **pieces, **({MODES: self.stretch.modes} if self.stretch else {})}

    def time(self, share: Scalar) -> Time:
        first, last = self.span
        return self.inside(first + share * (last - first))

    def inside(self, t: Time) -> Time:
        return self.stretch.inside(t) if self.stretch else t

    def change(self, rates: jax.Array) -> jax.Array:
        """Rates for each unit of time, as rates for the whole length."""
        first, last = self.span
        return self.stretch.change(rates) if self.stretch else (last - first) * rates

    def advance(
        self, system: System, params: Params, last: Stretch, is_first: jax.Array
    ) -> Advance:
        """The part of this interval from the end of `last` to the next switch."""
        params = self.held(params)
        switches = system.switches(params)
        assert switches is not None
        stretch = switches.following(last, self.span, system.own(params), is_first)
        part = Interval(stretch.span, self.pieces, tuple(d * is_first for d in self.due), stretch)
        return Advance(part, stretch, stretch.span, stretch.crossed + 1)

    def after_pulses(
        self,
        system: System,
        x: jax.Array,
        params: Params,
        passed: tuple[Pulse, ...] = (),
        act: Callable[[jax.Array, Pulse], jax.Array] | None = None,
    ) -> jax.Array:
        """The state after the pulses that open the interval: those `passed`, then the model's own.

        `act(x, pulse)` carries one out, if not in exact shares. An amount out of its range
        gives NaN.
        """

        def after(x: jax.Array, pulse: Pulse, due: jax.Array) -> jax.Array:
            new = act(x, pulse) if act else after_pulse(system.layout, x, pulse)
            return jnp.where(due > 0, jnp.where(is_valid(pulse), new, jnp.nan), x)

        for pulse, due in zip(passed, self.due, strict=True):
            x = after(x, pulse, due)
        if self.stretch and system.pulse_routes:
            # Each reads the state that the one before it left.
            own = jax.jit(lambda x: system.pulses(self.span[0], x, self.held(params)))
            for i, due in enumerate(self.stretch.pulses):
                x = after(x, own(x)[i], due)
        return x


def stretch_before(system: System, params: Params, intervals: Interval) -> Stretch | None:
    """What the first of a run's intervals follows, or None if the rates have no switches."""
    first = jax.tree.map(lambda leaf: leaf[0], intervals)
    switches = system.switches(params := first.held(params))
    return switches.before(first.span[0], system.own(params)) if switches else None


@dataclass(frozen=True)
class Knots:
    ts: Array
    params: Params
    pulses: tuple[Pulse, ...]

    def intervals(self) -> Interval:
        """Every interval in order of time, along a leading axis."""
        knots = self._unsorted()
        has_jumps = len(knots) > len(self.ts)
        order = jnp.argsort(knots, stable=True) if has_jumps else np.arange(len(knots))
        # Pieces are counted along the sorted knots, not found by time, so ties stay consistent.
        offset, pieces, due = len(self.ts), {}, []
        for name, jumps in self._jumps().items():
            is_its_jump = (order >= offset) & (order < offset + len(jumps))
            pieces[name] = jnp.cumsum(is_its_jump[:-1], dtype=knots.dtype)
            offset += len(jumps)
        for pulse in self.pulses:
            acts = jnp.zeros_like(knots).at[offset : offset + len(pulse.times)]
            due.append(acts.set(is_during(pulse.times, self.ts))[order[:-1]])
            offset += len(pulse.times)
        knots = knots[order] if has_jumps else knots
        return Interval(jnp.stack([knots[:-1], knots[1:]], axis=1), pieces, tuple(due))

    def at_outputs(self, states: jax.Array, counts: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The states at `ts[1:]` and the counts between outputs, from those of every interval."""
        outputs = len(self.ts)
        if len(states) < outputs:
            return states, counts
        order = jnp.argsort(self._unsorted(), stable=True)
        segments = jnp.cumsum(order < outputs)[:-1] - 1
        states = states[jnp.argsort(order)[1:outputs] - 1]
        return states, jax.ops.segment_sum(counts, segments, outputs - 1)

    def _jumps(self) -> dict[str, Array]:
        return {k: v.jumps for k, v in self.params.items() if isinstance(v, Schedule)}

    def _unsorted(self) -> jax.Array:
        """The outputs, the jumps, then the pulses. Those outside the run move to its ends."""
        first, last = self.ts[0], self.ts[-1]
        stops = [*self._jumps().values(), *(pulse.times for pulse in self.pulses)]
        inside = [jnp.where(at < first, first, jnp.where(at > last, last, at)) for at in stops]
        return jnp.concatenate([self.ts, *inside])
