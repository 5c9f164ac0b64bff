"""From the values of the unknowns to a model's parameters and starting state."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.thresholds.basic import r0
from epijax.core.curves import Seasonal
from epijax.core.model import Model, system_of, with_period
from epijax.core.schedules import RepeatingSteps, Schedule
from epijax.core.types import Compartments, Param, Params
from epijax.core.values import param_shape
from epijax.inference.studies import quantities
from epijax.inference.studies.priors import is_prior
from epijax.inference.studies.quantities import Quantity, Registry, Rule, Values, check_keys
from epijax.inference.studies.varying import RandomWalk, Season, Spline, Steps, Timeline, varying
from epijax.support.errors import StudyError, brief, unknown_name
from epijax.support.types import Array, Scalar

_R0_TOLERANCE = 1e-9
_R0_ITERATIONS = 30
_REPEATING = (Seasonal, RepeatingSteps)
_Secant = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


@dataclass(frozen=True)
class _Reciprocal:
    duration: Quantity

    def of(self, values: Values) -> Array:
        return 1 / self.duration.of(values)


class _Scaled(Schedule):
    base: Schedule
    factor: Array

    @property
    def jumps(self) -> Array:
        return self.base.jumps

    def _on_piece(self, t: Scalar, piece: Array) -> jax.Array:
        return jnp.multiply(self.factor, self.base._on_piece(t, piece))


def scaled(value: Param, factor: Array) -> Param:
    """A multiple of an array or of a schedule."""
    return _Scaled(value, factor) if isinstance(value, Schedule) else factor * value


@dataclass(frozen=True)
class Inputs:
    """How a study's unknowns set the model's inputs."""

    model: Model
    """With a period, if the study makes it seasonal."""
    params: tuple[tuple[str, Rule], ...]
    counts: tuple[tuple[str, Quantity], ...]
    fractions: tuple[tuple[str, Quantity], ...]
    """Starting values as a share of the population."""
    remainder: str | None
    """The compartment that gives or takes the difference, so the total stays as declared."""
    scaled_to_r0: tuple[str, Quantity] | None

    def of(
        self, values: Values, params: Params, initial: Compartments
    ) -> tuple[Params, Compartments]:
        """The fixed `params` and `initial`, with what the unknowns set laid over them."""
        params = params | {name: quantity.of(values) for name, quantity in self.params}
        if self.remainder:
            total = sum(initial.values())
            moved: Compartments = {name: jnp.asarray(q.of(values)) for name, q in self.counts}
            moved |= {name: total * quantity.of(values) for name, quantity in self.fractions}
            taken = sum(moved[name] - initial[name] for name in moved)
            initial = initial | moved | {self.remainder: initial[self.remainder] - taken}
        if self.scaled_to_r0:
            name, target = self.scaled_to_r0
            params = params | {name: self._scaled(name, target.of(values), params, initial)}
        return params, initial

    def r0(self, params: Params, initial: Compartments) -> jax.Array:
        """The periodic R0 if there is a period, and otherwise that at t = 0."""
        at = 0.0 if system_of(self.model).uses_time and self.model.period is None else None
        return r0(self.model, params=self.at_start(params), initial=initial, at=at)

    def at_start(self, params: Params) -> Params:
        """Seasonal parameters as they are, and other schedules held at their value at t = 0."""
        return {
            name: value(0.0) if isinstance(value, Schedule) and not _is_seasonal(value) else value
            for name, value in params.items()
        }

    @property
    def estimated(self) -> tuple[set[str], set[str]]:
        """The parameters and the compartments that the study sets by its own rules."""
        params = dict([*self.params, *filter(None, [self.scaled_to_r0])])
        starts = {name for name, _ in (*self.counts, *self.fractions)}
        return set(params), starts | set(filter(None, [self.remainder]))

    def is_varying(self, params: Params) -> bool:
        """Whether anything depends on time, given the study's fixed parameters."""
        has_period = self.model.period is not None
        return has_period or system_of(self.model).uses_time or bool(self.held_for_r0(params))

    def held_for_r0(self, params: Params) -> list[str]:
        """The parameters that `at_start` holds, given the study's fixed ones."""
        rules = params | dict(self.params)
        kinds = Schedule | Steps | Spline | RandomWalk
        return [
            k for k, rule in rules.items() if isinstance(rule, kinds) and not _is_seasonal(rule)
        ]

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


def _is_seasonal(value: object) -> bool:
    return _is_seasonal(value.base) if isinstance(value, _Scaled) else isinstance(value, _REPEATING)


def build_inputs(
    model: Model,
    fixed: tuple[Params, Compartments],
    rules: Mapping[str, object],
    remainder: str | None,
    registry: Registry,
    timeline: Timeline,
) -> Inputs:
    """Read `[estimate]`, and any schedules in `[params]`."""
    params, starts, targets = {}, [], []
    for name, raw in rules.items():
        if name in model.params:
            shape = param_shape(fixed[0][name])
            if isinstance(raw, Mapping) and "r0" in raw:
                targets.append((name, registry.quantity("r0", raw["r0"], (), quantities.POSITIVE)))
                if not (raw := {key: value for key, value in raw.items() if key != "r0"}):
                    continue
            params[name] = _parameter(model, name, raw, shape, registry, timeline)
        elif name == "initial":
            table = check_keys(raw, "`estimate.initial`", optional=model.compartments)
            starts += [(key, f"initial_{key}", value) for key, value in table.items()]
        elif name in model.compartments:
            starts.append((name, name, raw))
        else:
            known = [*model.params, *model.compartments]
            problem = unknown_name("parameter or compartment", name, known)
            hint = " For a prior on R0, write beta = { r0 = 'LogNormal(1, 0.3)' }."
            raise StudyError(f"In `estimate`: {problem}{hint if str(name).lower() == 'r0' else ''}")
    counts, fractions = [], []
    shape, axes = system_of(model).layout.shape, tuple(model.strata.values())
    for name, label, raw in starts:
        if isinstance(raw, Mapping):
            check_keys(raw, f"The start of {name}", required=("fraction",))
            share = registry.quantity(
                f"{label}_fraction", raw["fraction"], shape, quantities.FRACTION, axes=axes
            )
            fractions.append((name, share))
        else:
            counts.append(
                (name, registry.quantity(label, raw, shape, quantities.POSITIVE, axes=axes))
            )
    periods = {rule.period for rule in params.values() if isinstance(rule, Season)}
    periods |= {float(value.period) for value in fixed[0].values() if isinstance(value, _REPEATING)}
    return Inputs(
        _with_period(model, max(periods)) if periods and model.period is None else model,
        tuple(params.items()),
        tuple(counts),
        tuple(fractions),
        _remainder(remainder, [name for name, _, _ in starts], fixed[1]),
        targets[0] if targets else None,
    )


def _parameter(
    model: Model,
    name: str,
    raw: object,
    shape: tuple[int, ...],
    registry: Registry,
    timeline: Timeline,
) -> Rule:
    axes = tuple(model.strata.values()) if shape == system_of(model).layout.shape else ()
    if not isinstance(raw, Mapping):
        if not is_prior(raw) and not isinstance(raw, list | tuple):
            raise StudyError(
                f"In `estimate`, {name} is {brief(raw)}, which is not a prior. Write one such as "
                "'LogNormal(0, 1)', or move a fixed value to `params`."
            )
        return registry.quantity(name, raw, shape, axes=axes)
    if "kind" in raw:
        return varying(name, raw, shape, registry, timeline)
    check_keys(raw, f"The table for {name}", required=("duration",), optional=("r0", "kind"))
    duration = registry.quantity(
        f"{name}_duration", raw["duration"], shape, quantities.POSITIVE, axes=axes
    )
    return _Reciprocal(duration)


def _remainder(chosen: str | None, estimated: list[str], initial: Compartments) -> str | None:
    if not estimated:
        return None
    others = {name: float(np.sum(v)) for name, v in initial.items() if name not in estimated}
    if chosen is not None:
        if not isinstance(chosen, str) or chosen not in others:
            raise StudyError(
                f"For `remainder`: {unknown_name('fixed compartment', chosen, others)}"
            )
        return chosen
    largest = max(initial, key=lambda name: float(np.sum(initial[name])))
    if largest in estimated:
        raise StudyError(
            f"Estimated starting values keep the population total, by drawing on {largest}, the "
            f"largest compartment. But {largest} is estimated too. Name the compartment that takes "
            "up the difference, such as remainder = 'R'."
        )
    return largest


@functools.lru_cache(maxsize=32)
def _with_period(model: Model, period: float) -> Model:
    return with_period(model, period)
