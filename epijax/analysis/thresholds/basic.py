"""`ej.r0`: the basic reproduction number."""

import jax

from epijax.analysis.problem import Instant, pose
from epijax.analysis.thresholds.diagnosis import vouch_for
from epijax.analysis.thresholds.hosts import host_invasion
from epijax.core.model import Model
from epijax.core.types import Overrides


def r0(
    model: Model, *, params: Overrides = None, initial: Overrides = None, at: Instant = None
) -> jax.Array:
    """The basic reproduction number: the spectral radius of F V^-1 at the disease-free state.

    That state is solved for. The initially infected return to the susceptible compartments that
    they came from, and the population then settles without infection; so a closed population keeps
    its totals, and any initial immunity that nothing drains. For a periodic model this is Wang and
    Zhao's R0. Other rates that vary in time must be frozen, at the time `at`.

    In a growing population it is the threshold of the share infected, and where the hosts cycle it
    is the periodic R0 along their cycle. A warning says so; inside a transformation both are NaN.

    This function is pure: `jit`, `vmap`, `grad`, `jacfwd` and `hessian` all apply. Where the values
    leave no R0 it raises `AnalysisError`, and inside a transformation gives NaN.
    """
    problem = pose(model, params, initial, at)
    found = host_invasion(problem)
    vouch_for(problem, found)
    return found.r0
