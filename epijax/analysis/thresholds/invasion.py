"""R0 and all that it is made from, for rates that are constant in time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.analysis.problem import Problem
from epijax.analysis.structure import Structure
from epijax.analysis.thresholds.disease_free import DiseaseFree, disease_free
from epijax.analysis.thresholds.failures import Failure, first_failure, unless_failed
from epijax.analysis.thresholds.linearization import (
    Matrices,
    draining_counters,
    infected_rates,
    linearize,
    onset_of,
    reproduction_number,
)
from epijax.core.types import Params, State, Time
from epijax.support.compiling import quick_jit


class Invasion(NamedTuple):
    r0: jax.Array
    """NaN after a failure."""
    failure: jax.Array
    free: DiseaseFree
    """Its own `failure` says whether there is a disease-free state."""
    matrices: Matrices
    """For a periodic model, their averages over a period."""
    has_jump: jax.Array
    """Whether a rate leaps as infection appears, which the matrices cannot show."""
    floquet: Any = None
    restated: Problem | None = None
    """The problem of which this is the plain R0, if that is not the one that was posed."""


@quick_jit(1)
def steady_invasion(structure: Structure, time: Time, x0: State, params: Params) -> Invasion:
    free = disease_free(structure, jnp.reshape(time, 1), x0, params)
    rates = infected_rates(structure, time, structure.split(free.state)[0], params)
    point, has_arrivals, has_jump = onset_of(rates, len(structure.infected))
    is_read = structure.split(free.probe.is_read)[1]
    matrices = draining_counters(linearize(rates, point), is_read)
    value, failure = reproduction_number(structure, matrices)
    free = free._replace(failure=jnp.where(has_arrivals, Failure.ARRIVALS, free.failure))
    failure = first_failure(
        (free.probe.has_arrivals & ~has_arrivals, Failure.HIDDEN_CARRIERS),
        (free.failure > 0, free.failure),
        (True, failure),
    )
    return Invasion(unless_failed(value, failure), failure, free, matrices, has_jump)
