"""`ej.simulate`: check the call, solve, and explain a failure."""

from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from epijax.core.arrays import as_floats, is_traced
from epijax.core.errors import ModelError, SolveError, unknown_name, warn
from epijax.core.model import Model, require_model
from epijax.core.system import Params
from epijax.core.values import Overrides
from epijax.solvers.march import Status
from epijax.solvers.pulses import Pulses, resolve_pulses
from epijax.solvers.solve import MAX_STEPS, RTOL, Inputs, Solution, solve
from epijax.solvers.trajectory import Trajectory

MAX_OUTPUT_VALUES = 200_000_000
# The implicit solver factorises a dense Jacobian.
MAX_IMPLICIT_SIZE = 5_000
_SOLVERS = ("auto", "explicit", "implicit")


def simulate(
    model: Model,
    ts: Any,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    pulses: Pulses = (),
    solver: Literal["auto", "explicit", "implicit"] = "auto",
    rtol: float = RTOL,
    atol: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Trajectory:
    """Solve the model from `ts[0]`, and return it at the increasing times `ts`.

    Each step keeps the error of every compartment within `rtol` of its size. Unless `atol` is
    given, that holds for infected compartments however small they become, and for the rest down to
    the rounding error of the population. The `auto` solver is implicit for a model declared
    `stiff`; otherwise it is explicit and, outside a transformation, turns implicit if it needs
    more than `max_steps` steps beyond one for each output. `pulses` come from `ej.pulse`.

    This function is pure: `jit`, `vmap`, `grad`, `jacfwd` and `hessian` all apply. A failure raises
    `SolveError`; inside a transformation, it sets the result's `status` and gives NaN.
    """
    inputs = checked_inputs(model, ts, params, initial, pulses, rtol, atol, max_steps)
    implicit = is_implicit(model, solver)
    attempt = partial(solve, model._system, flows=tuple(model.flows), **inputs._asdict())
    solution = attempt(implicit=implicit)
    if not is_traced(solution):
        may_switch = solver == "auto" and model._system.layout.size <= MAX_IMPLICIT_SIZE
        if may_switch and not implicit and int(solution.status) == Status.STEP_LIMIT:
            implicit = True
            solution = attempt(implicit=implicit)
        if int(solution.status) != Status.OK:
            raise SolveError(_failure(model, inputs.ts, inputs.params, solution, implicit))
        if problem := _negative_values(model, inputs.ts, solution, rtol):
            warn(problem)
    return trajectory_of(model, inputs.ts, solution)


def trajectory_of(model: Model, ts: Any, solution: Solution) -> Trajectory:
    states = model._system.layout.unpack(solution.states)
    return Trajectory(model, jnp.asarray(ts), states, solution.incidence, solution.status)


def checked_inputs(
    model: Model,
    ts: Any,
    params: Overrides,
    initial: Overrides,
    pulses: Pulses,
    rtol: Any,
    atol: Any,
    max_steps: Any,
) -> Inputs:
    layout = require_model(model)._system.layout
    ts = output_times(ts, layout.size + len(model.flows) * layout.block)
    values, start = model._resolve_params(params), model._resolve_initial(initial)
    _check_limits(rtol, atol, max_steps)
    return Inputs(ts, values, start, rtol, atol, max_steps, resolve_pulses(layout, pulses, ts))


def is_implicit(model: Model, solver: str) -> bool:
    if solver not in _SOLVERS:
        raise ModelError(unknown_name("solver", solver, _SOLVERS))
    implicit = solver == "implicit" or (solver == "auto" and model.stiff)
    if implicit and (size := model._system.layout.size) > MAX_IMPLICIT_SIZE:
        raise ModelError(
            f"The implicit solver takes up to {MAX_IMPLICIT_SIZE:,} states, and this model has "
            f"{size:,}. Use solver='explicit' with a larger max_steps."
        )
    return implicit


def output_times(ts: Any, values_per_time: int) -> Any:
    """The times of a run as a checked array."""
    ts = as_floats(ts, "`ts`")
    if ts.ndim != 1 or len(ts) < 2:
        raise ModelError(
            f"`ts` has shape {ts.shape}, but it must list two or more times, the first being the "
            "start. For daily values over 100 days, pass jnp.arange(101)."
        )
    if not is_traced(ts) and np.any(np.diff(ts) <= 0):
        at = int(np.argmax(np.diff(ts) <= 0))
        raise ModelError(f"`ts` must increase, but {ts[at + 1]:g} follows {ts[at]:g}. Sort it.")
    if len(ts) * values_per_time > MAX_OUTPUT_VALUES:
        raise ModelError(
            f"{len(ts):,} times of {values_per_time:,} values each are above the limit of "
            f"{MAX_OUTPUT_VALUES:,} values. Ask for fewer times; accuracy does not depend on them."
        )
    return ts


def subdivided(ts: np.ndarray, least: int) -> np.ndarray:
    """`ts` with its intervals split equally, until none is over 1/`least` of the whole."""
    parts = np.ceil(np.diff(ts) / (ts[-1] - ts[0]) * least * (1 - 1e-9)).astype(int)
    pieces = map(partial(np.linspace, endpoint=False), ts[:-1], ts[1:], parts)
    return np.concatenate([*pieces, ts[-1:]]).astype(ts.dtype)


def _check_limits(rtol: Any, atol: Any, max_steps: Any) -> None:
    if is_traced((rtol, atol, max_steps)):
        return
    if not 0 < rtol < 1 or not (atol is None or 0 <= atol < np.inf):
        raise ModelError(f"Give 0 < rtol < 1 and atol >= 0, not rtol={rtol} and atol={atol}.")
    if not 1 <= max_steps <= 10**9:
        raise ModelError(f"Give max_steps between 1 and 1,000,000,000, not {max_steps}.")


def _failure(model: Model, ts: Any, params: Params, solution: Solution, implicit: bool) -> str:
    states = np.asarray(solution.states)
    last = min(int(np.isfinite(states).all(axis=1).sum()), len(ts) - 1) - 1
    where = f"The solve of {model.name!r} failed between t = {ts[last]:g} and {ts[last + 1]:g}"
    if int(solution.status) == Status.STEP_LIMIT:
        remedy = "" if implicit else " If the model is stiff, pass solver='implicit'."
        return (
            f"{where}: it ran out of steps.{remedy} Otherwise raise max_steps, or look for a rate "
            "that switches back and forth as a compartment crosses a threshold."
        )
    rates = model._system.rates(ts[last], states[last], params)
    if broken := [name for name, rate in rates.items() if not np.isfinite(rate).all()]:
        return (
            f"{where}: the rate of flow {broken[0]!r} is not finite. Look for a division by an "
            "empty population, or a root or logarithm of a negative number, and check `initial`."
        )
    return (
        f"{where}: the solution stopped being finite. Look for unbounded growth, a negative rate, "
        "or a root or logarithm of a compartment that reaches zero."
    )


def _negative_values(model: Model, ts: Any, solution: Solution, rtol: float) -> str | None:
    states = np.asarray(solution.states)
    noise = 100 * max(rtol, float(np.finfo(states.dtype).eps)) * np.abs(states).max()
    if states.min() < -noise:
        time, entry = np.argwhere(states < -noise)[0]
        return (
            f"{model._system.layout.labels[entry]} is negative at t = {ts[time]:g}. Check the "
            "signs of the parameters, and that every flow out of a compartment stops when it is "
            "empty."
        )
    for name, counts in solution.incidence.items():
        if not model._system.net_flows and np.max(counts) <= 0 and np.min(counts) < -noise:
            return f"Flow {name!r} runs backwards throughout. Check the signs of its parameters."
    return None
