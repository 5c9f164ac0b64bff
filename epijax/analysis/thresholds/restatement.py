"""Other reproduction numbers, each restated as the R0 of a problem with altered equations.

What alters them travels with the parameters, under keys that no model can read, so that one
compilation serves every value.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.problem import Problem
from epijax.analysis.structure import Structure
from epijax.core.flows import Flow
from epijax.core.layout import Layout
from epijax.core.namespace import Namespace
from epijax.core.system import System
from epijax.core.types import Params, State, Time
from epijax.support.types import Array, Scalar

PERIOD = "<period>"
"""The period of an orbit that the model does not declare."""
LAG = "<lag>"
"""Marks an orbit that a run has found. It holds the orbit's uninfected entries at t = 0, and the
slope of the time of return in them, which is zero under forcing."""
SUSCEPTIBILITY = "<susceptibility>"
"""A factor on the new infections in each entry."""
_COUNTED, _DILUTED, _FEEDBACK = "<counted>", "<diluted>", "<feedback>"


class Dilution(NamedTuple):
    """A loss at one rate per head, which holds a growing population at a given `size`.

    Where rates are proportional to the population, that leaves every proportion as it was.
    """

    is_counted: np.ndarray
    is_diluted: np.ndarray
    size: float
    rate: float
    """How fast the size is restored, after a pulse for instance."""

    def as_params(self) -> dict[str, np.ndarray]:
        values = self.is_counted / self.size, self.is_diluted, self.rate
        dtype = jnp.result_type(float)
        keys = _COUNTED, _DILUTED, _FEEDBACK
        return {key: np.asarray(value, dtype) for key, value in zip(keys, values, strict=True)}


class _System(System):
    def resolve_period(self, params: Params) -> "Array | None":
        return jnp.asarray(params[PERIOD]) if PERIOD in params else super().resolve_period(params)

    def vector_field(self, t: Time, x: State, params: Params) -> jax.Array:
        change = super().vector_field(t, x, params)
        if SUSCEPTIBILITY in params:
            change += (jnp.asarray(params[SUSCEPTIBILITY]) - 1) * self._arrivals(t, x, params)
        if _COUNTED in params:
            weights, where, rate = (jnp.asarray(params[k]) for k in (_COUNTED, _DILUTED, _FEEDBACK))
            size = weights @ x
            change -= (weights @ change / size + rate * (size - 1)) * where * x
        return change

    def new_infections(self, t: Time, x: State, params: Params) -> jax.Array:
        return jnp.asarray(params.get(SUSCEPTIBILITY, 1.0)) * self._arrivals(t, x, params)

    def _arrivals(self, t: Time, x: State, params: Params) -> jax.Array:
        if not isinstance(self.layout, _InvadedLayout):
            return super().new_infections(t, x, params)
        # One who carries the invader and catches a resident too is no new case of the invader.
        carries = self.layout.unpack(self.layout.is_infected)
        arrivals = dict.fromkeys(self.layout.compartments, jnp.zeros(self.layout.shape))
        for name, rate in self.rates(t, x, params).items():
            route = self.routes[name]
            if route.is_infection and route.target is not None:
                is_new = carries[route.target] & ~carries.get(str(route.source), np.False_)
                arrivals[route.target] = arrivals[route.target] + is_new * rate
        return self.layout.pack(arrivals)


@dataclass(frozen=True, eq=False)
class _InvadedLayout(Layout):
    """Only the invader's entries count as infected. They may be some strata of a compartment."""

    carriers: tuple[bool, ...]

    @cached_property
    def is_infected(self) -> np.ndarray:
        return np.array(self.carriers)


class _InvadedStructure(Structure):
    @cached_property
    def targets(self) -> np.ndarray:
        layout = self.system.layout
        names = [str(route.target) for route in self.system.routes.values() if route.is_infection]
        is_entered = np.isin(layout.compartments, names).repeat(layout.block)
        return np.flatnonzero(is_entered[self.infected])

    @cached_property
    def doubtful(self) -> set[str]:
        return set()

    def split(self, x: State) -> tuple[jax.Array, jax.Array]:
        return jnp.asarray(x)[self.uninfected], jnp.asarray(x)[self.infected]

    def join(self, uninfected: jax.Array, infected: Scalar = 0.0) -> jax.Array:
        infected = jnp.broadcast_to(infected, self.infected.shape).astype(uninfected.dtype)
        order = np.argsort(np.concatenate([self.uninfected, self.infected]))
        return jnp.concatenate([uninfected, infected])[order]

    def cured(self, x: State) -> jax.Array:
        return jnp.where(self.system.layout.is_infected, 0.0, x)


def restated(problem: Problem, invader: np.ndarray | None = None) -> Problem:
    """The problem with equations that heed the keys above, and with only `invader` as infected."""
    if isinstance(problem.system, _System):
        return problem
    time = float(problem.time) if problem.is_frozen and problem.system.uses_time else None
    carriers = None if invader is None else tuple(invader.tolist())
    return replace(problem, structure=_structure(problem.structure, time, carriers))


def on_orbit(problem: Problem, state: np.ndarray, period: float, lag: np.ndarray) -> Problem:
    """The problem on the periodic orbit that passes close to `state` at t = 0."""
    problem = replace(restated(problem), x0=state, period=PERIOD)
    anchor = np.stack([state, lag])[:, problem.structure.uninfected]
    return problem.with_params({PERIOD: np.asarray(period, state.dtype), LAG: anchor})


def is_diluted(problem: Problem) -> bool:
    return _COUNTED in problem.params


def in_numbers(problem: Problem) -> Problem:
    """A diluted problem with its infected left undiluted."""
    where = np.asarray(problem.params[_DILUTED])
    return problem.with_params({_DILUTED: where * ~problem.layout.is_infected})


@lru_cache(maxsize=64)
def _structure(
    structure: Structure, time: float | None, carriers: tuple[bool, ...] | None
) -> Structure:
    own = structure.system
    system = _System(**{field.name: getattr(own, field.name) for field in fields(own)})
    if time is not None:

        def frozen(t: Time, y: Namespace, p: Namespace) -> dict[str, Flow]:
            return {k: v for k, v in own.function(time, y, p).items() if isinstance(v, Flow)}

        system = replace(system, function=frozen, uses_time=False, pulse_routes={})
    if carriers is None:
        return Structure(system, structure.sources)
    parts = own.layout.unpack(np.array(carriers))
    names = tuple(name for name, part in parts.items() if part.any())
    layout = _InvadedLayout(own.layout.compartments, names, own.layout.strata, carriers)
    sources = {name: value for name, value in structure.sources.items() if name in names}
    return _InvadedStructure(replace(system, layout=layout), sources)
