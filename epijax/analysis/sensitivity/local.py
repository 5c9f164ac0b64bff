"""`ej.elasticities` and `ej.sensitivities`: how results move with the parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.equilibria.evaluation import just_inside
from epijax.analysis.equilibria.reduction import Coordinates
from epijax.analysis.equilibria.result import Equilibrium
from epijax.analysis.problem import Instant, Problem, numeric, pose, require_concrete
from epijax.analysis.sensitivity.gradient import r0_derivatives, without_derivative
from epijax.analysis.sensitivity.local_result import Elasticities, Sensitivities
from epijax.analysis.thresholds.diagnosis import vouch_for
from epijax.analysis.thresholds.hosts import host_invasion
from epijax.analysis.thresholds.invasion import Invasion
from epijax.core.model import Model, system_of
from epijax.core.types import Compartments, Overrides, Param, Params, Time
from epijax.support.arrays import is_traced
from epijax.support.errors import AnalysisError, ModelError, warn
from epijax.support.types import Array

MAX_DERIVATIVES = 20_000_000


def elasticities(
    model: Model, *, params: Overrides = None, initial: Overrides = None, at: Instant = None
) -> Elasticities:
    """A dict from each parameter p to (p / R0) dR0/dp, in the shape of p. Periodic R0 too.

    This function is pure. Outside a transformation it also checks each derivative against small
    steps to both sides; one that does not exist, as where two strains tie, is NaN, with a warning.
    """
    problem = pose(model, params, initial, at)
    found = host_invasion(problem)
    vouch_for(problem, found)
    if is_traced(found.r0):
        gradient, values = r0_derivatives(problem, found), numeric(problem.params)
        return Elasticities(
            (name, jnp.where(value == 0, 0 * found.r0, value * gradient[name] / found.r0))
            for name, value in values.items()
        )
    if float(found.r0) == 0:
        raise AnalysisError("R0 is zero, so it has no elasticities. Use ej.sensitivities.")
    result = of_r0(problem, found)
    warn(*result.warnings)
    return result.elasticities


def sensitivities(
    model: Model,
    of: Any = "r0",
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
    order: int = 1,
) -> Sensitivities:
    """Derivatives and elasticities in every parameter; with `order=2`, second derivatives too.

    `of` is `"r0"`; or one of `ej.equilibria`, which brings its own values and keeps its conserved
    totals; or the times of a trajectory.
    """
    if order not in (1, 2):
        raise ModelError(f"`order` must be 1 or 2, not {order!r}.")
    if isinstance(of, Equilibrium):
        if of._problem.model is not model or any(v is not None for v in (params, initial, at)):
            raise ModelError(
                "An equilibrium brings its own model and values. Pass the same model, and give "
                "`params`, `initial` and `at` to ej.equilibria."
            )
        result = _of_equilibrium(of, order)
    elif isinstance(of, str) and of == "r0":
        problem = pose(model, params, initial, at)
        require_concrete(problem, "Sensitivities")
        found = host_invasion(problem)
        vouch_for(problem, found)
        result = of_r0(problem, found, order)
    elif at is None and np.ndim(of) == 1 and np.asarray(of).dtype.kind in "iuf":
        result = _of_trajectory(model, of, params, initial, order)
    else:
        raise ModelError("`of` must be 'r0', one equilibrium, or an array of times without `at`.")
    warn(*result.warnings)
    return result


def of_r0(problem: Problem, found: Invasion, order: int = 1) -> Sensitivities:
    values, r0 = numeric(problem.params), float(found.r0)
    _check_size(values, 1, order)
    first = r0_derivatives(problem, found)
    second = r0_derivatives(problem, found, 2) if order == 2 else None
    missing = without_derivative(problem, found, first) if r0 else []
    cause = (
        "strains or strata tie for the largest R0, a change unbalances births and deaths, or a "
        "switch meets another"
    )
    return Sensitivities("R0", values, r0, first, second, missing, cause)


def _of_equilibrium(equilibrium: Equilibrium, order: int) -> Sensitivities:
    problem, reduction, root = equilibrium._problem, equilibrium._reduction, equilibrium._root
    if not np.all(np.abs(equilibrium.eigenvalues) > 0):
        raise AnalysisError(
            "This equilibrium has no derivatives: its Jacobian is singular, as on a continuum or "
            "at a bifurcation. Differentiate a trajectory instead."
        )
    values = numeric(problem.params)
    _check_size(values, len(root.x), order)
    x = just_inside(problem.system, root.x)
    generic = root.x + reduction.size * np.random.default_rng(0).uniform(0.1, 1, len(x)) / len(x)
    matrices = reduction.weights, reduction.basis, np.linalg.inv(root.jacobian)
    first, second, leaks = _implicit(
        reduction.coordinates, order, problem.time, x, generic, values, matrices
    )
    noise = 1e-9 * reduction.rate * reduction.size
    missing = [
        name
        for name, value in values.items()
        if np.any(np.abs(leaks[name]) * (np.max(np.abs(value)) or 1.0) > noise)
        or (len(reduction.weights) and problem.system.moved_by([name], problem.given))
    ]
    cause = "a change alters which totals are conserved"
    title = f"the {equilibrium._label} equilibrium"
    return Sensitivities(title, values, equilibrium.state, first, second, missing, cause)


@partial(jax.jit, static_argnums=(0, 1))
def _implicit(
    coordinates: Coordinates,
    order: int,
    time: Time,
    x: jax.Array,
    generic: jax.Array,
    params: Params,
    matrices: tuple[jax.Array, jax.Array, jax.Array],
) -> Any:
    system, free = coordinates.system, np.array(coordinates.free, int)
    weights, basis, inverse = matrices

    def state(moving: Params) -> Compartments:
        # Each step of Newton's method from the root makes one more order of derivatives exact.
        whole = x
        for _ in range(order):
            whole = whole - basis @ (inverse @ system.vector_field(time, whole, moving)[free])
        return system.layout.unpack(whole * np.where(coordinates.is_counter, np.nan, 1.0))

    leaks = jax.jacfwd(lambda moving: weights @ system.vector_field(time, generic, moving))(params)
    return (*_forward(state, params, order), leaks)


def _of_trajectory(
    model: Model, ts: Any, params: Overrides, initial: Overrides, order: int
) -> Sensitivities:
    from epijax.solvers.simulate import simulate

    system = system_of(model)
    resolved, _ = system.resolve(params, initial)
    if is_traced((resolved, initial, ts)):
        raise AnalysisError("Inside a transformation, apply jax.jacfwd to ej.simulate instead.")
    _check_size(numeric(resolved), len(ts) * system.layout.size, order)

    def states(moving: Params) -> Compartments:
        run = simulate(model, ts, params=resolved | moving, initial=initial, rtol=1e-9)
        return {name: run[name] for name in model.compartments}

    value = states({})
    first, second = _forward(states, numeric(resolved), order)
    cause = "their equations could not be integrated; if the model is stiff, declare it so"
    return Sensitivities("the trajectory", numeric(resolved), value, first, second, [], cause, ts)


def _forward(
    function: Callable[[Params], Compartments], params: Mapping[str, Param], order: int
) -> tuple[Any, Any]:
    """First and second derivatives of a state, keyed by parameter and last by compartment."""
    names = list(params)
    slopes = jax.jacfwd(function)
    first = slopes(params)
    by_name = {name: {key: first[key][name] for key in first} for name in names}
    if order == 1:
        return by_name, None
    second = jax.jacfwd(slopes)(params)
    return by_name, {a: {b: {k: second[k][a][b] for k in second} for b in names} for a in names}


def _check_size(params: dict[str, Array], outputs: int, order: int) -> None:
    count = outputs * sum(value.size for value in params.values()) ** order
    if count > MAX_DERIVATIVES:
        raise AnalysisError(
            f"That is {count:,} derivatives, above the limit of {MAX_DERIVATIVES:,}. Apply "
            "jax.grad or jax.jacfwd to the parameters that you need."
        )
