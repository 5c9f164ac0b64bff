"""The joint density of a study's unknowns and data."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from epijax.core.model import system_of
from epijax.core.types import Compartments, Params
from epijax.inference.studies.inputs import Inputs
from epijax.inference.studies.quantities import Unknown, Values
from epijax.inference.studies.streams import Rows, Stream
from epijax.solvers.integrate import Status
from epijax.solvers.solve import Solution, solve
from epijax.support.types import Array, Scalar


class Data(NamedTuple):
    """Every number of a study that may change without recompiling."""

    grid: np.ndarray
    params: Params
    initial: Compartments
    rows: tuple[Rows, ...]
    rtol: float
    max_steps: int


class Weights(NamedTuple):
    """Which terms an objective holds. Arguments, so that every method shares one compilation."""

    likelihood: float
    prior: float
    jacobian: float


POSTERIOR, MAP = Weights(1.0, 1.0, 1.0), Weights(1.0, 1.0, 0.0)
LIKELIHOOD = Weights(1.0, 0.0, 0.0)


@dataclass(frozen=True)
class Joint:
    """The structure of a study. Equal structures share compiled code.

    Optimisers and samplers move a flat vector `z`, on which there are no constraints.
    """

    unknowns: tuple[Unknown, ...]
    inputs: Inputs
    streams: tuple[Stream, ...]

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each unknown sits in `z`."""
        ends = np.cumsum([0, *(math.prod(unknown.free_shape) for unknown in self.unknowns)])
        return {u.name: slice(int(ends[i]), int(ends[i + 1])) for i, u in enumerate(self.unknowns)}

    @property
    def size(self) -> int:
        return self.slices[self.unknowns[-1].name].stop

    def constrain(self, z: Array) -> tuple[Values, jax.Array]:
        """The unknowns, and the logarithm of the Jacobian of the map to them."""
        values, log_jacobian = {}, jnp.zeros(())
        for unknown in self.unknowns:
            free = z[self.slices[unknown.name]].reshape(unknown.free_shape)
            value = values[unknown.name] = unknown.transform(free)
            log_jacobian += jnp.sum(unknown.transform.log_abs_det_jacobian(free, value))
        return values, log_jacobian

    def model_inputs(self, values: Values, data: Data) -> tuple[Params, Compartments]:
        return self.inputs.of(values, data.params, data.initial)

    def solve(self, values: Values, data: Data) -> Solution:
        counted = (name for s in self.streams if s.is_incidence for name, _ in s.selected)
        return solve(
            system_of(self.inputs.model),
            data.grid,
            *self.model_inputs(values, data),
            flows=tuple(dict.fromkeys(counted)),
            implicit=self.inputs.model.stiff,
            rtol=data.rtol,
            max_steps=data.max_steps,
        )

    def expected(self, values: Values, data: Data) -> tuple[list[jax.Array], jax.Array]:
        """Each stream's expected values, and whether the solve succeeded."""
        solution = self.solve(values, data)
        means = [
            stream.expected(system_of(self.inputs.model).layout, solution, values, rows)
            for stream, rows in zip(self.streams, data.rows, strict=True)
        ]
        return means, solution.status == Status.OK

    def pointwise(self, values: Values, data: Data) -> tuple[list[jax.Array], jax.Array]:
        """Each row's log likelihood, zero where missing, and whether the solve succeeded."""
        means, is_solved = self.expected(values, data)
        terms = []
        for stream, mean, rows in zip(self.streams, means, data.rows, strict=True):
            term = stream.distribution(mean, values, rows).log_prob(rows.values)
            terms.append(jnp.where(rows.is_seen, term, 0.0))
        return terms, is_solved

    def log_likelihood(self, values: Values, data: Data) -> tuple[jax.Array, jax.Array]:
        terms, is_solved = self.pointwise(values, data)
        return jnp.where(is_solved, sum(jnp.sum(term) for term in terms), -jnp.inf), is_solved

    def log_prior(self, values: Values) -> jax.Array:
        return jnp.asarray(
            sum(jnp.sum(u.distribution.log_prob(values[u.name])) for u in self.unknowns)
        )

    def numpyro_model(self, data: Data) -> None:
        values = {u.name: numpyro.sample(u.name, u.distribution.to_event()) for u in self.unknowns}
        means, is_solved = self.expected(values, data)
        numpyro.factor("solved", jnp.where(is_solved, 0.0, -jnp.inf))
        for stream, mean, rows in zip(self.streams, means, data.rows, strict=True):
            mean = numpyro.deterministic(f"expected_{stream.name}", mean)
            distribution = stream.distribution(jnp.where(is_solved, mean, 1.0), values, rows)
            numpyro.sample(
                f"observed_{stream.name}", distribution.mask(rows.is_seen), obs=rows.values
            )


@partial(jax.jit, static_argnums=0)
def objective(joint: Joint, data: Data, weights: Weights, z: Array) -> tuple[jax.Array, ...]:
    """Minus the weighted log density, its gradient, and whether the solve succeeded.

    Where the value or gradient is not finite, they are infinity and zero.
    """

    def terms(z: Array) -> tuple[tuple[Scalar, ...], jax.Array]:
        values, log_jacobian = joint.constrain(z)
        log_likelihood, is_solved = joint.log_likelihood(values, data)
        return (log_likelihood, joint.log_prior(values), log_jacobian), is_solved

    parts, pull_back, is_solved = jax.vjp(terms, z, has_aux=True)
    (gradient,) = pull_back(tuple(-jnp.asarray(weight, z.dtype) for weight in weights))
    value = -sum(jnp.where(w == 0, 0.0, w * part) for w, part in zip(weights, parts, strict=True))
    is_finite = jnp.isfinite(value) & jnp.all(jnp.isfinite(gradient))
    return jnp.where(is_finite, value, jnp.inf), jnp.where(is_finite, gradient, 0.0), is_solved
