"""`ej.simulate_stochastic`: the model's flows as moves of whole people."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from epijax.core.model import Model, system_of
from epijax.core.pulses import BAD_PULSE, Pulse, Pulses, after_pulse, resolve_pulses
from epijax.core.schedules import Schedule
from epijax.core.switches.stretches import Stretch
from epijax.core.system import System
from epijax.core.types import Compartments, Overrides, Params
from epijax.solvers.integrate import Status, over_stretches
from epijax.solvers.knots import Interval, Knots, stretch_before
from epijax.solvers.solve import inputs_are_sound, split_counts
from epijax.solvers.stochastic.steps import Process, Walk, binomial_draw
from epijax.solvers.times import output_times
from epijax.solvers.trajectory import Trajectory
from epijax.support.arrays import as_floats, is_traced
from epijax.support.batches import map_blocks, map_rows
from epijax.support.checks import checked_count, checked_seed
from epijax.support.errors import ModelError, SolveError, unknown_name, warn
from epijax.support.progress import takes_progress
from epijax.support.types import Array, Scalar

MAX_RUNS = 10_000_000
MAX_STEPS = 10_000_000
_METHODS = ("exact", "binomial")
_RUNS_AT_ONCE = 25
# Rates that vary smoothly are looked at in windows no longer than this share of the run.
_LONGEST_WINDOW = 1 / 250
# A step of this share of the mean stay lengthens that stay by 10%.
_MOST_HASTE = 0.2


_Course = tuple[Walk, Stretch | None]


class _Inputs(NamedTuple):
    ts: Array
    params: Params
    initial: Compartments
    pulses: tuple[Pulse, ...]
    key: jax.Array
    dt: "Array | None"
    max_steps: int


class _End(NamedTuple):
    """What is kept of a run's last `Walk`."""

    t: Array
    x: Array
    status: Array
    haste: Array


@takes_progress
def simulate_stochastic(
    model: Model,
    ts: ArrayLike,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    pulses: Pulses = (),
    runs: int | None = None,
    method: Literal["exact", "binomial"] = "exact",
    dt: float | None = None,
    seed: int | np.integer | jax.Array = 0,
    max_steps: int = MAX_STEPS,
    progress: bool = True,
) -> Trajectory:
    """Run the Markov process in which each flow moves one person at a time, at the flow's rate.

    `exact` is Gillespie's method, with thinning where rates vary smoothly in time. `binomial` takes
    steps of at most `dt`, at a cost that does not grow with the population and an error in
    proportion to `dt`. Counts are whole and never negative: no one leaves an empty compartment.
    With `runs`, arrays gain a leading axis. `seed` is a whole number or a JAX key.

    This function is pure, so `jit` and `vmap` apply. A failure, such as more than `max_steps`
    events in a run, raises `SolveError`; inside a transformation, it sets `status` and gives NaN.
    """
    system = system_of(model)
    layout = system.layout
    if system.rules and system.rules.coupled:
        raise ModelError(
            f"In model {model.name!r}, flow {system.rules.coupled[0]!r} does not move one person "
            "at a time: it comes from a rate rule, a concentration, or a reaction that changes "
            "several. For stochastic runs, write it as such moves, between amounts."
        )
    if system.net_flows:
        raise ModelError(
            f"Model {model.name!r} is a wrapped ODE, whose net changes do not say who moves where. "
            "Write it as flows, with @ej.model."
        )
    count = 1 if runs is None else checked_count(runs, "runs", 1, MAX_RUNS)
    ts = output_times(ts, count * (layout.size + len(system.routes) * layout.block))
    values, start = system.resolve(params, initial)
    inputs = _Inputs(
        ts,
        values,
        _whole_people(start),
        resolve_pulses(layout, pulses, ts),
        _key(seed),
        _step_length(method, dt, ts, checked_count(max_steps, "max_steps", 1, 2 * 10**9)),
        max_steps,
    )
    warn(*system.switch_warnings(inputs.params))
    run = _Run(system)
    # Under jit the key is always traced, even when every argument is a constant.
    if is_traced((inputs, jax.random.clone(inputs.key))):
        states, counts, end = map_rows(run, np.arange(count), inputs)
    else:
        block = 1 if runs is None else _RUNS_AT_ONCE
        states, counts, end = map_blocks(run, np.arange(count), inputs, block=block, label="Runs")
        if np.any(end.status != Status.OK):
            raise SolveError(_failure(system, inputs.params, end))
        if warning := _long_steps(layout.compartments, end.haste):
            warn(warning)
    parts = jax.tree.map(
        lambda array: jnp.asarray(array[0] if runs is None else array),
        (layout.unpack(states), counts, end.status),
    )
    return Trajectory(model, jnp.asarray(ts), *parts)


@dataclass(frozen=True)
class _Run:
    """The run of a given number, which is the same however many are asked for."""

    system: System

    def __call__(
        self, number: Array, inputs: _Inputs
    ) -> tuple[jax.Array, dict[str, jax.Array], _End]:
        ts, params, layout = inputs.ts, inputs.params, self.system.layout
        process, knots = Process(self.system), Knots(ts, params, inputs.pulses)
        is_smooth = self.system.uses_time or any(
            isinstance(value, Schedule) and not value._is_stepwise for value in params.values()
        )
        reach = _LONGEST_WINDOW * (ts[-1] - ts[0]) if is_smooth else None
        no_counts = jnp.zeros(len(self.system.routes) * layout.block)

        def cross(walk: Walk, interval: Interval) -> Walk:
            is_alive = walk.status == Status.OK
            keys = [walk.key]

            def act(x: jax.Array, pulse: Pulse) -> jax.Array:
                keys[0], own = jax.random.split(keys[0])
                return after_pulse(layout, x, _whole(pulse), partial(binomial_draw, own))

            x = interval.after_pulses(self.system, walk.x, params, inputs.pulses, act)
            t, x = jnp.where(is_alive, interval.span[0], walk.t), jnp.where(is_alive, x, walk.x)
            status = jnp.where(jnp.isnan(x.sum()), Status.BAD_INPUT, walk.status)
            walk = walk._replace(t=t, x=x, key=keys[0], status=status)
            if inputs.dt is None:
                return process.exact(walk, interval, params, inputs.max_steps, reach)
            return process.binomial(walk, interval, params, inputs.dt)

        def cross_interval(
            course: _Course, interval: Interval
        ) -> tuple[_Course, tuple[jax.Array, jax.Array]]:
            walk, stretch = course[0]._replace(counts=no_counts), course[1]
            if stretch is None:
                walk = cross(walk, interval)
            else:
                advance = partial(interval.advance, self.system, params)
                walk, stretch = over_stretches(
                    advance, lambda w, part: cross(w, part.interval), walk, stretch
                )
            validity = jnp.where(walk.status == Status.OK, 1.0, jnp.nan)
            return (walk, stretch), (walk.x * validity, walk.counts * validity)

        x0 = layout.pack(inputs.initial)
        is_sound = inputs_are_sound(ts, x0, inputs.pulses) & jnp.all(x0 == jnp.round(x0))
        is_sound &= True if inputs.dt is None else inputs.dt > 0
        status = jnp.where(is_sound, Status.OK, Status.BAD_INPUT).astype(jnp.int32)
        key = jax.random.fold_in(inputs.key, number)
        start = Walk(ts[0], x0, no_counts, key, jnp.int32(0), status, jnp.zeros((2, layout.size)))
        intervals = knots.intervals()
        course = start, stretch_before(self.system, params, intervals)
        (end, _), outputs = jax.lax.scan(cross_interval, course, intervals)
        states, counts = knots.at_outputs(*outputs)
        incidence = split_counts(self.system, tuple(self.system.routes), counts)
        kept = _End(end.t, end.x, end.status, end.haste)
        return jnp.concatenate([x0[None], states]), incidence, kept


def _whole(pulse: Pulse) -> Pulse:
    return pulse if pulse.is_fraction else pulse._with_amount(jnp.round(pulse.amount))


def _whole_people(initial: Compartments) -> Compartments:
    if is_traced(initial):
        return initial
    for name, value in initial.items():
        most = 0.5 / np.finfo(value.dtype).eps
        if np.any(np.abs(value - np.round(value)) > 1e-6) or np.any(value > most):
            raise ModelError(
                f"A stochastic run counts whole people, up to {most:.0e}, but {name} starts at "
                f"{value}. Give counts in `initial`, and rates that suit counts."
            )
    return {name: np.round(value) for name, value in initial.items()}


def _key(seed: object) -> jax.Array:
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return seed
    if isinstance(seed, jax.Array):
        return jax.random.wrap_key_data(seed) if seed.ndim else jax.random.key(seed)
    return jax.random.key(checked_seed(seed))


def _step_length(method: str, dt: "Scalar | None", ts: Array, max_steps: int) -> "Array | None":
    if method not in _METHODS:
        raise ModelError(unknown_name("method", method, _METHODS))
    if (dt is None) != (method == "exact"):
        raise ModelError(
            "`dt` and method='binomial' go together. Give both, with a step of a tenth of the "
            "shortest mean stay or less; or neither, for exact runs."
        )
    if dt is None:
        return None
    dt = as_floats(dt, "`dt`")
    if dt.shape or not (is_traced((dt, ts)) or dt * max_steps >= ts[-1] - ts[0]):
        raise ModelError(
            f"`dt` is {dt}. Give one positive step, long enough to end the run in max_steps."
        )
    return dt


def _failure(system: System, params: Params, ends: _End) -> str:
    number = int(np.argmax(ends.status != Status.OK))
    t, x, status = ends.t[number], ends.x[number], ends.status[number]
    where = f"Stochastic run {number} of {system.name!r} failed at t = {t:g}"
    if status == Status.STEP_LIMIT:
        return f"{where}: it had more than max_steps events. Use method='binomial', or raise it."
    if status == Status.BAD_INPUT:
        return f"{where}: {BAD_PULSE}"
    if status == Status.RATE_SPIKE:
        return (
            f"{where}: a rate rose and fell too quickly to be followed. Put times around it in "
            "`ts`."
        )
    flow = Process(system).broken_flow(t, x, params)
    return (
        f"{where}: the rate of {'a flow' if flow is None else f'flow {flow!r}'} is negative or not "
        "finite. Write each direction as its own flow, keep rates at zero or more with "
        "jnp.maximum, and look for a division by an empty population."
    )


def _long_steps(compartments: tuple[str, ...], haste: Array) -> str | None:
    left, weighted = haste.sum(axis=0).reshape(2, len(compartments), -1).sum(axis=2)
    ratios = weighted / np.maximum(left, 1)
    if (worst := ratios.max()) <= _MOST_HASTE:
        return None
    return (
        f"A step is {worst:.2g} of the mean stay in {compartments[ratios.argmax()]}, which "
        f"lengthens that stay by about {worst / -np.expm1(-worst) - 1:.0%}. Lower `dt`."
    )
