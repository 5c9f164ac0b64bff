"""A periodic model averaged over its period, with every window and pulse in the average."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.continuation.forcing import Forcing
from epijax.analysis.equilibria.reduction import Reduction, reduce
from epijax.analysis.problem import Problem
from epijax.analysis.structure import Structure
from epijax.core.system import System
from epijax.core.types import Params, State, Time

SAMPLES = 12
_TIMES, _WEIGHTS = "<times>", "<weights>"
_LEAST_ROWS = 64

Emphasis = Callable[[np.ndarray], np.ndarray]
"""Positive factors for the rates and each pulse, from an array of phases with a column for each."""


@dataclass(frozen=True, eq=False)
class _Averaged(System):
    """Its field is a weighted sum over times, which the parameters carry. It has no time."""

    def vector_field(self, t: Time, x: State, params: Params) -> jax.Array:
        times, weights = jnp.asarray(params[_TIMES]), jnp.asarray(params[_WEIGHTS])

        def add(index: jax.Array, total: jax.Array) -> jax.Array:
            rates = [System.vector_field(self, times[index], x, params)]
            if self.pulse_routes:
                rates += Structure(self, {}).pulse_rates(times[index], x, params)
            return total + weights[index] @ jnp.stack(rates)

        return jax.lax.fori_loop(0, jnp.count_nonzero(weights[:, 0]), add, jnp.zeros_like(x))


@functools.lru_cache(maxsize=16)
def _averaged(structure: Structure) -> Structure:
    parts = {field.name: getattr(structure.system, field.name) for field in fields(System)}
    return Structure(_Averaged(**parts), structure.sources)


def averaged(forcing: Forcing, place: float, emphasis: Emphasis = np.ones_like) -> Problem:
    """The problem with constant rates, in which a pulse is a flow that moves as many."""
    place, table = forcing.within(place)
    problem, (times, shares) = forcing.problem_at(place), table.samples(SAMPLES)
    phases = np.tile(times[:, None] / table.period, 1 + table.due.shape[1])
    weights = shares[:, None] * emphasis(phases)
    # Few lengths, so few compilations.
    spare = max(_LEAST_ROWS, 2 ** (len(times) - 1).bit_length()) - len(times)
    own = {_TIMES: np.pad(times, (0, spare)), _WEIGHTS: np.pad(weights, ((0, spare), (0, 0)))}
    return replace(problem.with_params(own), structure=_averaged(problem.structure), period=None)


def reduce_over_period(forcing: Forcing, places: list[float]) -> Reduction:
    """The counters and totals that hold at every time, through every pulse, at all the places.

    Random weights keep what cancels over a period, such as seasonal births and deaths, from
    passing for a total.
    """
    generator = np.random.default_rng(0)
    first, *others = (
        averaged(forcing, place, lambda phases: generator.uniform(0.5, 1.5, phases.shape))
        for place in [*places, places[0]]
    )
    return reduce(first, also=[other.params for other in others])
