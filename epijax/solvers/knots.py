"""The times at which a run must stop: its outputs, its schedules' jumps and its pulses."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.schedules import Schedule
from epijax.core.types import Params, Time
from epijax.solvers.pulses import Pulse, is_during
from epijax.support.types import Array


class Interval(NamedTuple):
    """The stretch between two knots. All floats, so that derivatives can pass through."""

    span: jax.Array
    pieces: dict[str, jax.Array]
    """The smooth piece that each schedule is on."""
    due: tuple[jax.Array, ...]
    """For each pulse, 1 if it opens the interval."""

    def params_at(self, t: Time, params: Params) -> Params:
        return {
            k: v._on_piece(t, self.pieces[k].astype(int)) if isinstance(v, Schedule) else v
            for k, v in params.items()
        }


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
