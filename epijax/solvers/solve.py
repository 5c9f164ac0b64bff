"""A model's states and incidence at given times: the pure core of every deterministic run."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.schedules import Schedule
from epijax.core.system import Params, System
from epijax.solvers.control import Tolerance
from epijax.solvers.derivatives import differentiable_march
from epijax.solvers.march import Plan, Status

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


class _Inputs(NamedTuple):
    ts: Any
    params: Params
    initial: Params
    rtol: Any
    atol: Any
    max_steps: Any


@partial(jax.jit, static_argnames=("system", "flows", "implicit"))
def solve(
    system: System,
    ts: Any,
    params: Params,
    initial: Params,
    *,
    flows: tuple[str, ...] = (),
    implicit: bool = False,
    rtol: Any = RTOL,
    atol: Any = None,
    max_steps: Any = MAX_STEPS,
) -> Solution:
    """Integrate from `ts[0]` through times that never decrease, counting the named flows."""
    inputs = _Inputs(ts, params, initial, rtol, atol, max_steps)
    problem = _Epidemic(system, flows, implicit)
    marched = differentiable_march(problem, inputs)
    size, start = system.layout.size, system.layout.pack(initial)
    states, counts = marched.ends[:, 0, :size], marched.ends[:, 0, size:]
    if len(states) >= len(ts):
        order = jnp.argsort(_knots(inputs), stable=True)
        is_output = order < len(ts)
        states = states[jnp.argsort(order)[1 : len(ts)] - 1]
        counts = jax.ops.segment_sum(counts, jnp.cumsum(is_output)[:-1] - 1, len(ts) - 1)
    # Inside a transformation, this is the only check that the inputs get.
    is_valid = jnp.all(start >= 0) & jnp.all(jnp.diff(ts) >= 0)
    validity = jnp.where(is_valid, 1.0, jnp.nan)
    return Solution(
        jnp.concatenate([start[None], states]) * validity,
        problem.split_counts(counts * validity),
        jnp.where(is_valid, marched.status, Status.BAD_INPUT),
        marched.steps,
    )


def _schedules(params: Params) -> dict[str, Schedule]:
    return {name: value for name, value in params.items() if isinstance(value, Schedule)}


def _knots(inputs: _Inputs) -> jax.Array:
    """The output times, then each schedule's jumps. Those outside the run move to its ends."""
    first, last = inputs.ts[0], inputs.ts[-1]
    jumps = [schedule.jumps for schedule in _schedules(inputs.params).values()]
    inside = [jnp.where(at < first, first, jnp.where(at > last, last, at)) for at in jumps]
    return jnp.concatenate([inputs.ts, *inside])


@dataclass(frozen=True)
class _Epidemic:
    """The state is the compartments, then a counter for each entry of each counted flow."""

    system: System
    flows: tuple[str, ...]
    implicit: bool

    @property
    def _counters(self) -> int:
        return len(self.flows) * self.system.layout.block

    def split_counts(self, counts: jax.Array) -> dict[str, jax.Array]:
        blocks = counts.reshape(len(counts), len(self.flows), *self.system.layout.shape)
        return {name: blocks[:, i] for i, name in enumerate(self.flows)}

    def plan(self, inputs: _Inputs) -> Plan:
        knots, pieces = _knots(inputs), {}
        has_jumps = len(knots) > len(inputs.ts)
        order = jnp.argsort(knots, stable=True) if has_jumps else np.arange(len(knots))
        # Pieces are counted along the sorted knots, not found by time, so ties stay consistent.
        offset = len(inputs.ts)
        for name, schedule in _schedules(inputs.params).items():
            is_its_jump = (order >= offset) & (order < offset + len(schedule.jumps))
            pieces[name] = jnp.cumsum(is_its_jump[:-1], dtype=knots.dtype)
            offset += len(schedule.jumps)
        knots = knots[order] if has_jumps else knots
        spans = jnp.stack([knots[:-1], knots[1:]], axis=1)
        x0 = self.system.layout.pack(inputs.initial)
        start = jnp.concatenate([x0, jnp.zeros(self._counters)])[None]
        return Plan(start, (spans, pieces), spans, self._tolerance(inputs, x0), inputs.max_steps)

    def enter(self, inputs: _Inputs, z: jax.Array, interval: Any) -> jax.Array:
        return jnp.where(np.arange(z.shape[1])[None] < self.system.layout.size, z, 0.0)

    def slope(self, inputs: _Inputs, s: Any, z: jax.Array, interval: Any) -> jax.Array:
        (first, last), pieces = interval
        t = first + s * (last - first)
        now = {name: inputs.params[name].on_piece(t, k.astype(int)) for name, k in pieces.items()}
        rates = self.system.rates(t, z[0, : self.system.layout.size], inputs.params | now)
        parts = [self.system.net_change(rates), *(rates[name].ravel() for name in self.flows)]
        return (last - first) * jnp.concatenate(parts)[None]

    def _tolerance(self, inputs: _Inputs, x0: jax.Array) -> Tolerance:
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
