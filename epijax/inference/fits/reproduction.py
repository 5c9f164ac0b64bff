"""What a fit's R0 means, and R0 at mean transmission where there are seasons or terms."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np

from epijax.analysis.structure import structure_of
from epijax.analysis.thresholds.basic import r0
from epijax.core.model import system_of
from epijax.core.schedules import Schedule
from epijax.inference.fits.draws import Draws, over_draws, thinned
from epijax.inference.studies.combined import repeats, time_average
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Lookup, Unknown, Values, within
from epijax.inference.studies.varying import Covariate, Season, Steps
from epijax.support.quantiles import interval_of

_Entry = TypeVar("_Entry")
_MEAN_DRAWS = 400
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


def r0_notes(design: Design, values: Draws, found: np.ndarray) -> list[str]:
    """What the reported R0 means, where that is not plain. `values` has an axis of chains."""
    inputs, missing = design.joint.inputs, float(np.mean(np.isnan(found)))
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
        remedy = " For the periodic R0, give the steps a `period`." * bool(alternating(design))
        notes.append(
            f"With {', '.join(averaged(design))} averaged over time, R0 at mean transmission is "
            f"{band['median']:.4g} ({band['lower']:.4g} to {band['upper']:.4g}).{remedy}"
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
    """The jumps of each parameter whose table goes to and fro between a few values, as terms do."""
    found = {}
    for name, parts in _parts(design).items():
        for part in parts:
            is_table = isinstance(part, Steps | Covariate) and _is_fixed(part)
            schedule = part.of({}) if is_table else part
            if isinstance(schedule, Schedule) and _alternates(schedule):
                found[name] = np.asarray(schedule.jumps)
    return found


def _is_fixed(rule: object) -> bool:
    return not within(rule, Unknown) and not within(rule, Lookup)


def _alternates(schedule: Schedule) -> bool:
    if len(jumps := np.asarray(schedule.jumps)) < _LEAST_TURNS:
        return False
    levels = np.asarray(schedule(np.r_[jumps[0] - 1, jumps])).reshape(len(jumps) + 1, -1)
    turns = np.any(np.diff(levels, axis=0), axis=1).sum()
    return turns >= max(_LEAST_TURNS, 2 * len(np.unique(levels, axis=0)))


def _parts(design: Design) -> dict[str, list[Any]]:
    return design.joint.inputs.parts(design.data.params)


def averaged(design: Design) -> list[str]:
    """The parameters that repeat or alternate, if the model's own function does not read t."""
    if system_of(design.joint.inputs.model).uses_time:
        return list(alternating(design))
    repeating = (
        name
        for name, parts in _parts(design).items()
        if any(repeats(p) or (isinstance(p, Season | Steps) and p.period) for p in parts)
    )
    return list(dict.fromkeys([*alternating(design), *repeating]))


def r0_at_mean(design: Design, values: Draws) -> np.ndarray | None:
    """At each draw, R0 with each alternating or repeating parameter at its mean."""
    if not (names := averaged(design)):
        return None
    return over_draws(_AtMean(tuple(names), tuple(alternating(design))), design, values)


@dataclass(frozen=True)
class _AtMean:
    """A table's mean is over the span of the data, and that of what repeats is over one period."""

    names: tuple[str, ...]
    tables: tuple[str, ...]

    def __call__(self, joint: Joint, values: Values, data: Data) -> jax.Array:
        params, initial = joint.model_inputs(values, data)
        model, at_start = joint.inputs.model, joint.inputs.at_start(params)
        for name in self.names:
            is_table = name in self.tables
            span = data.grid[-1] if is_table else system_of(model).resolve_period(params)
            assert span is not None
            at_start[name] = time_average((params if is_table else at_start)[name], span)
        return r0(model, params=at_start, initial=initial, at=0.0)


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
