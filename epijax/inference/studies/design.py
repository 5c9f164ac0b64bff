"""A study as the inner layers see it: its density, its numbers and its calendar."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epijax.core.model import Model, system_of
from epijax.inference.studies.clock import Clock
from epijax.inference.studies.inputs import build_inputs
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.observation import Measurement
from epijax.inference.studies.quantities import Registry, Values, check_keys
from epijax.inference.studies.streams import MAX_TIMES, build_rows, build_stream, solver_grid
from epijax.inference.studies.varying import Timeline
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
    system, registry = system_of(model), Registry()
    grid = solver_grid(measurements, clock)
    if len(grid) > MAX_TIMES:
        raise StudyError(f"The data have over {MAX_TIMES:,} distinct times. Aggregate them.")
    tables = {k: v for k, v in choices["params"].items() if isinstance(v, Mapping)}
    check_keys(tables, "`params`", optional=model.params)
    for name in choices["estimate"].keys() & choices["params"].keys():
        if name in tables or not sets_only_r0(choices["estimate"][name]):
            raise StudyError(f"{name} is in both `params` and `estimate`. Keep one.")
    params = system.resolve_params({k: v for k, v in choices["params"].items() if k not in tables})
    initial = system.resolve_initial(choices["initial"])
    timeline = Timeline(clock, data_end or float(grid[-1]), float(grid[-1]))
    rules = {**tables, **choices["estimate"]}
    inputs = build_inputs(model, (params, initial), rules, choices["remainder"], registry, timeline)
    rows = tuple(build_rows(measurement, clock, grid) for measurement in measurements)
    streams = tuple(
        build_stream(m, system, its_rows, f"{m.name}_" if len(rows) > 1 else "", registry, timeline)
        for m, its_rows in zip(measurements, rows, strict=True)
    )
    if not registry.unknowns:
        raise StudyError("Nothing is estimated. In `estimate`, give a parameter a prior.")
    joint = Joint(tuple(registry.unknowns.values()), inputs, streams)
    if joint.size > MAX_UNKNOWNS:
        raise StudyError(f"The study has over {MAX_UNKNOWNS:,} unknowns. Fix or share some.")
    data = Data(grid, params, initial, rows, RTOL, choices["max_steps"])
    return Design(joint, data, clock, timeline.data_end, measurements, choices, model_spec)


def sets_only_r0(raw: object) -> bool:
    return isinstance(raw, Mapping) and set(raw) == {"r0"}
