"""`ej.rt`: the effective reproduction number along a trajectory."""

from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from epijax.analysis.structure import Structure, structure_of
from epijax.analysis.thresholds import linearization
from epijax.analysis.thresholds.failures import Failure, explain, unless_failed
from epijax.analysis.thresholds.linearization import linearize, reproduction_number
from epijax.analysis.thresholds.reproduction import require_infection
from epijax.core.model import Model
from epijax.core.moves import move_of
from epijax.core.types import Compartments, Overrides, Params, Time
from epijax.solvers.simulate import simulate
from epijax.support.arrays import is_traced
from epijax.support.display import Block, Result, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import warn
from epijax.support.types import Array, Axes, Frame, MaybeAxes

_ENTRIES_AT_ONCE = 1_000_000


class EffectiveNumbers(Tabular, eqx.Module):
    """R_t as `values`, at the times `ts`. A JAX pytree, which `np.asarray` also accepts."""

    ts: jax.Array
    values: jax.Array

    __repr__ = Result.__repr__

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype)

    def to_dict(self) -> dict[str, Any]:
        return jsonable({"times": self.ts, "rt": self.values})

    def to_frame(self) -> Frame:
        return pd.DataFrame({"rt": self.values}, index=pd.Index(np.asarray(self.ts), name="t"))

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw R_t against time."""
        return draw("effective", self, ax)

    def _blocks(self) -> list[Block]:
        if is_traced(self) or self.values.ndim > 1:
            return [f"R_t, of shape {self.values.shape}."]
        ts, values = np.asarray(self.ts), np.asarray(self.values)
        shown = np.unique(np.linspace(0, len(ts) - 1, 11).round().astype(int))
        rows = list(zip(ts[shown], values[shown], strict=True))
        return [Table(f"R_t at {len(shown)} of {len(ts)} times", ("t", "R_t"), rows)]


def rt(
    model: Model, ts: ArrayLike, *, params: Overrides = None, initial: Overrides = None
) -> EffectiveNumbers:
    """The instantaneous reproduction number along the trajectory that starts at `ts[0]`.

    It is the spectral radius of F V^-1 with every rate per infected head held as it is at that
    time and state: R0 S / N for SIR, and 1 at an endemic equilibrium. In a wrapped ODE, rates other
    than infection are those of low prevalence. Rates may vary in time in any way. This function is
    pure, like `ej.simulate`.
    """
    structure = structure_of(model)
    structure.system.require_infected()
    require_infection(structure)
    run = simulate(model, ts, params=params, initial=initial)
    states = {name: run[name] for name in model.compartments}
    resolved, _ = structure.system.resolve(params, initial)
    values, failures = _along(structure, run.ts, states, resolved)
    if not is_traced(failures) and np.any(failures):
        first = int(np.argmax(np.asarray(failures) > 0))
        cause = explain(model.name, failures[first], f"R_t at t = {run.ts[first]:g}")
        warn(f"{cause} Such values are NaN.")
    return EffectiveNumbers(run.ts, values)


@partial(jax.jit, static_argnums=0)
def _along(
    structure: Structure, ts: jax.Array, states: Compartments, params: Params
) -> tuple[jax.Array, jax.Array]:
    def at(row: tuple[jax.Array, Compartments]) -> tuple[jax.Array, jax.Array]:
        return _effective(structure, row[0], structure.system.layout.pack(row[1]), params)

    batch = max(1, _ENTRIES_AT_ONCE // structure.system.layout.size**2)
    return jax.lax.map(at, (ts, states), batch_size=min(batch, len(ts)))


def effective_number(structure: Structure, t: Time, x: jax.Array, params: Params) -> jax.Array:
    """R_t at one time and state vector, or NaN. Pure."""
    return _effective(structure, t, x, params)[0]


def _effective(
    structure: Structure, t: Time, x: jax.Array, params: Params
) -> tuple[jax.Array, jax.Array]:
    """Linearise each flow with the infected cured, which keeps N; then scale to its true rate."""
    system, point = structure.system, jnp.full(len(structure.infected), linearization.trace_level())
    uninfected, infected = structure.split(jnp.maximum(x, 0.0))
    infected = jnp.maximum(infected, point)
    x = structure.join(uninfected, infected)
    u = structure.split(structure.cured(x))[0]

    def cured_rates(z: jax.Array) -> dict[str, jax.Array]:
        return {k: flow.rate for k, flow in system.flows(t, structure.join(u, z), params).items()}

    base, slopes = jax.jvp(cured_rates, (point,), (infected - point,))
    factors = {}
    for name, flow in system.flows(t, x, params).items():
        linear = base[name] + slopes[name]
        is_scaled = (linear > 0) & (flow.route.is_infection or not system.net_flows)
        factors[name] = jnp.where(is_scaled, flow.rate / jnp.where(is_scaled, linear, 1.0), 1.0)

    def rates(z: Array) -> tuple[jax.Array, jax.Array]:
        moves = {
            name: move_of(replace(flow, rate=flow.rate * factors[name]), system.layout)
            for name, flow in system.flows(t, structure.join(u, z), params).items()
        }
        arrivals = {
            name: move._replace(departures=jnp.zeros_like(move.departures))
            for name, move in moves.items()
            if system.routes[name].is_infection
        }
        changes = system.net_change(arrivals), system.net_change(moves)
        return structure.split(changes[0])[1], structure.split(changes[1])[1]

    matrices = linearize(rates, point)
    is_read = jnp.any((matrices.F != 0) | (matrices.V != 0), axis=0)
    value, failure = reproduction_number(
        structure, linearization.draining_counters(matrices, is_read)
    )
    is_hidden = _has_hidden_carriers(structure, t, x, params)
    failure = jnp.where(is_hidden, Failure.HIDDEN_CARRIERS, failure)
    return unless_failed(value, failure), failure


def _has_hidden_carriers(
    structure: Structure, t: Time, x: jax.Array, params: Params
) -> jax.Array | bool:
    """Whether infection arises from some uninfected entry, and not among susceptibles alone."""
    if not structure.is_susceptible.any():
        return False
    filled = jnp.mean(x) * ~structure.system.layout.is_infected
    everyone, susceptibles = (
        structure.has_arrivals(jnp.reshape(t, 1), state, params, jnp.sum(x))
        for state in (filled, filled * structure.is_susceptible)
    )
    return everyone & ~susceptibles
