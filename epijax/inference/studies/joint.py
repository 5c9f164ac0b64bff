"""The joint density of a study's unknowns and data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from epijax.core.model import system_of
from epijax.core.types import Compartments, Params
from epijax.inference.studies.diffusion import Diffusion
from epijax.inference.studies.dynamics import Dynamics
from epijax.inference.studies.hidden import Hidden
from epijax.inference.studies.hierarchy import hyperparameters
from epijax.inference.studies.inputs import Inputs, keyed
from epijax.inference.studies.quantities import Axes, Term, Unknown, Values, within
from epijax.inference.studies.rows import Rows
from epijax.inference.studies.streams import Stream
from epijax.solvers.integrate import Status
from epijax.solvers.solve import Solution, solve
from epijax.support.compiling import quick_jit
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
_IS_SCOPE = "<scope>"


@dataclass(frozen=True)
class Joint:
    """The structure of a study. Equal structures share compiled code.

    Optimisers and samplers move a flat vector `z`, on which there are no constraints.
    """

    unknowns: tuple[Unknown, ...]
    inputs: Inputs
    streams: tuple[Stream, ...]
    derived: tuple[tuple[str, Term], ...] = ()
    """The functions of the unknowns that the study asks to be reported."""
    dynamics: Dynamics | None = None
    """What makes the epidemic random. `solve` and `expected` leave it out."""

    @property
    def is_stochastic(self) -> bool:
        return self.dynamics is not None and self.dynamics.kind == "stochastic"

    @property
    def has_memory(self) -> bool:
        """Whether a row's law depends on the rows before it."""
        return self.dynamics is not None or any(s.correlation for s in self.streams)

    def hidden(self, data: Data) -> Hidden:
        assert self.dynamics is not None
        system = system_of(self.inputs.model)
        return Hidden.of(system, self.streams, self.dynamics, data.grid, data.rows)

    @cached_property
    def axes(self) -> dict[str, Axes]:
        """The labels along each unknown and each of `derived`."""
        return {u.name: u.axes for u in self.unknowns} | {k: t.axes for k, t in self.derived}

    @cached_property
    def in_means(self) -> set[str]:
        """The unknowns that shape the expected data, and not only their scatter."""
        means = tuple(replace(stream, noise=None, correlation=None) for stream in self.streams)
        return {unknown.name for unknown in within((self.inputs, means), Unknown)}

    @cached_property
    def spreads(self) -> list[str]:
        """The unknowns that say how far the groups of a hierarchy differ."""
        return sorted(hyperparameters((self.inputs, self.streams, self.dynamics)))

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

    def scope(self, values: Values, data: Data) -> Values:
        """The unknowns, with all else that an expression may read before the model is solved."""
        if _IS_SCOPE in values:
            return values
        params, initial = self.model_inputs(values, data)
        fixed = {**keyed("params", data.params), **keyed("initial", data.initial)}
        scope = {
            **values,
            **fixed,
            **keyed("scaled", params),
            **keyed("start", initial),
            _IS_SCOPE: True,
        }
        # A filter reads these at every time, and should not compute them there.
        delays = (s for s in self.streams if self.dynamics is not None)
        return scope | {f"delay.{s.name}": s.delay.of(scope) for s in delays if s.delay is not None}

    def solve(self, values: Values, data: Data) -> Solution:
        counted = (name for s in self.streams if s.is_incidence for name, _ in s.selected)
        inputs, scope, ts = self.inputs, self.scope(values, data), jnp.asarray(data.grid)
        if inputs.onset is not None:
            onset = inputs.onset.of(scope)
            ts = jnp.append(onset, jnp.where(ts > onset, ts, onset))
        names = system_of(inputs.model).param_names, inputs.model.compartments
        solution = solve(
            system_of(inputs.model),
            ts,
            {name: scope[f"scaled.{name}"] for name in names[0]},
            {name: scope[f"start.{name}"] for name in names[1]},
            flows=tuple(dict.fromkeys(counted)),
            pulses=tuple(event.of(scope) for event in inputs.pulses),
            implicit=inputs.model.stiff,
            rtol=data.rtol,
            max_steps=data.max_steps,
        )
        if inputs.onset is None:
            return solution
        incidence = {name: counts[1:] for name, counts in solution.incidence.items()}
        return solution._replace(states=solution.states[1:], incidence=incidence)

    def expected(self, values: Values, data: Data) -> tuple[list[jax.Array], jax.Array]:
        """Each stream's expected values, and whether the solve succeeded."""
        solution = self.solve(scope := self.scope(values, data), data)
        means = [
            stream.expected(system_of(self.inputs.model).layout, solution, scope, rows)
            for stream, rows in zip(self.streams, data.rows, strict=True)
        ]
        return means, solution.status == Status.OK

    def pointwise(self, values: Values, data: Data) -> tuple[list[jax.Array], jax.Array]:
        """Each row's log likelihood, zero where missing, and whether the solve succeeded."""
        if self.dynamics is not None:
            if self.is_stochastic:
                raise self.dynamics.refusal(
                    "the likelihood has no exact value", "Estimate it with ej.particle_filter."
                )
            shares = Diffusion(self.hidden(data), self.scope(values, data)).filtered()[0]
            terms = [shares[rows.at, i] for i, rows in enumerate(data.rows)]
            return terms, jnp.isfinite(shares.sum())
        means, is_solved = self.expected(scope := self.scope(values, data), data)
        streams = zip(self.streams, means, data.rows, strict=True)
        return [
            stream.log_likelihood(mean, scope, rows) for stream, mean, rows in streams
        ], is_solved

    def log_likelihood(self, values: Values, data: Data) -> tuple[jax.Array, jax.Array]:
        terms, is_solved = self.pointwise(values, data)
        total = sum(jnp.sum(term) for term in terms)
        # An expression outside its range is NaN.
        return jnp.where(is_solved & ~jnp.isnan(total), total, -jnp.inf), is_solved

    def log_prior(self, values: Values) -> jax.Array:
        return jnp.asarray(
            sum(jnp.sum(u.distribution.log_prob(values[u.name])) for u in self.unknowns)
        )

    def numpyro_model(self, data: Data) -> None:
        values = {u.name: numpyro.sample(u.name, u.distribution.to_event()) for u in self.unknowns}
        if self.dynamics is not None:
            numpyro.factor("filtered", self.log_likelihood(values, data)[0])
            return
        means, is_solved = self.expected(scope := self.scope(values, data), data)
        numpyro.factor("solved", jnp.where(is_solved, 0.0, -jnp.inf))
        for stream, mean, rows in zip(self.streams, means, data.rows, strict=True):
            mean = numpyro.deterministic(f"expected_{stream.name}", mean)
            mean = jnp.where(is_solved, mean, 1.0)
            distribution = stream.distribution(mean, scope, rows).mask(
                rows.is_seen & ~rows.is_below
            )
            observed = np.where(rows.is_below, 1.0, rows.values)
            numpyro.sample(f"observed_{stream.name}", distribution, obs=observed)
            if stream.has_limits:
                below = jnp.where(rows.is_below, stream.log_likelihood(mean, scope, rows), 0.0)
                numpyro.factor(f"below_{stream.name}", jnp.sum(below))


@quick_jit(1, level=2)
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
