"""Derivatives of R0 in the parameters, and the check that they exist."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from epijax.analysis.problem import Problem, followed, numeric
from epijax.analysis.structure import Structure
from epijax.analysis.thresholds.hosts import host_invasion
from epijax.analysis.thresholds.invasion import Invasion, steady_invasion
from epijax.analysis.thresholds.reproduction import invasion
from epijax.core.types import Params, State, Time
from epijax.support.arrays import is_traced
from epijax.support.compiling import quick_jit
from epijax.support.types import Array


def r0_derivatives(problem: Problem, found: Invasion, order: int = 1) -> Any:
    """The gradient, or the Hessian, of the R0 that was found. Pure."""
    posed = found.restated or problem
    known = None if posed.period is None else found._replace(restated=None)
    known = known if is_traced(known) else jax.device_get(known)
    moving = numeric(problem.params)
    fixed = {name: value for name, value in posed.params.items() if name not in moving}
    # The start of a restated problem is a state that was solved for, and follows nothing.
    held = problem.given if posed is problem else frozenset(posed.layout.compartments)
    given = held.union(moving)
    return _derivatives(posed.structure, order, given, posed.time, posed.x0, fixed, moving, known)


def invasion_with_gradient_ready(problem: Problem) -> Invasion:
    """`invasion`, while the slow gradient of a periodic R0 compiles on another core."""
    if problem.period is None:
        return invasion(problem)
    shapes = jax.eval_shape(lambda params: invasion(problem.with_params(params)), problem.params)
    stand_in = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), shapes)
    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(invasion, problem)
        r0_derivatives(problem, stand_in)
        return found.result()


@quick_jit(3)
def _derivatives(
    structure: Structure,
    order: int,
    given: frozenset[str],
    time: Time,
    x0: State,
    params: Params,
    values: Params,
    found: Invasion | None,
) -> Any:
    def r0(moving: Params) -> jax.Array:
        now, start = followed(structure.system, params | moving, x0, given)
        if found is None:
            return steady_invasion(structure, time, start, now).r0
        from epijax.analysis.thresholds.periodic import with_derivatives

        return with_derivatives(structure, start, now, found).r0

    return (jax.grad if order == 1 else jax.hessian)(r0)(values)


def without_derivative(problem: Problem, found: Invasion, gradient: Params) -> list[str]:
    """The parameters in which small steps to either side contradict the gradient.

    That happens where strains tie, and where a change unbalances births and deaths. One step
    in all of them at once clears most models.
    """
    generator, values = np.random.default_rng(0), numeric(problem.params)
    r0 = float(found.r0)
    step, tolerance = (1e-6, 1e-3) if found.floquet is None else (1e-4, 1e-2)
    moves = {
        name: step * value * generator.uniform(0.5, 1.0, value.shape)
        for name, value in values.items()
        if np.any(value)
    }

    def agrees(steps: dict[str, Array], sides: Callable[[np.ndarray], bool]) -> bool:
        """`sides` is `all` or `any`: on how many R0 must exist. A share of 1 can only fall."""
        terms = [np.sum(np.asarray(gradient[name]) * move) / r0 for name, move in steps.items()]
        errors = []
        for sign in (1, -1):
            changes = {k: np.asarray(values[k] + sign * move) for k, move in steps.items()}
            there = problem.posed_at(values | changes)
            moved = float((host_invasion(there, found) if found.restated else invasion(there)).r0)
            errors.append(abs(moved / r0 - 1 - sign * sum(terms)))
        allowed = tolerance * step + 0.01 * max(np.abs(terms), default=0.0) ** 1.1
        return sides(np.isfinite(errors)) and not any(error > allowed for error in errors)

    if agrees(moves, all):
        return []
    return [name for name, move in moves.items() if not agrees({name: move}, any)]
