"""A study as the inner layers see it: its density, its numbers and its calendar."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from epijax.core.model import Model, system_of
from epijax.inference.studies.clock import Clock
from epijax.inference.studies.dynamics import build_dynamics, check_dynamics
from epijax.inference.studies.events import Event
from epijax.inference.studies.formulas import times_named
from epijax.inference.studies.inputs import Inputs
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.measurement import Measurement
from epijax.inference.studies.measures import build_stream
from epijax.inference.studies.names import Names, refuse_late
from epijax.inference.studies.quantities import (
    Fixed,
    Rule,
    Stacked,
    Unknown,
    Values,
    check_keys,
    within,
)
from epijax.inference.studies.registry import Registry
from epijax.inference.studies.rows import build_rows, solver_grid
from epijax.inference.studies.timeline import Timeline
from epijax.inference.studies.varying import Steps
from epijax.solvers.solve import RTOL
from epijax.support.arrays import as_floats, with_shape
from epijax.support.errors import StudyError

MAX_UNKNOWNS = 2_000


@dataclass(frozen=True, eq=False)
class Design:
    """A public function gets it from `design_of(study)`, and hands it down."""

    joint: Joint
    data: Data
    clock: Clock
    data_end: float
    """The last time of the data, which the further rows of a forecast do not move."""
    measurements: tuple[Measurement, ...]
    choices: dict[str, Any]
    """The arguments of `Study` that a saved fit repeats."""
    model_spec: str | None
    """The catalog name or file that the model came from."""
    warnings: tuple[str, ...] = ()

    def checked_values(self, values: Mapping[str, object]) -> Values:
        check_keys(values, "The dict of values", required=self.joint.slices)
        return {
            u.name: with_shape(as_floats(values[u.name], u.name), u.shape, u.name, "")
            for u in self.joint.unknowns
        }


def assemble(
    model: Model,
    choices: dict[str, Any],
    measurements: tuple[Measurement, ...],
    clock: Clock,
    model_spec: str | None,
    data_end: float | None = None,
) -> Design:
    registry, grid = Registry(system_of(model).layout), solver_grid(measurements, clock)
    line = Timeline(clock, data_end or float(grid[-1]), float(grid[-1]), "onset" in choices)
    names = Names(model, choices, registry, line)
    inputs = names.inputs()
    _check_onset(inputs, measurements)
    rows = tuple(build_rows(measurement, clock, grid) for measurement in measurements)
    owners = [m.options.get("replicate_of", m.name) for m in measurements]
    streams = tuple(
        build_stream(m, model, own, f"{owner}_" if len(set(owners)) > 1 else "", registry, line)
        for m, own, owner in zip(measurements, rows, owners, strict=True)
    )
    refuse_late(streams, "final", "result")
    dynamics = build_dynamics(choices, inputs, streams, grid, registry)
    derived = names.derived()
    registry.warnings += _doubtful_times(inputs, (streams, derived), line)
    if dynamics is not None:
        registry.warnings += check_dynamics(dynamics, inputs, streams, derived, names.initial)
    if not registry.unknowns:
        raise StudyError("Nothing is estimated. In `estimate`, give a parameter a prior.")
    joint = Joint(tuple(registry.unknowns.values()), inputs, streams, derived, dynamics)
    if joint.size > MAX_UNKNOWNS:
        raise StudyError(f"The study has over {MAX_UNKNOWNS:,} unknowns. Fix or share some.")
    data = Data(grid, names.params, names.initial, rows, RTOL, choices["max_steps"])
    doubts = tuple(dict.fromkeys(registry.warnings))
    return Design(joint, data, clock, line.data_end, measurements, choices, model_spec, doubts)


def _doubtful_times(inputs: Inputs, others: object, line: Timeline) -> list[str]:
    """Of a start after the data, and of times in expressions that seem on the data's scale."""
    start, end, doubts = line.clock.start, line.data_end, list[str]()
    if inputs.onset is not None and (onset := _typical(inputs.onset)) >= end:
        doubts.append(
            f"`onset` is about {onset:g}, so the model never starts within the data, which end at "
            f"t = {end:g}. Give its time from `start`."
        )
    if not isinstance(start, float):
        return doubts
    rules = (inputs.params, inputs.pulses, others)
    tables = [table.times for table in within(rules, Steps) + within(rules, Event)]
    listed = [p for t in tables if isinstance(t, Stacked) for p in t.parts if isinstance(p, Fixed)]
    return doubts + [
        f"An expression names the time t = {time:g}, after the data, which end at t = {end:g}. "
        f"Time counts from `start`: for {time:g} in the data, write {time - start:g}."
        for time in map(_typical, [*times_named(rules), *listed])
        if time > end >= time - start >= -min(end, start / 2)
    ]


def _typical(rule: Rule) -> float:
    """A fixed number, or the mean of a prior. NaN for all else."""
    if isinstance(rule, Fixed):
        return float(np.mean(rule.entries))
    if isinstance(rule, Unknown):
        with suppress(NotImplementedError):
            mean = float(np.mean(rule.prior.distribution.mean))
            return mean if np.isfinite(mean) else np.nan
    return np.nan


def _check_onset(inputs: Inputs, measurements: tuple[Measurement, ...]) -> None:
    onset = inputs.onset
    if onset is None or not any("delay" in m.options for m in measurements):
        return
    is_late = isinstance(onset, Fixed) and onset.entries[0] >= 0
    if not (is_late or (isinstance(onset, Unknown) and onset.prior.bounds[0] >= 0)):
        raise StudyError(
            "A delay counts events from `start` on, so `onset` must not come before it. Move "
            "`start` back, and give `onset` a positive prior, such as Uniform(0, 30)."
        )
