"""From the values of the unknowns to a model's parameters and starting state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp

from epijax.analysis.thresholds.basic import r0
from epijax.core.model import Model, system_of
from epijax.core.schedules import Schedule
from epijax.core.types import Compartments, Param, Params
from epijax.inference.studies.combined import combine, held, repeats
from epijax.inference.studies.events import Event
from epijax.inference.studies.formulas import Now
from epijax.inference.studies.quantities import Lookup, Quantity, Rule, Values, nodes
from epijax.inference.studies.starts import Starts
from epijax.inference.studies.varying import Covariate, RandomWalk, Spline, Steps
from epijax.support.types import Array

_R0_TOLERANCE = 1e-9
_R0_ITERATIONS = 30
_Secant = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


def scaled(value: Param, factor: Array) -> Param:
    """A multiple of an array or of a schedule."""
    return combine(jnp.multiply, [factor, value]) if isinstance(value, Schedule) else factor * value


def keyed(group: str, values: Values) -> Values:
    """As a `Lookup` reads them."""
    return {f"{group}.{name}": value for name, value in values.items()}


@dataclass(frozen=True)
class Inputs:
    """How a study's unknowns set the model's inputs."""

    model: Model
    """With a period, if the study makes it seasonal."""
    params: tuple[tuple[str, Rule], ...]
    starts: Starts
    scaled_to_r0: tuple[str, Quantity] | None
    pulses: tuple[Event, ...] = ()
    onset: Quantity | None = None
    """The time at which the model leaves its starting state, if that is not zero."""
    followers: frozenset[str] = frozenset()
    """The starts and parameters that an SBML file derives from others, and the study leaves so."""

    def of(
        self, values: Values, params: Params, initial: Compartments
    ) -> tuple[Params, Compartments]:
        """The fixed `params` and `initial`, with what the unknowns set laid over them."""
        values = {**values, **keyed("params", params), **keyed("initial", initial)}
        params = params | {name: quantity.of(values) for name, quantity in self.params}
        params, initial = self._followed(params, initial)
        if not self.scaled_to_r0:
            return self._followed(params, self.starts.of(self.model, values, params, initial))
        name, target = self.scaled_to_r0
        if self.starts.settling:
            # The equilibrium needs the scaled parameter, so R0 is that of the declared population.
            declared = initial | {k: q.of(values) for k, q in self.starts.declared}
            params = params | {name: self._scaled(name, target.of(values), params, declared)}
            return params, self.starts.of(self.model, values, params, initial)
        start = self.starts.of(self.model, values, params, initial)
        params, initial = self._followed(params, start)
        return params | {name: self._scaled(name, target.of(values), params, initial)}, initial

    def _followed(self, params: Params, initial: Compartments) -> tuple[Params, Compartments]:
        return system_of(self.model).follow(params, initial, {*params, *initial} - self.followers)

    def r0(self, params: Params, initial: Compartments) -> jax.Array:
        """The periodic R0 if there is a period, and otherwise that at t = 0."""
        at = 0.0 if system_of(self.model).uses_time and self.model.period is None else None
        return r0(self.model, params=self.at_start(params), initial=initial, at=at)

    def at_start(self, params: Params) -> Params:
        """Parameters that repeat as they are, and other schedules held at their value at t = 0."""
        return {k: held(v) if isinstance(v, Schedule) else v for k, v in params.items()}

    @cached_property
    def estimated(self) -> tuple[set[str], set[str]]:
        """The parameters and the compartments that the study sets by its own rules."""
        own = set(dict([*self.params, *filter(None, [self.scaled_to_r0])])), self.starts.names
        given = {*self.model.params, *self.model.compartments} - self.followers
        moved = set(system_of(self.model).moved_by(own[0] | own[1], given))
        return own[0] | moved - set(self.model.compartments), own[1] | moved - set(
            self.model.params
        )

    def is_varying(self, params: Params) -> bool:
        """Whether anything depends on time, given the study's fixed parameters."""
        has_period = self.model.period is not None
        return has_period or system_of(self.model).uses_time or bool(self.held_for_r0(params))

    def held_for_r0(self, params: Params) -> list[str]:
        """The parameters that `at_start` holds, given the study's fixed ones."""

        def is_held(part: object) -> bool:
            if isinstance(part, Schedule):
                return not repeats(part)
            is_once = isinstance(part, Steps) and part.period is None
            return is_once or isinstance(part, Spline | RandomWalk | Covariate | Now)

        return [name for name, parts in self.parts(params).items() if any(map(is_held, parts))]

    def parts(self, params: Params) -> dict[str, list[object]]:
        """The rules and the fixed values that make up each parameter."""
        fixed = keyed("params", params)
        rules = {name: Lookup(f"params.{name}") for name in params} | dict(self.params)
        return {
            name: [fixed.get(p.key) if isinstance(p, Lookup) else p for p, _ in nodes(rule)]
            for name, rule in rules.items()
        }

    def _scaled(self, name: str, target: Array, params: Params, initial: Compartments) -> Param:
        """The multiple of one parameter at which R0 equals the target; NaN if there is none."""

        def times(log_factor: jax.Array) -> Param:
            return scaled(params[name], jnp.exp(log_factor))

        def miss(log_factor: jax.Array) -> jax.Array:
            return jnp.log(self.r0(params | {name: times(log_factor)}, initial) / target)

        return times(jax.lax.custom_root(miss, jnp.zeros(()), _secant, lambda g, y: y / g(1.0)))


def _secant(miss: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
    # The first step takes R0 as proportional to the parameter, which it usually is.
    def step(state: _Secant) -> _Secant:
        x, last_x, last_miss, count = state
        now = miss(x)
        slope = jnp.where(count == 0, 1.0, (now - last_miss) / (x - last_x))
        return x - jnp.clip(now / slope, -20, 20), x, now, count + 1

    def is_open(state: _Secant) -> jax.Array:
        return (jnp.abs(state[2]) > tolerance) & (state[3] < _R0_ITERATIONS)

    tolerance = max(_R0_TOLERANCE, 100 * float(jnp.finfo(start.dtype).eps))
    _, root, left, _ = jax.lax.while_loop(
        is_open, step, (start, start, start + jnp.inf, jnp.array(0))
    )
    return jnp.where(jnp.abs(left) <= tolerance, root, jnp.nan)
