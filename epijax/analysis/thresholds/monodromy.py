"""One period of the disease-free dynamics, and of the infection linearised about them.

Each column of the infection's fundamental matrix is kept at a sum of one while the logarithm of its
size is integrated beside it, so growth by e^1000 in a period neither overflows nor loses digits.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from epijax.analysis.structure import Probe, Structure
from epijax.analysis.thresholds.linear import product
from epijax.analysis.thresholds.linearization import (
    Matrices,
    draining_counters,
    infected_rates,
    linearize,
    wrong_signs,
)
from epijax.analysis.thresholds.perron import perron_root
from epijax.analysis.thresholds.restatement import LAG
from epijax.core.switches.stretches import Stretch
from epijax.core.types import Params
from epijax.solvers.derivatives import differentiable_integrate
from epijax.solvers.integrate import Advance, Plan
from epijax.solvers.knots import Interval, stretch_before
from epijax.solvers.step_size import Tolerance

# The disease-free orbit is kept at this many times in a period.
INTERVALS = 64
_MOST_STEPS = 500_000


def precision() -> float:
    """The relative error allowed in a step: 2e-9 in float64."""
    return float(jnp.finfo(jnp.result_type(float)).eps) ** 0.555


class Season(NamedTuple):
    period: jax.Array
    params: Params
    probe: Probe
    point: jax.Array
    """The infected entries at which F and V are taken."""
    size: jax.Array
    """The order of the population."""


_Inputs = tuple[Season, jax.Array, jax.Array | float]


class Cycle(NamedTuple):
    end: Any
    """The uninfected entries after the period."""
    uninfected: Any
    """Their monodromy matrix."""
    shapes: Any
    logs: Any
    """The infection's monodromy matrix is `shapes` with column j multiplied by exp(logs[j])."""
    mean: Matrices
    faults: Any
    """Positive if at some time infected arrive, F is negative, or V has a wrong sign."""
    clearings: Any
    """The number of pulses that left no case at all, after which R0 is 0."""
    orbit: Any = None
    """The uninfected entries at the end of each interval."""

    @classmethod
    def blank(cls, structure: Structure) -> "Cycle":
        """The values that open a period, apart from the uninfected entries."""
        free, ill = len(structure.uninfected), len(structure.infected)
        nothing = jnp.zeros((ill, ill))
        return cls(
            jnp.zeros(free), jnp.eye(free), jnp.eye(ill), jnp.zeros(ill),
            Matrices(nothing, nothing), jnp.zeros(3), jnp.zeros(()), jnp.zeros((INTERVALS, free)),
        )  # fmt: skip

    def log_growth(self) -> jax.Array:
        """The logarithm of the infection's largest Floquet multiplier."""
        largest = jax.lax.stop_gradient(jnp.max(self.logs))
        return largest + jnp.log(perron_root(self.shapes * jnp.exp(self.logs - largest)[None, :]))


def one_period(
    structure: Structure, season: Season, u: jax.Array, log_lambda: jax.Array | float
) -> Cycle:
    """Integrate from the uninfected entries `u` at t = 0, with F divided by lambda.

    On a cycle that no forcing drives, the time of return moves with `u`. That takes away the
    multiplier of 1 along the cycle, so that it is closed and differentiated as a forced orbit is.
    """
    if LAG in season.params:
        anchor, lag = jnp.asarray(season.params[LAG])
        season = season._replace(period=season.period + lag @ (u - anchor))
    ode = _Period(structure)
    ends = differentiable_integrate(ode, (season, u, log_lambda)).ends[:, 0]
    cycle = ode.unravel(ends[-1])
    cycle = cycle._replace(end=cycle.end * season.size, orbit=ends[:, : len(u)] * season.size)
    if LAG not in season.params:
        return cycle
    change = structure.system.vector_field(season.period, structure.join(cycle.end), season.params)
    velocity = structure.split(jnp.where(season.probe.is_read, change, 0.0))[0]
    drift = jnp.where(lag[None, :] == 0, 0.0, jnp.outer(velocity, lag))
    return cycle._replace(uninfected=cycle.uninfected + drift)


@dataclass(frozen=True)
class _Period:
    """The state is a raveled `Cycle`, with the population in units of its size."""

    structure: Structure

    @property
    def implicit(self) -> bool:
        return self.structure.system.stiff

    def unravel(self, z: jax.Array) -> Cycle:
        return ravel_pytree(Cycle.blank(self.structure)._replace(orbit=None))[1](z)

    def plan(self, inputs: _Inputs) -> Plan:
        season, u, _ = inputs
        start = Cycle.blank(self.structure)._replace(end=u / season.size, orbit=None)
        knots = np.linspace(0.0, 1.0, INTERVALS + 1)
        intervals = Interval(season.period * np.stack([knots[:-1], knots[1:]], axis=1), {})
        rtol, tiny = precision(), float(jnp.finfo(u.dtype).tiny)
        # Infection is followed relatively, since it can rebound from any depth.
        rate = rtol * season.probe.rate
        hosts = tiny**0.3 if LAG in season.params else rtol**1.5  # A resident strain can, too.
        floors = Cycle(hosts, rtol, tiny**0.3, rtol, Matrices(rate, rate), 1 / tiny**0.5, 1.0)
        floor = ravel_pytree(jax.tree.map(jnp.full_like, start, floors))[0]
        tolerance = Tolerance(rtol, rtol**1.5, floor, jnp.zeros(1))
        z, before = (
            ravel_pytree(start)[0][None],
            stretch_before(self.structure.system, season.params, intervals),
        )
        return Plan(
            z, intervals, intervals.span, tolerance, _MOST_STEPS, looped=True, stretch=before
        )

    def advance(
        self, inputs: _Inputs, interval: Interval, stretch: Stretch, is_first: jax.Array
    ) -> Advance:
        return interval.advance(self.structure.system, inputs[0].params, stretch, is_first)

    def enter(self, inputs: _Inputs, z: jax.Array, interval: Interval) -> jax.Array:
        """Pulses move the infected as transfers do, so lambda does not divide them."""
        season, structure = inputs[0], self.structure
        if not structure.system.pulse_routes:
            return z
        now, is_read = self.unravel(z[0]), structure.split(season.probe.is_read)[0]

        def pulsed(u: jax.Array, infected: jax.Array | float) -> tuple[jax.Array, jax.Array]:
            x = interval.after_pulses(structure.system, structure.join(u, infected), season.params)
            after, infected = structure.split(x)
            return jnp.where(is_read, after, u), infected

        u = now.end * season.size
        after, slope, arrivals = jax.linearize(partial(pulsed, infected=0.0), u, has_aux=True)
        kept = jax.jacfwd(lambda infected: pulsed(u, infected)[1])(season.point)
        moved = product(kept, now.shapes)
        # A pulse that removes every case leaves the shape as it was, at a size that is as nothing.
        is_left = moved.sum(axis=0) > 0
        sizes = jnp.where(is_left, moved.sum(axis=0), 1.0)
        faults = jnp.stack([jnp.abs(arrivals).sum(), 0.0, jnp.maximum(-kept.min(), 0.0)])
        cycle = Cycle(
            after / season.size,
            jax.vmap(slope, in_axes=1, out_axes=1)(now.uninfected),
            jnp.where(is_left[None, :], moved / sizes[None, :], now.shapes),
            now.logs + jnp.where(is_left, jnp.log(sizes), np.log(jnp.finfo(u.dtype).tiny)),
            now.mean._replace(
                V=now.mean.V + _as_hazards(jax.lax.stop_gradient(kept)) / season.period
            ),
            now.faults + jax.lax.stop_gradient(faults),
            now.clearings + ~is_left.any(),
        )
        return ravel_pytree(cycle)[0][None]

    @partial(jax.jit, static_argnums=0)
    def slope(self, inputs: _Inputs, s: jax.Array, z: jax.Array, interval: Interval) -> jax.Array:
        (season, _, log_lambda), structure, now = inputs, self.structure, self.unravel(z[0])
        t, params = interval.time(s), interval.held(season.params)
        is_read = structure.split(season.probe.is_read)

        def field(u: jax.Array) -> tuple[jax.Array, jax.Array]:
            change = structure.system.vector_field(t, structure.join(u), params)
            change, arrivals = structure.split(change)
            return jnp.where(is_read[0], change, 0.0), arrivals

        u = now.end * season.size
        change, slope, arrivals = jax.linearize(field, u, has_aux=True)
        matrices = linearize(infected_rates(structure, t, u, params), season.point)
        matrices = draining_counters(matrices, is_read[1])
        moved = product(matrices.F * jnp.exp(-log_lambda) - matrices.V, now.shapes)
        faults = jnp.append(jnp.abs(arrivals).sum(), wrong_signs(matrices))
        if interval.stretch:
            # Between switches that coincide, the modes are of no one time, and may give any sign.
            faults = jnp.where(interval.stretch.is_instant, 0.0, faults)
        # A wrong sign could take a column's sum through zero before the fault is reported.
        moved = jnp.where(jnp.any(faults > 0), 0.0, moved)
        growth = moved.sum(axis=0) / now.shapes.sum(axis=0)
        per_time = Cycle(
            change / season.size,
            jax.vmap(slope, in_axes=1, out_axes=1)(now.uninfected),
            moved - now.shapes * growth[None, :],
            growth,
            Matrices(matrices.F / season.period, matrices.V / season.period),
            jax.lax.stop_gradient(faults),
            jnp.zeros(()),
        )
        return interval.change(ravel_pytree(per_time)[0])[None]


def _as_hazards(kept: jax.Array) -> jax.Array:
    """The V which, over one unit of time, removes as many of the infected as a pulse does."""
    lost = jnp.minimum(1 - jnp.diag(kept), 1 - jnp.finfo(kept.dtype).eps)
    scale = jnp.where(lost == 0, 1.0, -jnp.log1p(-lost) / lost)
    return (jnp.eye(len(kept)) - kept) * scale[None, :]
