"""Where a filter's steps, or its normal law, are too rough for a study."""

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.model import system_of
from epijax.core.system import System
from epijax.core.types import Params
from epijax.inference.studies.design import Design
from epijax.inference.studies.diffusion import Diffusion, Strains
from epijax.inference.studies.dynamics import SLACK
from epijax.inference.studies.formulas import cells_read
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.solvers.stochastic.swarm import exit_rates
from epijax.support.errors import some
from epijax.support.types import Array

_WIDEST_DRIFT = 0.3
_FEWEST_INFECTED, _MOST_HASTE, _LONGER_STAY = 20, 1.5, 0.1
_MOST_MISREAD = 0.1
# The shares of a step at which rates are read, and their weights.
_MIDPOINT = np.array([[0.5], [1.0]])
_SIMPSON = np.array([[1e-7, 0.25, 0.5, 0.75, 1 - 1e-7], np.array([1, 4, 2, 4, 1]) / 12])
_GAUSS = (np.array(np.polynomial.legendre.leggauss(4)) + np.array([[1], [0]])) / 2


def step_warnings(design: Design, values: Values) -> list[str]:
    """Where, at these values of the unknowns, a filter's approximation is poor."""
    if design.joint.dynamics is None:
        return []
    return [*_misread_rates(design, values), *_strain_warnings(design, values)]


def _misread_rates(design: Design, values: Values) -> list[str]:
    """Steps do not stop at switches, so set what they read of each rate against its integral."""
    joint, grid = design.joint, np.asarray(design.data.grid)
    system = system_of(joint.inputs.model)
    assert joint.dynamics is not None
    params, x = _start(joint, values, design.data)
    if system.is_autonomous(params):
        return []
    counts = np.ceil(np.diff(grid) / joint.dynamics.dt * SLACK).astype(int)
    edges = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), grid)
    pieces = np.union1d(edges, system.stretches(params, grid[0], grid[-1]))

    def integrals(ends: np.ndarray, rule: np.ndarray) -> np.ndarray:
        """Of each flow over each interval of the grid, with the state held."""
        lengths = np.diff(ends)[:, None]
        times, weights = (ends[:-1, None] + lengths * rule[0]).ravel(), (lengths * rule[1]).ravel()
        parts = weights[:, None] * np.asarray(_flow_totals(system, params, x, times))
        return np.add.reduceat(parts, np.searchsorted(ends, grid[:-1]) * rule.shape[1])

    exact = integrals(pieces, _GAUSS)
    read = integrals(edges, _MIDPOINT if joint.is_stochastic else _SIMPSON)
    # An error is judged against the flow's mean where it is slower, so that a lull is no alarm.
    usual = np.diff(grid)[:, None] * exact.sum(axis=0, keepdims=True) / (grid[-1] - grid[0])
    errors = np.nan_to_num((read - exact) / np.maximum(np.maximum(exact, usual), 1e-300))
    k, flow = np.unravel_index(np.abs(errors).argmax(), errors.shape)
    if abs(errors[k, flow]) <= _MOST_MISREAD:
        return system.switch_warnings(params)
    return [
        f"Steps of dt = {joint.dynamics.dt:g} misread the rate of {list(system.routes)[flow]} by "
        f"{errors[k, flow]:+.0%} from t = {grid[k]:g} to {grid[k + 1]:g}, since it changes within "
        "a step. Lower `dt`, or choose it so that steps end where the rate switches."
    ]


@jax.jit(static_argnums=0)
def _start(joint: Joint, values: Values, data: Data) -> tuple[Params, jax.Array]:
    """The parameters, and the starting state with someone in every compartment."""
    hidden, scope = joint.hidden(data), joint.scope(values, data)
    params = {name: scope[f"scaled.{name}"] for name in hidden.system.param_names}
    return params, jnp.maximum(hidden.start(scope), 1.0)


@jax.jit(static_argnums=0)
def _flow_totals(system: System, params: Params, x: jax.Array, times: Array) -> jax.Array:
    def totals(t: jax.Array) -> jax.Array:
        rates = exit_rates(system, t, x, params)
        return jnp.stack([jnp.abs(rates[name]).sum() for name in system.routes])

    return jax.lax.map(totals, times)


def _strain_warnings(design: Design, values: Values) -> list[str]:
    joint, data = design.joint, design.data
    assert joint.dynamics is not None
    if joint.is_stochastic:
        hazards = np.asarray(_hazards(joint, values, data))
        longer = hazards / -np.expm1(-hazards) - 1
        if not longer.size or not longer.max() > _LONGER_STAY:
            return []
        name = system_of(joint.inputs.model).layout.infected[longer.argmax()]
        return [
            f"Steps of dt = {joint.dynamics.dt:g} lengthen the mean stay in {name} by "
            f"{longer.max():.0%}. The rates are those of this chain, but R0 and durations are "
            "computed in continuous time. Lower `dt`, unless the steps are the model."
        ]
    infected, haste, is_reversed, drifts = jax.device_get(_strains(joint, values, data))
    seen = np.unique(np.concatenate([rows.at[rows.is_seen] for rows in data.rows]))
    texts = _too_few(design, infected)
    if is_reversed.any():
        k, flow = np.argwhere(is_reversed)[0]
        texts.append(
            f"The rate of {list(system_of(joint.inputs.model).routes)[flow]} is negative by t = "
            f"{data.grid[k]:g}, so the Gaussian filter runs that flow backwards. Write each "
            "direction as its own flow. To keep a drifting share below 1, let its odds drift."
        )
    moves = drifts * np.sqrt(np.median(np.diff(data.grid[seen])) if len(seen) > 1 else 0.0)
    texts += [
        f"The drift moves {name} by about {move:.0%} between rows. The Gaussian filter's update is "
        "linear, and may then overstate the drift. Compare with dynamics = 'stochastic'."
        for (name, _), move in zip(joint.dynamics.drift, moves, strict=True)
        if move > _WIDEST_DRIFT
    ]
    # Steps that are far too long make the later states NaN.
    if (haste := np.nanmax(haste, initial=0)) > _MOST_HASTE:
        texts.append(
            f"A step is {haste:.2g} times the shortest mean stay, so the Gaussian filter is "
            f"inaccurate. Lower `dt` to {joint.dynamics.dt / haste / 2:.1g}."
        )
    return texts


def _too_few(design: Design, infected: np.ndarray) -> list[str]:
    """Each stream is judged by the strata that it measures, so that a city hides no village."""
    data, lacking, every = design.data, {}, range(infected.shape[1])
    for stream, rows in zip(design.joint.streams, data.rows, strict=True):
        cells = {cell for _, own in stream.selected for cell in own}
        cells = cells_read(stream.formula.rule) if stream.formula else cells
        times = rows.at[rows.is_seen]
        counts = infected[times][:, sorted(cells or every)].sum(axis=1)
        if len(few := times[counts < _FEWEST_INFECTED]):
            lacking[repr(stream.name)] = few
    if not lacking:
        return []
    seen = np.unique(np.concatenate([rows.at[rows.is_seen] for rows in data.rows]))
    few = np.unique(np.concatenate(list(lacking.values())))
    where = f" in the strata of {some(list(lacking))}" * (len(every) > 1)
    return [
        f"Fewer than {_FEWEST_INFECTED} are infected{where} at {len(few)} of {len(seen)} times "
        f"with data, first at t = {data.grid[few[0]]:g}. That is too few for the Gaussian filter, "
        "which knows no extinction. Use dynamics = 'stochastic', or leave those rows out."
    ]


@jax.jit(static_argnums=0)
def _strains(joint: Joint, values: Values, data: Data) -> Strains:
    return Diffusion(joint.hidden(data), joint.scope(values, data)).strains()


@jax.jit(static_argnums=0)
def _hazards(joint: Joint, values: Values, data: Data) -> jax.Array:
    """For each infected compartment, at the starting state: the most that a step is of its stay."""
    hidden, scope = joint.hidden(data), joint.scope(values, data)
    system, x = hidden.system, jnp.maximum(hidden.start(scope), 1.0)

    def hazards(k: jax.Array) -> jax.Array:
        first, length, _ = hidden.steps(k)
        t = first + length / 2
        params = hidden.params(scope, t, jnp.zeros(len(hidden.dynamics.drift)))
        rates = exit_rates(system, t, x, params)
        exits = [
            sum(rates[f].sum(axis=0) for f, route in system.routes.items() if route.source == name)
            / x[system.layout.indices(name)]
            for name in system.layout.infected
        ]
        return length * jnp.array([own.max() for own in exits])

    return jnp.maximum(jax.lax.map(hazards, jnp.arange(len(data.grid))).max(axis=0), 1e-9)
