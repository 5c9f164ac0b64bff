"""A call's model, values and treatment of time, checked once for every analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from epijax.analysis.structure import Structure, structure_of
from epijax.core.layout import Layout
from epijax.core.model import Model
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Compartments, Overrides, Param, Params, State
from epijax.core.values import names_given
from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import AnalysisError, ModelError
from epijax.support.types import Array

Instant = ArrayLike | None
"""The time at which to freeze the rates, if any."""


@dataclass(frozen=True)
class Problem:
    model: Model
    structure: Structure
    params: Params
    x0: State
    """The initial state, as a vector."""
    time: Array
    """When the rates are read, unless the model is periodic."""
    period: float | str | None
    """The declared period, or None if the rates are constant or frozen."""
    is_frozen: bool
    given: frozenset[str] = frozenset()
    """The names that the call set itself, which therefore follow no others."""
    units: np.ndarray | None = None
    """What 1 stands for in each entry, where the search for equilibria has rescaled the state."""

    @property
    def system(self) -> System:
        return self.structure.system

    @property
    def layout(self) -> Layout:
        return self.system.layout

    @property
    def period_length(self) -> float:
        """Of a periodic problem whose values are concrete."""
        return float(np.asarray(self.system.resolve_period(self.params)))

    def with_params(self, changes: Mapping[str, Param]) -> "Problem":
        return replace(self, params={**self.params, **changes})

    def posed_at(self, changes: Mapping[str, Param]) -> "Problem":
        """As if the call had set these too, so that starting values which follow them move."""
        changed = self.with_params(changes)
        params, x0 = followed(self.system, changed.params, self.x0, self.given | changes.keys())
        return replace(changed, params=params, x0=x0)

    def named(self, x: Array) -> dict[str, Any]:
        """A state vector as a number, or an array of strata, for each compartment."""
        parts = self.layout.unpack(np.asarray(x))
        return {name: part if part.ndim else float(part) for name, part in parts.items()}

    def entries(self, compartments: Sequence[str]) -> np.ndarray:
        """A mask over the state vector for names such as `I` and `I[child]`."""
        masks, nothing = (
            self.system.select(compartments, "compartment"),
            np.zeros(self.layout.shape),
        )
        return np.ravel([masks.get(name, nothing) for name in self.layout.compartments]) > 0

    def warnings(self, *, is_closed: bool = False) -> list[str]:
        """What was assumed in order to answer."""
        texts = []
        if self.is_frozen:
            texts.append(f"The rates change in time. They are frozen here at t = {self.time:g}.")
            texts += ["The model's pulses are left out."] * bool(self.system.pulse_routes)
        else:
            texts += self.system.switch_warnings(self.params)
        if is_closed and not np.any(self.x0) and self.structure.is_susceptible.any():
            texts.append(
                "The model starts with no one, so each susceptible compartment is given a size of "
                "1, which a closed population keeps. Set `initial` to the true sizes."
            )
        return texts


def followed(
    system: System, params: Params, x0: State, given: frozenset[str]
) -> tuple[Params, State]:
    """`System.follow`, for a start that is a vector."""
    if system.rules is None:
        return params, x0
    values, start = system.follow(params, system.layout.unpack(x0), given)
    return values, _vector(start)


def _vector(start: Compartments) -> State:
    return (jnp if is_traced(start) else np).concatenate([v.ravel() for v in start.values()])


def pose(model: Model, params: Overrides, initial: Overrides, at: Instant = None) -> Problem:
    """Resolve the values. Rates that vary in time must be periodic, or frozen at the time `at`."""
    structure = structure_of(model)
    system = structure.system
    values, start = system.resolve(params, initial)
    system.require_infected()
    x0 = _vector(start)
    given = names_given(params, initial) if system.rules else frozenset()
    time = as_floats(0.0 if at is None else at, "`at`")
    if time.shape != ():
        raise ModelError("`at` must be one time. For many, use jax.vmap or ej.rt.")
    varies = not system.is_autonomous(values)
    if not varies or at is not None:
        values = {name: _frozen(value, time) for name, value in values.items()}
        return Problem(model, structure, values, x0, time, None, varies, given)
    if cause := aperiodic_cause(system, values):
        raise AnalysisError(
            f"The rates of model {model.name!r} change in time: {cause}. Pass `at=0`, or another "
            "time, to analyse them as they are then; declare `period` if they repeat; or follow a "
            "trajectory with ej.rt."
        )
    system.resolve_period(values)
    return Problem(model, structure, values, x0, time, system.period, False, given)


def require_concrete(problem: Problem, what: str) -> None:
    if is_traced((problem.params, problem.x0, problem.time)):
        raise AnalysisError(
            f"{what} cannot be found inside jit, vmap or grad. Call it in a plain loop, where it "
            "compiles once; ej.r0, ej.elasticities and ej.growth_rate can be transformed."
        )


def aperiodic_cause(system: System, params: Params) -> str | None:
    """What makes the rates neither constant nor periodic, if anything does."""
    for name, value in params.items():
        if isinstance(value, Schedule) and (system.period is None or len(value.jumps)):
            return f"parameter {name!r} is a schedule"
    if system.uses_time and system.period is None:
        what = "it has pulses" if system.pulse_routes else "its function reads t"
        return f"{what}, and it declares no period"
    return None


def numeric(params: Params) -> dict[str, Array]:
    """The parameters that are numbers or arrays, in declared order."""
    return {name: value for name, value in params.items() if not isinstance(value, Schedule)}


def _frozen(value: Param, time: Array) -> Param:
    if not isinstance(value, Schedule):
        return value
    now = value(time)
    return now if is_traced(now) else np.asarray(now)
