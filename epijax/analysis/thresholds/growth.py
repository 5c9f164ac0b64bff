"""`ej.growth_rate`: how fast a small outbreak grows."""

import jax
import jax.numpy as jnp

from epijax.analysis.problem import Instant, Problem, pose
from epijax.analysis.thresholds.diagnosis import reason
from epijax.analysis.thresholds.failures import Failure, unless_failed
from epijax.analysis.thresholds.hosts import definition, host_invasion
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.linearization import Matrices, fastest_exit
from epijax.analysis.thresholds.perron import perron_root
from epijax.analysis.thresholds.second_route import disagreements_in_a_loop
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.arrays import is_traced
from epijax.support.compiling import quick_jit
from epijax.support.errors import AnalysisError, warn


def growth_rate(
    model: Model, *, params: Overrides = None, initial: Overrides = None, at: Instant = None
) -> jax.Array:
    """The exponential rate of early growth, or decay, near the disease-free state of `ej.r0`.

    It is the leading eigenvalue of F - V or, for a periodic model, the leading Floquet exponent.
    Its sign is that of R0 - 1, so in a growing population it is the rate of the share infected.
    This function is pure, and fails as `ej.r0` does.
    """
    problem = pose(model, params, initial, at)
    found = host_invasion(problem)
    value, failure = early_growth(problem, found)
    if not is_traced(failure) and int(failure):
        raise AnalysisError(reason(problem, found, "growth rate"))
    if not is_traced(failure) and not int(found.failure):
        warn(*filter(None, [definition(found)]))
        warn(*disagreements_in_a_loop(found.restated or problem, found))
    return value


def early_growth(problem: Problem, found: Invasion) -> tuple[jax.Array, jax.Array]:
    if found.floquet is None:
        return _leading_eigenvalue(found.matrices, found.failure)
    season, growth = found.floquet.season, found.floquet.log_growth
    if is_traced(season):
        from epijax.analysis.thresholds.monodromy import one_period

        u = problem.structure.split(found.free.state)[0]
        growth = one_period(problem.structure, season, u, 0.0).log_growth()
    return _per_time(growth, season.period, found.failure)


@quick_jit(0)
def _leading_eigenvalue(matrices: Matrices, failure: jax.Array) -> tuple[jax.Array, jax.Array]:
    F, V = matrices
    shift = 2 * fastest_exit(V)
    return _per_time(perron_root(F - V + shift * jnp.eye(len(V))) - shift, 1.0, failure)


@quick_jit(0)
def _per_time(
    growth: jax.Array, period: jax.Array | float, failure: jax.Array
) -> tuple[jax.Array, jax.Array]:
    # An infection that never ends has no R0, but it does have a growth rate.
    failure = jnp.where(failure == Failure.ENDLESS_INFECTION, Failure.NONE, failure)
    return unless_failed(growth / period, failure), failure
