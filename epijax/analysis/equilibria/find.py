"""`ej.equilibria`: every steady state that can be found, with its stability."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from epijax.analysis.equilibria.evaluation import evaluate
from epijax.analysis.equilibria.nonsmooth import nonsmooth
from epijax.analysis.equilibria.reduction import Reduction, reduce
from epijax.analysis.equilibria.result import Equilibria, Equilibrium
from epijax.analysis.equilibria.search import Root, default_starts, search
from epijax.analysis.equilibria.stability import (
    NOT_DIFFERENTIABLE,
    UNCONFIRMED,
    Stability,
    classify,
    without_eigenvalues,
)
from epijax.analysis.equilibria.verification import runs_agree
from epijax.analysis.problem import Instant, Problem, pose, require_concrete
from epijax.analysis.thresholds.failures import Failure
from epijax.analysis.thresholds.invasion import Invasion, steady_invasion
from epijax.core.model import Model
from epijax.core.types import Overrides, Params
from epijax.support.checks import checked_count, checked_seed
from epijax.support.errors import AnalysisError

_MOST_STARTS = 100_000


def equilibria(
    model: Model,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
    starts: int | None = None,
    seed: int = 0,
) -> Equilibria:
    """A list of the non-negative equilibria, stable or not, that keep the totals of `initial`.

    Disease-free states come first, then endemic ones by rising prevalence. A continuum appears
    once. The search is Newton's method from `starts` random states, and is not a proof that no
    other equilibrium exists. Rates that vary in time must be frozen, at the time `at`.
    """
    problem = pose(model, params, initial, at)
    if problem.period is not None:
        raise AnalysisError(
            f"Model {model.name!r} is periodic, so it has periodic orbits in place of equilibria. "
            "ej.next_generation gives the disease-free one; or pass `at=` to freeze the rates."
        )
    return find_equilibria(problem, starts, checked_seed(seed, AnalysisError))


def find_equilibria(problem: Problem, starts: int | None = None, seed: int = 0) -> Equilibria:
    require_concrete(problem, "Equilibria")
    if jnp.result_type(float) != np.float64:
        raise AnalysisError("The search for equilibria needs float64. Unset JAX_ENABLE_X64.")
    starts = default_starts(len(problem.x0)) if starts is None else starts
    starts = checked_count(starts, "starts", 1, _MOST_STARTS, AnalysisError)
    reduction, known = reduction_at(problem)
    roots = search(problem, reduction, known, starts, seed)
    found = [_describe(problem, reduction, root, known) for root in roots]
    is_infected = problem.layout.is_infected
    found.sort(key=lambda one: (one._root.x[is_infected].sum(), not one._root.x.any()))
    return Equilibria(found, problem, reduction, starts)


def reduction_at(
    problem: Problem, also: Sequence[Params] = ()
) -> tuple[Reduction, np.ndarray | None]:
    """The reduction at the population's own scale, and the disease-free state if there is one."""
    reduction, structure = reduce(problem, also=also), problem.structure
    if not len(structure.targets):
        return reduction, None
    found = steady_invasion(structure, problem.time, problem.x0, problem.params)
    if int(found.free.failure) != Failure.NONE:
        return reduction, None
    known = disease_free_state(problem, found)
    size = float(np.nansum(known[reduction.units == 1]))
    if size and not 0.5 < size / reduction.size < 2:
        reduction = reduce(problem, size=size, also=also)
    return reduction, known


def disease_free_state(problem: Problem, found: Invasion) -> np.ndarray:
    """The state with its counters brought up to date: NaN for one that never stops."""
    state, start = np.array(found.free.state), np.asarray(found.free.start)
    is_counter = ~np.asarray(found.free.probe.is_read)
    is_moving = ~is_counter & ~problem.layout.is_infected
    if not is_counter.any():
        return state
    (field,), (jacobian,) = evaluate(problem, state[None])
    noise = 1e-12 * float(found.free.probe.rate) * state.sum()
    # For linear rates, this is the time integral of the state's distance from its limit.
    inner = jacobian[np.ix_(is_moving, is_moving)]
    exposure = np.linalg.lstsq(np.nan_to_num(inner), (state - start)[is_moving], rcond=1e-12)[0]
    gained = jacobian[np.ix_(is_counter, is_moving)] @ exposure
    is_growing = np.abs(field[is_counter]) > noise
    gained[np.abs(gained) < 1e-12 * state.sum()] = 0.0
    state[is_counter] = np.where(is_growing, np.nan, state[is_counter] + gained)
    return state


def _describe(
    problem: Problem, reduction: Reduction, root: Root, known: np.ndarray | None
) -> Equilibrium:
    x = reduction.with_counters(root.x)
    is_read = ~reduction.coordinates.is_counter
    if known is not None and np.array_equal(known[is_read], root.x[is_read]):
        x = known
    return Equilibrium(problem, reduction, root, x, _stability(problem, reduction, root))


def _stability(problem: Problem, reduction: Reduction, root: Root) -> Stability:
    """From the eigenvalues, if there is a Jacobian and runs from nearby bear it out."""
    size, units = len(root.jacobian), reduction.units
    if rough := nonsmooth(problem, reduction, root.x):
        return without_eigenvalues(size, rough.verdict, NOT_DIFFERENTIABLE)
    is_singular = root.is_double or len(root.directions) > 0
    x, jacobian = root.times(1 / units, reduction)[:2]
    found = classify(jacobian, reduction.rate, is_singular=is_singular)
    if found.verdict == "undecided" or runs_agree(*reduction.in_units(problem), x, jacobian):
        return found
    return without_eigenvalues(size, "undecided", UNCONFIRMED)
