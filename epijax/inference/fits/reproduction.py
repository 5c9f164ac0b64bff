"""What a fit's R0 means, and R0 at mean transmission where terms and holidays alternate."""

import itertools
from collections.abc import Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.structure import structure_of
from epijax.core.model import system_of
from epijax.core.schedules import Schedule
from epijax.core.types import Param
from epijax.inference.fits.draws import Draws, over_draws, thinned
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.support.quantiles import interval_of

_Entry = TypeVar("_Entry")
_MEAN_POINTS, _MEAN_DRAWS = 4096, 400
# Fewer switches are interventions, and R0 before them is the number wanted.
_LEAST_TURNS = 4


def definition(design: Design) -> str:
    """`periodic`, `at the start`, or `constant` if no rate changes in time."""
    inputs = design.joint.inputs
    if inputs.model.period is not None:
        return "periodic"
    return "at the start" if inputs.is_varying(design.data.params) else "constant"


def has_own_r0(design: Design) -> bool:
    """Whether an unknown named `r0` is a parameter of the model, which R0 need not equal."""
    return "r0" in design.joint.slices and not design.joint.inputs.scaled_to_r0


def together(
    design: Design, unknowns: Mapping[str, _Entry], derived: Mapping[str, _Entry]
) -> dict[str, _Entry]:
    """Both under one set of names. Beside a parameter named `r0`, the derived one is `R0`."""
    names = {"r0": r0_name(design)}
    return {**unknowns, **{names.get(name, name): entry for name, entry in derived.items()}}


def r0_name(design: Design) -> str:
    if not has_own_r0(design):
        return "r0"
    return "R0_derived" if "R0" in design.joint.inputs.model.params else "R0"


def r0_notes(design: Design, values: Draws, r0: np.ndarray) -> list[str]:
    """What the reported R0 means, where that is not plain. `values` has an axis of chains."""
    inputs, missing = design.joint.inputs, float(np.mean(np.isnan(r0)))
    if missing:
        share = "" if missing == 1 else f" at {missing:.1%} of the draws"
        return [f"R0 is not defined{share}; `epijax analyze` at typical values says why."]
    system, notes = system_of(inputs.model), []
    if inputs.model.period:
        notes.append("R0 is the periodic R0 of Wang and Zhao.")
    elif system.uses_time:
        pulses = ", and leaves out the model's pulses" * bool(system.pulse_routes)
        notes.append(f"R0 is that at the start: it takes every rate at t = 0{pulses}.")
    if names := inputs.held_for_r0(design.data.params):
        notes.append(f"R0 takes {', '.join(names)} at t = 0.")
    if (means := r0_at_mean(design, thinned(values, _MEAN_DRAWS))) is not None:
        band = interval_of(means)
        notes.append(
            f"With {', '.join(alternating(design))} averaged over the data, R0 at mean "
            f"transmission is {band['median']:.4g} ({band['lower']:.4g} to {band['upper']:.4g}). "
            "For the periodic R0, give the steps a `period`."
        )
    if inputs.pulses:
        notes.append("R0 leaves out the study's pulses.")
    if _may_start_immune(design):
        notes.append("R0 is lowered by any immunity at the start that the model never drains.")
    if has_own_r0(design):
        notes.append(
            f"The model has a parameter named r0. The derived R0 is `{r0_name(design)}` wherever "
            "the two stand together."
        )
    return notes


def alternating(design: Design) -> dict[str, np.ndarray]:
    """The jumps of each fixed schedule that goes to and fro between a few values, as terms do."""
    found = {}
    for name in design.joint.inputs.held_for_r0(design.data.params):
        schedule = design.data.params[name]
        if name in dict(design.joint.inputs.params) or not isinstance(schedule, Schedule):
            continue
        if len(jumps := np.asarray(schedule.jumps)) >= _LEAST_TURNS:
            levels = np.asarray(schedule(np.r_[jumps[0] - 1, jumps])).reshape(len(jumps) + 1, -1)
            turns = np.any(np.diff(levels, axis=0), axis=1).sum()
            if turns >= max(_LEAST_TURNS, 2 * len(np.unique(levels, axis=0))):
                found[name] = jumps
    return found


def r0_at_mean(design: Design, values: Draws) -> np.ndarray | None:
    """At each draw, R0 with any alternating schedule at its mean over the span of the data."""
    if not (jumps := alternating(design)):
        return None
    first, last = design.data.grid[[0, -1]]
    means: dict[str, Param] = {}
    for name, times in jumps.items():
        even = np.linspace(first, last, _MEAN_POINTS)
        edges = np.union1d(even, np.clip(times, first, last))
        schedule = design.data.params[name]
        assert isinstance(schedule, Schedule)
        middles = schedule((edges[1:] + edges[:-1]) / 2)
        means[name] = np.average(middles, axis=0, weights=np.diff(edges))
    return over_draws(_r0_with, design, (values, _repeated(means, values)))  # type: ignore[arg-type]


def _repeated(means: Mapping[str, Param], values: Draws) -> Draws:
    count = len(next(iter(values.values())))
    return {k: np.repeat(np.asarray(mean)[None], count, axis=0) for k, mean in means.items()}


def _r0_with(joint: Joint, draw: tuple[Values, Values], data: Data) -> jax.Array:
    values, means = draw
    params, initial = joint.model_inputs(values, data)
    if joint.inputs.scaled_to_r0 and (name := joint.inputs.scaled_to_r0[0]) in means:
        factor = jnp.sum(params[name](0.0)) / jnp.sum(data.params[name](0.0))  # type: ignore[operator]
        means = {**means, name: factor * means[name]}
    return joint.inputs.r0({**params, **means}, initial)


def _may_start_immune(design: Design) -> bool:
    """Whether people may start in a compartment from which, with no infection, none return."""
    inputs = design.joint.inputs
    system = system_of(inputs.model)
    may_start = inputs.estimated[1] | {k for k, v in design.data.initial.items() if np.any(v)}
    susceptible = itertools.chain(*structure_of(inputs.model).sources.values())
    drained: set[str | None] = {None, *inputs.model.infected, *susceptible}
    if may_start <= drained:
        return False
    uninfected = 1.0 - system.layout.is_infected
    rates = jax.jit(system.rates)(0.0, uninfected, design.data.params)
    routes = [route for name, route in system.routes.items() if np.all(np.asarray(rates[name]) > 0)]
    for _ in routes:
        drained |= {route.source for route in routes if route.target in drained}
    return not may_start <= drained
