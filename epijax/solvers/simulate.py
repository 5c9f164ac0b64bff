"""`ej.simulate`: check the call, solve, and explain a failure."""

from dataclasses import replace
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from epijax.core.calls import value_at
from epijax.core.layout import Layout
from epijax.core.model import Model, system_of
from epijax.core.pulses import BAD_PULSE, Pulses, is_valid, resolve_pulses
from epijax.core.system import System
from epijax.core.types import Overrides, Params
from epijax.solvers.branches import with_branch_warnings
from epijax.solvers.integrate import Status
from epijax.solvers.solve import MAX_STEPS, RTOL, Inputs, Solution, solve
from epijax.solvers.times import output_times
from epijax.solvers.trajectory import Trajectory
from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import ModelError, SolveError, unknown_name, warn
from epijax.support.types import Array

# The implicit solver factorises a dense Jacobian.
MAX_IMPLICIT_SIZE = 5_000
_SOLVERS = ("auto", "explicit", "implicit")


def simulate(
    model: Model,
    ts: ArrayLike,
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
    system = system_of(model)
    inputs = checked_inputs(system, ts, params, initial, pulses, rtol, atol, max_steps)
    implicit = is_implicit(system, solver)
    attempt = partial(solve, system, flows=tuple(system.routes), **inputs._asdict())
    solution = attempt(implicit=implicit)
    if not is_traced(solution):
        may_switch = solver == "auto" and system.layout.size <= MAX_IMPLICIT_SIZE
        if may_switch and not implicit and int(solution.status) == Status.STEP_LIMIT:
            implicit = True
            solution = attempt(implicit=implicit)
        if int(solution.status) != Status.OK:
            raise SolveError(_failure(system, inputs.ts, inputs.params, solution, implicit))
    else:
        states = with_branch_warnings(system, inputs.ts[0], inputs.params, solution.states)
        solution = solution._replace(states=states)
    run = trajectory_of(model, system.layout, inputs.ts, solution)
    if system.rules and system.rules.derived:
        run = replace(run, _derived=_derived(system, inputs.ts, solution.states, inputs.params))
    warn(*run.warnings)
    return run


@partial(jax.jit, static_argnums=0)
def _derived(system: System, ts: Array, states: Array, params: Params) -> dict[str, Array]:
    def at(t: Array, x: Array) -> dict[str, Array]:
        now = {name: value_at(value, t) for name, value in params.items()}
        return system.rules.derive(t, {**now, **system.layout.unpack(x)}) if system.rules else {}

    return jax.vmap(at)(ts, states)


def trajectory_of(model: Model, layout: Layout, ts: Array, solution: Solution) -> Trajectory:
    states = layout.unpack(solution.states)
    return Trajectory(model, jnp.asarray(ts), states, solution.incidence, solution.status)


def checked_inputs(
    system: System,
    ts: ArrayLike,
    params: Overrides,
    initial: Overrides,
    pulses: Pulses,
    rtol: float,
    atol: float | None,
    max_steps: int,
) -> Inputs:
    layout = system.layout
    ts = output_times(ts, layout.size + len(system.routes) * layout.block)
    values, start = system.resolve(params, initial)
    _check_limits(rtol, atol, max_steps)
    warn(*system.switch_warnings(values))
    is_unlabelled = atol is None and system.rules is not None and not layout.infected
    floor = _finest_rounding(layout.pack(start)) if is_unlabelled else atol
    return Inputs(ts, values, start, rtol, floor, max_steps, resolve_pulses(layout, pulses, ts))


def _finest_rounding(x0: Array) -> jax.Array:
    """A file's species need not share a unit, and any of them may be the few who are infected."""
    least = jnp.min(jnp.where(x0 > 0, jax.lax.stop_gradient(x0), 1.0), initial=1.0)
    return jnp.finfo(least.dtype).eps * least


def is_implicit(system: System, solver: str) -> bool:
    if solver not in _SOLVERS:
        raise ModelError(unknown_name("solver", solver, _SOLVERS))
    implicit = solver == "implicit" or (solver == "auto" and system.stiff)
    if implicit and (size := system.layout.size) > MAX_IMPLICIT_SIZE:
        raise ModelError(
            f"The implicit solver takes up to {MAX_IMPLICIT_SIZE:,} states, and this model has "
            f"{size:,}. Use solver='explicit' with a larger max_steps."
        )
    return implicit


def _check_limits(rtol: float, atol: float | None, max_steps: int) -> None:
    if is_traced((rtol, atol, max_steps)):
        return
    is_relative = 0 < as_floats(rtol, "`rtol`") < 1
    if not is_relative or not (atol is None or as_floats(atol, "`atol`") >= 0):
        raise ModelError(f"Give 0 < rtol < 1 and atol >= 0, not rtol={rtol} and atol={atol}.")
    if not 1 <= as_floats(max_steps, "`max_steps`") <= 10**9:
        raise ModelError(f"Give max_steps between 1 and 1,000,000,000, not {max_steps}.")


def _failure(system: System, ts: Array, params: Params, solution: Solution, implicit: bool) -> str:
    states = np.asarray(solution.states)
    last = min(int(np.isfinite(states).all(axis=1).sum()), len(ts) - 1) - 1
    where = f"The solve of {system.name!r} failed between t = {ts[last]:g} and {ts[last + 1]:g}"
    if int(solution.status) == Status.STEP_LIMIT:
        remedy = "" if implicit else " If the model is stiff, pass solver='implicit'."
        return (
            f"{where}: it ran out of steps.{remedy} Otherwise raise max_steps, or look for a rate "
            "that switches back and forth as a compartment crosses a threshold."
        )
    if not all(map(is_valid, system.pulses(ts[last], states[last], params))):
        return f"{where}: {BAD_PULSE}"
    rates = system.rates(ts[last], states[last], params)
    if broken := [name for name, rate in rates.items() if not np.isfinite(rate).all()]:
        return (
            f"{where}: the rate of flow {broken[0]!r} is not finite. Look for a division by an "
            "empty population, or a root or logarithm of a negative number, and check `initial`."
        )
    return (
        f"{where}: the solution stopped being finite. Look for unbounded growth, a negative rate, "
        "or a root or logarithm of a compartment that reaches zero."
    )
