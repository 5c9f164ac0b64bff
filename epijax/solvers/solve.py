"""A model's states and incidence at given times: the pure core of every deterministic run."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.pulses import Pulse, is_valid
from epijax.core.switches.stretches import Stretch
from epijax.core.system import System
from epijax.core.types import Compartments, Params
from epijax.solvers.derivatives import differentiable_integrate
from epijax.solvers.integrate import Advance, Integral, Plan, Status
from epijax.solvers.knots import Interval, Knots, stretch_before
from epijax.solvers.step_size import Tolerance
from epijax.support.types import Array, Scalar

RTOL = 3e-7
MAX_STEPS = 200_000


class Solution(NamedTuple):
    """NaN from the first output after a failure, which `status` names."""

    states: jax.Array
    """Shape (times, state entries)."""
    incidence: dict[str, jax.Array]
    """Each counted flow's integral between consecutive times."""
    status: jax.Array
    steps: jax.Array


class Inputs(NamedTuple):
    ts: Array
    params: Params
    initial: Compartments
    rtol: Scalar
    atol: "Scalar | None"
    max_steps: Scalar
    pulses: tuple[Pulse, ...]


@partial(jax.jit, static_argnames=("system", "flows", "implicit"))
def solve(
    system: System,
    ts: Array,
    params: Params,
    initial: Compartments,
    *,
    flows: tuple[str, ...] = (),
    pulses: tuple[Pulse, ...] = (),
    implicit: bool = False,
    rtol: Scalar = RTOL,
    atol: "Scalar | None" = None,
    max_steps: Scalar = MAX_STEPS,
) -> Solution:
    """Integrate from `ts[0]` through times that never decrease, counting the named flows."""
    inputs = Inputs(ts, params, initial, rtol, atol, max_steps, pulses)
    ode = Epidemic(system, flows, implicit)
    return ode.solution(inputs, differentiable_integrate(ode, inputs))


def inputs_are_sound(ts: Array, start: jax.Array, pulses: tuple[Pulse, ...]) -> jax.Array:
    """Inside a transformation, this is the only check that the inputs get."""
    is_sound = jnp.all(start >= 0) & jnp.all(jnp.diff(ts) >= 0)
    for pulse in pulses:
        is_sound &= is_valid(pulse)
    return is_sound


def split_counts(system: System, flows: tuple[str, ...], counts: jax.Array) -> dict[str, jax.Array]:
    blocks = counts.reshape(len(counts), len(flows), *system.layout.shape)
    return {name: blocks[:, i] for i, name in enumerate(flows)}


@dataclass(frozen=True)
class Epidemic:
    """The state is the compartments, then a counter for each entry of each counted flow."""

    system: System
    flows: tuple[str, ...]
    implicit: bool

    @property
    def _counters(self) -> int:
        return len(self.flows) * self.system.layout.block

    def solution(self, inputs: Inputs, integral: Integral) -> Solution:
        size, start = self.system.layout.size, self.system.layout.pack(inputs.initial)
        states, counts = integral.ends[:, 0, :size], integral.ends[:, 0, size:]
        states, counts = Knots(inputs.ts, inputs.params, inputs.pulses).at_outputs(states, counts)
        is_sound = inputs_are_sound(inputs.ts, start, inputs.pulses)
        validity = jnp.where(is_sound, 1.0, jnp.nan)
        return Solution(
            jnp.concatenate([start[None], states]) * validity,
            split_counts(self.system, self.flows, counts * validity),
            jnp.where(is_sound, integral.status, Status.BAD_INPUT),
            integral.steps,
        )

    def plan(self, inputs: Inputs) -> Plan:
        intervals = Knots(inputs.ts, inputs.params, inputs.pulses).intervals()
        x0 = self.system.layout.pack(inputs.initial)
        start = jnp.concatenate([x0, jnp.zeros(self._counters)])[None]
        tolerance, before = (
            self._tolerance(inputs, x0),
            stretch_before(self.system, inputs.params, intervals),
        )
        plan = Plan(start, intervals, intervals.span, tolerance, inputs.max_steps)
        return plan._replace(stretch=before, read=len(x0), width=self.system.layout.block)

    def advance(
        self, inputs: Inputs, interval: Interval, stretch: Stretch, is_first: jax.Array
    ) -> Advance:
        return interval.advance(self.system, inputs.params, stretch, is_first)

    def enter(self, inputs: Inputs, z: jax.Array, interval: Interval) -> jax.Array:
        size = self.system.layout.size
        if inputs.pulses or self.system.pulse_routes:
            x = interval.after_pulses(self.system, z[0, :size], inputs.params, inputs.pulses)
            z = z.at[0, :size].set(x)
        is_kept = np.arange(z.shape[1])[None] < size
        return jnp.where(
            is_kept | (interval.stretch.is_first == 0) if interval.stretch else is_kept, z, 0.0
        )

    def slope(self, inputs: Inputs, s: Scalar, z: jax.Array, interval: Interval) -> jax.Array:
        return jnp.stack(self.parts_of_slope(inputs, s, z, interval)).reshape(1, -1)

    def parts_of_slope(
        self, inputs: Inputs, s: Scalar, z: jax.Array, interval: Interval
    ) -> list[jax.Array]:
        """That of each compartment, and then of each counter."""
        x = z[0, : self.system.layout.size]
        moves = self.system.moves(interval.time(s), x, interval.held(inputs.params))
        moves = jax.tree.map(interval.change, moves)
        counted = (moves[name].departures for name in self.flows)
        return [part.ravel() for part in (*self.system.changes(moves).values(), *counted)]

    def _tolerance(self, inputs: Inputs, x0: jax.Array) -> Tolerance:
        limits = jnp.finfo(x0.dtype)
        rtol = jnp.maximum(inputs.rtol, 20 * limits.eps)
        if inputs.atol is not None:
            atol = jnp.maximum(inputs.atol, limits.tiny / limits.eps)
            return Tolerance(rtol, atol, atol, jnp.zeros(1))
        # Infection can rebound from any depth, so it is followed relatively almost to underflow.
        # Everything else is followed down to the rounding error of the population.
        population = jnp.sum(jnp.abs(x0))
        atol = 4 * limits.eps * jnp.where(population > 0, population, 1.0)
        is_infected = np.pad(self.system.layout.is_infected, (0, self._counters))
        floor = jnp.where(is_infected, limits.tiny / limits.eps, atol)
        return Tolerance(rtol, atol, floor, jnp.zeros(1))
