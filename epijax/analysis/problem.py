"""A call's model, values and treatment of time, checked once for every analysis."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from epijax.analysis.structure import Structure, structure_of
from epijax.core.layout import Layout
from epijax.core.model import Model, system_of
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Overrides, Params
from epijax.support.arrays import as_floats, is_traced
from epijax.support.errors import AnalysisError, ModelError


@dataclass(frozen=True)
class Problem:
    model: Model
    structure: Structure
    params: Params
    x0: Any
    """The initial state, as a vector."""
    time: Any
    """When the rates are read, unless the model is periodic."""
    period: float | str | None
    """The declared period, or None if the rates are constant or frozen."""
    is_frozen: bool

    @property
    def system(self) -> System:
        return self.structure.system

    @property
    def layout(self) -> Layout:
        return self.system.layout

    def with_params(self, changes: Params) -> "Problem":
        return replace(self, params=self.params | changes)

    def named(self, x: Any) -> dict[str, Any]:
        """A state vector as a number, or an array of strata, for each compartment."""
        parts = self.layout.unpack(np.asarray(x))
        return {name: part if part.ndim else float(part) for name, part in parts.items()}

    def warnings(self, *, is_closed: bool = False) -> list[str]:
        """What was assumed in order to answer."""
        texts = []
        if self.is_frozen:
            texts.append(f"The rates change in time. They are frozen here at t = {self.time:g}.")
        if is_closed and not np.any(self.x0) and self.structure.is_susceptible.any():
            texts.append(
                "The model starts with no one, so each susceptible compartment is given a size of "
                "1, which a closed population keeps. Set `initial` to the true sizes."
            )
        return texts


def pose(model: Model, params: Overrides, initial: Overrides, at: Any = None) -> Problem:
    """Resolve the values. Rates that vary in time must be periodic, or frozen at the time `at`."""
    system, structure = system_of(model), structure_of(model)
    values, start = system.resolve_params(params), system.resolve_initial(initial)
    x0 = (jnp if is_traced(start) else np).concatenate([v.ravel() for v in start.values()])
    time = as_floats(0.0 if at is None else at, "`at`")
    if time.shape != ():
        raise ModelError("`at` must be one time. For many, use jax.vmap or ej.rt.")
    varies = not system.is_autonomous(values)
    if not varies or at is not None:
        values = {name: _frozen(value, time) for name, value in values.items()}
        return Problem(model, structure, values, x0, time, None, varies)
    if cause := aperiodic_cause(model, values):
        raise AnalysisError(
            f"The rates of model {model.name!r} change in time: {cause}. Pass `at=0`, or another "
            "time, to analyse them as they are then; declare `period` if they repeat; or follow a "
            "trajectory with ej.rt."
        )
    system.resolve_period(values)
    return Problem(model, structure, values, x0, time, model.period, False)


def require_concrete(problem: Problem, what: str) -> None:
    if is_traced((problem.params, problem.x0, problem.time)):
        raise AnalysisError(
            f"{what} cannot be found inside jit, vmap or grad. Call it in a plain loop, where it "
            "compiles once; ej.r0, ej.elasticities and ej.growth_rate can be transformed."
        )


def aperiodic_cause(model: Model, params: Params) -> str | None:
    """What makes the rates neither constant nor periodic, if anything does."""
    for name, value in params.items():
        if isinstance(value, Schedule) and (model.period is None or len(value.jumps)):
            return f"parameter {name!r} is a schedule"
    if system_of(model).uses_time and model.period is None:
        return "its function reads t, and it declares no period"
    return None


def _frozen(value: Any, time: Any) -> Any:
    if not isinstance(value, Schedule):
        return value
    now = value(time)
    return now if is_traced(now) else np.asarray(now)
