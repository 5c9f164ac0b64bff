"""`ej.scenarios`: named interventions, compared on common draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from epijax.core.model import Model, system_of
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Compartments, Overrides, Params
from epijax.core.values import names_given
from epijax.interventions.scenarios.changes import Clock, Policies, Reader, as_time
from epijax.interventions.scenarios.result import Scenarios
from epijax.solvers.integrate import Status
from epijax.solvers.solve import solve
from epijax.solvers.times import output_times, subdivided
from epijax.support.arrays import as_floats, is_traced
from epijax.support.batches import map_blocks
from epijax.support.checks import checked_count
from epijax.support.errors import ModelError, SolveError, some, warn
from epijax.support.progress import takes_progress
from epijax.support.types import Array

MAX_DRAWS = 100_000
_DEFAULT_DRAWS = 500
_RUNS_AT_ONCE = 20
# Peaks and crossings are read from at least this many intervals, however few `ts` has.
_LEAST_INTERVALS = 400

_Names = str | Sequence[str] | None
_Inputs = tuple[Params, Compartments]


@runtime_checkable
class FitLike(Protocol):
    """`study` has the `model`, and `_clock` turns dates into its time."""

    @property
    def study(self) -> Any: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def model_inputs(
        self, *, draws: int | None = None
    ) -> tuple[Mapping[str, Any], Mapping[str, Any]]: ...

    @property
    def _clock(self) -> Clock: ...


class _Shared(NamedTuple):
    grid: Array
    outputs: Array
    """Where `ts` lies in the grid."""
    params: Params
    initial: Compartments
    policies: Policies
    capacity: Array


@takes_progress
def scenarios(
    model_or_fit: Model | FitLike,
    ts: ArrayLike | Sequence[object],
    scenarios: Mapping[str, object],
    *,
    params: Overrides = None,
    initial: Overrides = None,
    cases: str | Sequence[str] | None = None,
    occupancy: str | Sequence[str] | None = None,
    capacity: float | None = None,
    draws: int | Mapping[str, ArrayLike] | None = None,
    progress: bool = True,
) -> Scenarios:
    """Run a baseline and each named scenario on the same draws of a fit, or on a model.

    A scenario is a change, an `ej.pulse`, or a list of them. A change is a dict with `scale`
    (factors on each draw's own parameters) or `set` (new values), and optionally `start` and `end`.
    `cases` names the flows to count (all infections by default), and `occupancy` the compartments
    whose peak, and time above `capacity`, are wanted (all the infected by default). All are
    measured from `ts[0]` to `ts[-1]`. A model starts at `ts[0]`, and a fit at its own t = 0.

    For a fit, `draws` is how many to use, and times may be dates. For a model, it may be a dict
    from parameters to arrays of one length.
    """
    fit = model_or_fit if isinstance(model_or_fit, FitLike) else None
    model = model_or_fit.study.model if isinstance(model_or_fit, FitLike) else model_or_fit
    system, clock = system_of(model), fit._clock if fit else None
    fixed = system.resolve(params, initial)
    drawn = _fitted_draws(fit, draws, params, initial) if fit else _model_draws(system, draws)
    drawn = drawn if fit else system.follow_each(drawn, fixed, names_given(params, initial))
    count = max((len(leaf) for leaf in jax.tree.leaves(drawn)), default=1)
    if is_traced((ts, fixed, drawn)):
        raise ModelError("Scenarios cannot be compared inside jit, vmap or grad. Use ej.simulate.")
    ts = np.asarray(output_times(as_time(ts, "ts", clock), 1))
    if fit and ts[0] < 0:
        raise ModelError(f"The fit starts at t = 0, after {ts[0]:g}. Begin `ts` at 0 or later.")
    span = np.array([0.0 if fit else ts[0], ts[-1]])
    names, policies = Reader(system, span, clock).read(scenarios)
    output_times(ts, 2 * count * len(names))
    measured = _measured(system, cases, occupancy)
    limit = np.asarray(np.inf) if capacity is None else as_floats(capacity, "`capacity`")
    if limit.ndim or limit < 0:
        raise ModelError(f"`capacity` must be one number, zero or more, not {capacity}.")
    masks = system.select(measured[0], "flow"), system.select(measured[1], "compartment")
    run = _Run(system, *map(_hashable, masks))
    pulsed = range(len(names) if system.pulse_routes else 0)
    own = (policies.params_of(np.asarray(i), fixed[0]) for i in pulsed)
    grid = _grid(ts, span[0], policies, [_pulse_times(system, values, span) for values in own])
    shared = _Shared(grid, np.searchsorted(grid, ts), *fixed, policies, limit)
    numbers = np.tile(np.arange(count), len(names))
    rows = np.repeat(np.arange(len(names)), count), jax.tree.map(lambda a: a[numbers], drawn)
    block = _RUNS_AT_ONCE if count > 1 else 1
    runs = map_blocks(run, rows, shared, block=block, label="Scenario runs")
    found = {k: np.reshape(v, (len(names), count, *v.shape[1:])) for k, v in runs.items()}
    warnings = _check_runs(names, found.pop("status"), found.pop("is_negative"))
    warnings += _mixed_populations(system, cases, occupancy)
    warn(*warnings)
    warnings += fit.warnings if fit else ()
    dates = clock.dates(ts) if clock and clock.is_dated else None
    capacity = None if capacity is None else float(limit)
    return Scenarios(model, names, ts, dates, *measured, capacity, found, tuple(warnings))


_Masks = tuple[tuple[str, tuple[bool, ...]], ...]


def _hashable(masks: Mapping[str, np.ndarray]) -> _Masks:
    return tuple((name, tuple(np.ravel(mask).tolist())) for name, mask in masks.items())


@dataclass(frozen=True)
class _Run:
    """One scenario at one draw, reduced to what is reported."""

    system: System
    cases: _Masks
    occupancy: _Masks

    def __call__(self, row: tuple[Array, _Inputs], shared: _Shared) -> dict[str, jax.Array]:
        scenario, (params, initial) = row
        layout, grid, outputs = self.system.layout, shared.grid, shared.outputs
        solution = solve(
            self.system,
            grid,
            shared.policies.params_of(scenario, shared.params | params),
            shared.initial | initial,
            flows=tuple(name for name, _ in self.cases),
            pulses=shared.policies.pulses_of(scenario),
            implicit=self.system.stiff,
        )

        def total(arrays: Mapping[str, Array], masks: _Masks) -> Array:
            return layout.total(arrays, {k: np.reshape(mask, layout.shape) for k, mask in masks})

        level = total(layout.unpack(solution.states), self.occupancy)
        periods = jnp.searchsorted(outputs, np.arange(len(grid) - 1), side="right") - 1
        cases = jax.ops.segment_sum(
            total(solution.incidence, self.cases), periods, len(outputs) - 1
        )
        is_inside = np.arange(len(grid)) >= outputs[0]
        highest = jnp.argmax(jnp.where(is_inside, level, -jnp.inf))
        # The share of each interval that a straight line between its ends spends above capacity.
        high, low = jnp.maximum(level[:-1], level[1:]), jnp.minimum(level[:-1], level[1:])
        above = jnp.where(high > shared.capacity, (high - shared.capacity) / (high - low), 0.0)
        return {
            "incidence": cases,
            "occupancy": level[outputs],
            "peak": level[highest],
            "peak_time": grid[highest],
            "days_over_capacity": jnp.sum(jnp.minimum(above, 1) * jnp.diff(grid) * is_inside[:-1]),
            "status": solution.status,
            "is_negative": solution.states.min() < -1e-5 * solution.states.max(),
        }


def _measured(
    system: System, cases: _Names, occupancy: _Names
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    def listed(names: Any, default: Sequence[str]) -> tuple[str, ...]:
        names = default if names is None else names
        return tuple(names) if isinstance(names, list | tuple) else (names,)

    infections = [name for name, route in system.routes.items() if route.is_infection]
    return listed(cases, infections), listed(occupancy, system.layout.infected)


def _mixed_populations(system: System, cases: _Names, occupancy: _Names) -> list[str]:
    """By default every infection counts, and that must not add vectors to hosts unnoticed."""
    groups = {name: {name} for name in system.layout.compartments}
    for route in system.routes.values():
        if route.source is not None and route.target is not None:
            joined = groups[route.source] | groups[route.target]
            groups |= dict.fromkeys(joined, joined)
    targets = [route.target for route in system.routes.values() if route.is_infection]
    defaults = ("cases", cases, targets), ("occupancy", occupancy, system.layout.infected)
    return [
        f"`{option}` adds up the infected of {some(list(dict.fromkeys(names)))}, between which no "
        f"flow runs, as with hosts and vectors. Set `{option}` to say what counts."
        for option, chosen, names in defaults
        if chosen is None and not system.net_flows
        if any(name not in groups[str(names[0])] for name in names)
    ]


def _pulse_times(system: System, params: Params, span: np.ndarray) -> np.ndarray:
    """When the model's own pulses act."""
    if (switches := system.switches(params)) is None:
        return np.zeros(0)
    found = switches.cut(span.astype(float), system.own(params))
    return np.asarray(found.span)[np.any(np.asarray(found.pulses) > 0, axis=1), 0]


def _grid(
    ts: np.ndarray, first: float, policies: Policies, own_pulses: list[np.ndarray]
) -> np.ndarray:
    """Finer times, with each change and both sides of each pulse, where peaks often lie."""
    pulses = np.concatenate([[], *own_pulses, *(pulse.times for _, pulse in policies.pulses)])
    changes = [change for _, change in policies.changes]
    corners = [c.window for c in changes]
    corners += [c.value.jumps for c in changes if isinstance(c.value, Schedule)]
    after = pulses + 1e3 * np.finfo(ts.dtype).eps * np.abs(ts).max()
    times = np.concatenate([[first], subdivided(ts, _LEAST_INTERVALS), pulses, after, *corners])
    return np.unique(np.clip(times, first, ts[-1]).astype(ts.dtype))


def _fitted_draws(fit: FitLike, draws: object, params: Overrides, initial: Overrides) -> _Inputs:
    """The fit's inputs, less those that the call fixes."""
    count = checked_count(_DEFAULT_DRAWS if draws is None else draws, "draws", 1, MAX_DRAWS)
    values, starts = fit.model_inputs(draws=count)
    return (
        {name: value for name, value in values.items() if name not in (params or {})},
        {name: value for name, value in starts.items() if name not in (initial or {})},
    )


def _model_draws(system: System, draws: object) -> _Inputs:
    if draws is None:
        return {}, {}
    remedy = "For a model, `draws` is a dict from parameters to arrays of one length."
    if not isinstance(draws, Mapping):
        raise ModelError(f"Only a fit has draws to choose from. {remedy}")
    arrays = {name: as_floats(value, f"The draws of {name!r}") for name, value in draws.items()}
    lengths = {len(array) if array.ndim else 0 for array in arrays.values()}
    if len(lengths) != 1 or not 1 <= (count := lengths.pop()) <= MAX_DRAWS:
        raise ModelError(f"{remedy} Give up to {MAX_DRAWS:,} draws.")
    rows = [system.resolve_params({k: v[i] for k, v in arrays.items()}) for i in range(count)]
    return {name: np.stack([np.asarray(row[name]) for row in rows]) for name in arrays}, {}


def _check_runs(names: tuple[str, ...], status: np.ndarray, is_negative: np.ndarray) -> list[str]:
    """Leaving out the draws that fail would bias every interval, so a failure is an error."""
    for name, own in zip(names, status, strict=True):
        if failed := np.flatnonzero(own != Status.OK).tolist():
            is_slow = own[failed[0]] == Status.STEP_LIMIT
            remedy = (
                "declare the model `stiff`" if is_slow else "look for a rate that is not finite"
            )
            raise SolveError(
                f"Scenario {name!r} could not be solved at {len(failed)} of {len(own)} draws. "
                f"Check its values, and {remedy}."
            )
    return [
        f"In scenario {name!r} a compartment becomes negative. Check the signs of its parameters."
        for name, own in zip(names, is_negative, strict=True)
        if own.any()
    ]
