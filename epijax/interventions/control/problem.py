"""`ej.optimal_control`: the bounded schedule of least cost, under limits on the state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from epijax.core.flows import Flow, Route
from epijax.core.model import Model, system_of
from epijax.core.namespace import Namespace
from epijax.core.pulses import Pulse
from epijax.core.schedules import steps
from epijax.core.system import System
from epijax.core.tracing import users_code
from epijax.core.types import Compartments, Overrides, Params, Time
from epijax.interventions.control.result import OptimalControl
from epijax.interventions.control.search import LIMIT_SLACK, search
from epijax.solvers.simulate import simulate
from epijax.solvers.solve import solve
from epijax.solvers.times import output_times, subdivided
from epijax.solvers.trajectory import Trajectory
from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import AnalysisError, ModelError, warn
from epijax.support.progress import takes_progress
from epijax.support.types import Array, Scalar

MAX_VALUES = 5_000
_COST = " cost"
_RTOL = 1e-9
# Limits are imposed at the ends of this many intervals or more, then checked on finer ones.
_IMPOSED_INTERVALS, _CHECKED_INTERVALS = 200, 1000

_Cost = Callable[[Time, Namespace, Namespace], Scalar]
_Controls = dict[str, np.ndarray]


@takes_progress
def optimal_control(
    model: Model,
    ts: ArrayLike,
    controls: Mapping[str, tuple[ArrayLike, ArrayLike]],
    *,
    params: Overrides = None,
    initial: Overrides = None,
    cost: _Cost | None = None,
    final_cost: Callable[[Trajectory], Scalar] | None = None,
    limits: Mapping[str | tuple[str, ...], float] | None = None,
    progress: bool = True,
) -> OptimalControl:
    """Minimise the integral of `cost(t, y, p)` from `ts[0]` to `ts[-1]`, plus `final_cost(run)`.

    `controls` gives `(low, high)` for each parameter to be chosen, which is constant from each of
    `ts` to the next. `limits` caps compartments, summed over strata, at all times: `{"H": 500}`.
    The method is an augmented Lagrangian around optax's L-BFGS, with exact gradients. It finds a
    local optimum, and raises `AnalysisError` if it finds no schedule that keeps the limits.
    """
    system = system_of(model)
    values, start = system.resolve(params, initial)
    ts = output_times(ts, system.layout.size)
    if is_traced((ts, values, start, controls)):
        raise AnalysisError("An optimal control cannot be found inside jit, vmap or grad.")
    ts = np.asarray(ts)
    costs = [function for function in (cost, final_cost) if function is not None]
    if not costs or not all(map(callable, costs)):
        raise ModelError("Give a function `cost(t, y, p)`, a function `final_cost(run)`, or both.")
    low, high = _bounds(system, controls, len(ts) - 1)
    caps = _limits(system, limits or {}, start)
    problem = _Problem(model, system, ts, values, start, cost, final_cost, caps)
    (lowest, unravel), highest = ravel_pytree(low), ravel_pytree(high)[0]

    def chosen(shares: Array) -> _Controls:
        return unravel(lowest + shares * (highest - lowest))

    found = search(lambda shares: problem.measure(chosen(shares)), len(lowest))
    best = {k: np.clip(v, low[k], high[k]) for k, v in jax.device_get(chosen(found.shares)).items()}
    schedules = {name: steps(ts[1:-1], best[name]) for name in controls}
    fine = subdivided(ts, _CHECKED_INTERVALS)
    run = simulate(model, fine, params=values | schedules, initial=start)
    states = {name: run[name] for name in model.compartments}
    reached = {
        cap.label: (cap.most, float(system.layout.total(states, cap.masks).max())) for cap in caps
    }
    warnings = []
    for (label, (most, peak)), excess in zip(reached.items(), found.excess, strict=True):
        if excess > 10 * LIMIT_SLACK:
            raise AnalysisError(
                f"No schedule was found that keeps {label} within {most:g}: the best reaches "
                f"{peak:.6g}. Widen the bounds, raise the limit, or start earlier."
            )
        if peak > most * (1 + 20 * LIMIT_SLACK):
            warnings.append(
                f"Between the times at which its limit is imposed, {label} reaches {peak:.6g}. "
                "Put more times in `ts`."
            )
    if not found.converged:
        warnings.append(
            "The search stopped short of an optimum, so a cheaper schedule may exist. Look for "
            "jumps in the cost, or use fewer times."
        )
    warn(*warnings)
    bounds = {name: (low[name][0], high[name][0]) for name in controls}
    runs = _at(run, ts), run
    return OptimalControl(
        ts, best, schedules, bounds, found.cost, reached, *runs, found.converged, tuple(warnings)
    )


@dataclass(frozen=True)
class _Limit:
    label: str
    masks: dict[str, np.ndarray]
    most: float


@dataclass(frozen=True)
class _Problem:
    model: Model
    system: System
    ts: np.ndarray
    params: Params
    initial: Compartments
    cost: _Cost | None
    final_cost: Callable[[Trajectory], Scalar] | None
    limits: list[_Limit]

    def measure(self, controls: _Controls) -> tuple[jax.Array, jax.Array]:
        """The cost, and for each limit and time the share by which it is exceeded."""
        layout = self.system.layout
        grid = subdivided(self.ts, _IMPOSED_INTERVALS if self.limits else 1)
        params = self.params | {k: steps(self.ts[1:-1], v) for k, v in controls.items()}
        system = _with_cost(self.system, self.cost or (lambda t, y, p: 0.0))
        with users_code("The cost", "t, y, p"):
            jax.eval_shape(system.rates, self.ts[0], np.ones(layout.size), params)
        flows = tuple(system.routes) if self.final_cost else (_COST,)
        solution = solve(
            system, grid, params, self.initial, flows=flows, implicit=system.stiff, rtol=_RTOL
        )
        incidence, states = dict(solution.incidence), layout.unpack(solution.states)
        total = incidence.pop(_COST).sum()
        if self.final_cost:
            run = Trajectory(self.model, jnp.asarray(grid), states, incidence, solution.status)
            with users_code("The final cost", "run"):
                total += _one_number(self.final_cost(_at(run, self.ts, grid)))
        excess = [layout.total(states, cap.masks)[1:] / cap.most - 1 for cap in self.limits]
        return total, jnp.reshape(jnp.array(excess), (len(excess), len(grid) - 1))


def _with_cost(system: System, cost: _Cost) -> System:
    """The cost as one more flow, which moves no one, so that the solver integrates it."""
    route = Route(None, None)

    def flows(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow | Pulse]:
        rate = _one_number(cost(t, y, p)) / system.layout.block
        return {**system.function(t, y, p), _COST: Flow(route, rate)}

    return replace(system, function=flows, routes={**system.routes, _COST: route})


def _one_number(value: Scalar) -> jax.Array:
    if jnp.shape(value):
        raise ModelError(f"it has shape {jnp.shape(value)}. Sum it to one number.")
    return jnp.asarray(value, float)


def _at(run: Trajectory, ts: np.ndarray, grid: np.ndarray | None = None) -> Trajectory:
    """A run on a finer grid, at the times `ts` alone."""
    places = np.searchsorted(run.ts if grid is None else grid, ts)
    periods = np.repeat(np.arange(len(ts) - 1), np.diff(places))
    states = {name: run[name][places] for name in run.model.compartments}
    incidence = {
        name: jax.ops.segment_sum(run.incidence(name), periods, len(ts) - 1)
        for name in run.model.flows
    }
    return Trajectory(run.model, jnp.asarray(ts), states, incidence, run.status)


def _bounds(
    system: System, controls: Mapping[str, tuple[ArrayLike, ArrayLike]], intervals: int
) -> tuple[_Controls, _Controls]:
    """The lowest and highest value of each control in every interval."""
    is_pairs = isinstance(controls, Mapping) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 and not any(map(callable, pair))
        for pair in controls.values()
    )
    if not is_pairs or not controls:
        raise ModelError("`controls` must give (low, high) for each, such as {'u': (0, 0.8)}.")
    ends = (system.resolve_params({k: v[end] for k, v in controls.items()}) for end in (0, 1))
    low, high = ({name: np.asarray(end[name]) for name in controls} for end in ends)
    for name in controls:
        if np.any(low[name] > high[name]) or np.all(low[name] == high[name]):
            raise ModelError(f"The bounds of {name!r} are {controls[name]}. Give low below high.")
    if (count := intervals * sum(low[name].size for name in controls)) > MAX_VALUES:
        raise ModelError(
            f"{count:,} values to choose are above the limit of {MAX_VALUES:,}. Use fewer times."
        )
    low, high = ({k: np.stack([end[k]] * intervals) for k in controls} for end in (low, high))
    return low, high


def _limits(system: System, limits: object, initial: Compartments) -> list[_Limit]:
    if not isinstance(limits, Mapping):
        raise ModelError("`limits` must be a dict from compartments to caps, such as {'H': 500}.")
    found = []
    for names, cap in limits.items():
        masks = system.select(names, "compartment")
        label = names if isinstance(names, str) else " + ".join(names)
        most = as_floats(cap, f"The limit on {label}")
        if most.ndim or most <= 0:
            raise ModelError(f"The limit on {label} must be one positive number, not {cap}.")
        if (first := system.layout.total(initial, masks)) > most:
            raise AnalysisError(f"{label} starts at {first:g}, over its limit. Raise the limit.")
        found.append(_Limit(label, masks, float(most)))
    return found
