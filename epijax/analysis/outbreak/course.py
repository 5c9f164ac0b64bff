"""An outbreak followed to its end, over spans of time that double until nothing more can happen.

Derivatives are those of one run up to the time so found, beyond which nothing is left to count.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.outbreak.population import Counts, Population
from epijax.core.schedules import Schedule
from epijax.core.system import System
from epijax.core.types import Params
from epijax.solvers.derivatives import Moving
from epijax.solvers.integrate import Status
from epijax.solvers.solve import solve

MOST_STEPS = 1_000_000
_MOST_DOUBLINGS = 70
# The incidence at the end must add next to no one even if it lasted this many of the shortest stay.
_LASTING_STAYS = 1e15
# Rates that vary in time are followed for at least this many of the shortest mean stay.
_LEAST_STAYS = 1e4
# A compartment that ends with a smaller share of the population is on its way to zero.
_LEAST_LEFT = 1e-8
_Inputs = tuple[jax.Array, Params]
_End = tuple[jax.Array, jax.Array]
"""The time at which an outbreak is over, and the state then."""


class Course(NamedTuple):
    time: jax.Array
    state: jax.Array
    counts: Counts
    status: jax.Array
    is_over: jax.Array
    has_vanished: jax.Array
    """Whether the infection has been too small for a float."""
    is_revived: jax.Array
    """Whether it came back after that under constant rates, at a time that rounding decided."""


@partial(jax.jit, static_argnums=(0, 1))
def outbreak(
    population: Population, implicit: bool, x0: jax.Array, params: Params
) -> tuple[jax.Array, Course]:
    """Those ever infected by stratum, or NaN; and the run, which carries no derivatives."""
    course = _follow(population, implicit, *jax.lax.stop_gradient((x0, params)))
    found = population.ever_infected(jax.lax.stop_gradient(x0), course.counts)
    is_sound = course.is_over & ~_has_failed(population, jax.lax.stop_gradient(x0), course)
    found = jnp.where(is_sound, found, jnp.nan)
    end = jnp.where(is_sound, course.time, 0.0), course.state
    return _with_derivatives(population, implicit, (x0, params), end, found), course


def _precision() -> float:
    """The relative error allowed in a step, and the part of the outbreak that may be left out."""
    return float(jnp.finfo(jnp.result_type(float)).eps) ** 0.65


def _follow(population: Population, implicit: bool, x0: jax.Array, params: Params) -> Course:
    system = population.system
    stay = _shortest_stay(system, x0, params)
    jumps = [jnp.asarray(value.jumps) for value in params.values() if isinstance(value, Schedule)]
    least_time = jnp.max(jnp.concatenate([*jumps, _LEAST_STAYS * stay[None]]))

    def double(before: Course) -> Course:
        ts = jnp.stack([before.time, 2 * before.time + stay])
        # Rounding can leave an entry a hair below zero, and a trace of infection must not be lost.
        start = jnp.where(before.time > 0, jnp.abs(before.state), before.state)
        state, added, status = _run(system, tuple(system.routes), implicit, ts, start, params)
        counts = {name: before.counts[name] + added[name] for name in added}
        after = before._replace(time=ts[1], state=state, counts=counts, status=status)
        is_quiet, is_settled, is_spent = _signs_of_the_end(population, x0, before, after)
        is_constant = system.is_autonomous(params)
        is_final = (is_settled & is_constant) | (is_spent & (ts[0] > least_time))
        is_gone = jnp.all(_is_gone(state, x0), where=system.layout.is_infected)
        return after._replace(
            is_over=is_quiet & is_final & ~_trickles(population, x0, params, ts, after, stay),
            has_vanished=before.has_vanished | is_gone,
            is_revived=before.has_vanished & ~is_quiet & is_constant,
        )

    def goes_on(course: Course) -> jax.Array:
        is_early = course.time < stay * 2.0**_MOST_DOUBLINGS
        return is_early & ~course.is_over & ~_has_failed(population, x0, course)

    nothing = dict.fromkeys(system.routes, jnp.zeros(system.layout.shape))
    no = jnp.array(False)
    first = Course(jnp.zeros(()), x0, nothing, jnp.int32(Status.OK), no, no, no)
    return jax.lax.while_loop(goes_on, double, first)


def _has_failed(population: Population, x0: jax.Array, course: Course) -> jax.Array:
    faults = jnp.array([*population.faults(x0, course.counts).values()])
    return (course.status != Status.OK) | course.is_revived | (jnp.any(faults) & (course.time > 0))


def _signs_of_the_end(
    population: Population, x0: jax.Array, before: Course, after: Course
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Whether the last span was quiet, left the state settled, and left the infection spent.

    It was quiet if it added next to no one. Under constant rates, a settled state in which no
    infected entry rises is final. Otherwise a smouldering infection could return from any depth, so
    each entry must have all but underflowed or stand still, unless no one is left to infect; and
    the susceptible must have stopped rising.
    """
    layout, precision = population.system.layout, _precision()
    then, now = (population.ever_infected(x0, one.counts).sum() for one in (before, after))
    size, change = population.size(x0).sum(), after.state - before.state
    is_gone = _is_gone(after.state, x0)
    is_still = jnp.abs(change) <= precision * after.state
    is_falling = jnp.all((change <= 0) | is_still | is_gone, where=layout.is_infected)
    is_settled = is_falling & jnp.all(is_still | (jnp.abs(change) <= precision * size))
    is_spent = jnp.all(is_still | is_gone, where=layout.is_infected)
    was_left, is_left = (
        population.size(one.state * population.structure.is_susceptible).sum()
        for one in (before, after)
    )
    is_spent = (is_spent | (is_left <= precision * size)) & (is_left <= was_left + precision * size)
    return now - then <= precision * now, is_settled, is_spent


def _trickles(
    population: Population,
    x0: jax.Array,
    params: Params,
    ts: jax.Array,
    course: Course,
    stay: jax.Array,
) -> jax.Array:
    """Whether infection goes on, too slowly for the last span to show, as from chronic carriers."""
    system, precision = population.system, _precision()
    # The solver leaves noise in a compartment that has emptied.
    is_held = system.layout.is_infected | (course.state > precision * population.size(x0).sum())
    times = ts[1] - (ts[1] - ts[0]) * (np.arange(8) * 0.618034 % 1)
    rates = jax.vmap(lambda t: system.rates(t, course.state * is_held, params))(times)
    incidence = sum(rates[name].sum() for name in population.infections) / len(times)
    so_far = population.ever_infected(x0, course.counts).sum()
    return incidence * stay * _LASTING_STAYS > precision * so_far


def _is_gone(state: jax.Array, x0: jax.Array) -> jax.Array:
    return jnp.abs(state) <= jnp.finfo(x0.dtype).tiny ** 0.8 * x0.sum()


def _shortest_stay(system: System, x0: jax.Array, params: Params) -> jax.Array:
    """The order of the shortest time that anyone spends in a compartment, at the start."""
    level = jnp.where(x0.sum() > 0, x0.sum(), 1.0) / len(x0)
    x = level * np.random.default_rng(0).uniform(0.5, 1.0, len(x0))
    rates = system.rates(jnp.zeros(()), x, params)
    leaving = [k for k, route in system.routes.items() if route.source or system.net_flows]
    fastest = jnp.max(jnp.abs(jnp.stack([rates[name] for name in leaving]))) / level
    return jnp.where(fastest > 0, 1 / fastest, 1.0)


def _run(
    system: System,
    flows: tuple[str, ...],
    implicit: bool,
    ts: jax.Array,
    start: jax.Array,
    params: Params,
) -> tuple[jax.Array, Counts, jax.Array]:
    solution = solve(
        system, ts, params, system.layout.unpack(start),
        flows=flows, implicit=implicit, rtol=_precision(), max_steps=MOST_STEPS,
    )  # fmt: skip
    counts = {name: count.sum(axis=0) for name, count in solution.incidence.items()}
    return solution.states[-1], counts, solution.status.astype(jnp.int32)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _with_derivatives(
    population: Population, implicit: bool, inputs: _Inputs, end: _End, found: jax.Array
) -> jax.Array:
    """`found`, as a function of the start and the parameters."""
    return found


@partial(_with_derivatives.defjvp, symbolic_zeros=True)
def _jvp(
    population: Population,
    implicit: bool,
    primals: tuple[_Inputs, _End, jax.Array],
    tangents: tuple[object, ...],
) -> tuple[jax.Array, jax.Array]:
    (inputs, (time, state), found), (moving, moves) = primals, Moving.among(tangents[0])

    def ever_infected(values: list[jax.Array]) -> jax.Array:
        (x0, params), ts = moving.into(inputs, values), time * np.arange(2.0)
        counts = _run(population.system, population.infections, implicit, ts, x0, params)[1]
        return population.ever_infected(x0, counts)

    def lasting_incidence(values: list[jax.Array]) -> jax.Array:
        is_left = ~population.system.layout.is_infected & (state > _LEAST_LEFT * state.sum())
        rates = population.system.rates(time, state * is_left, moving.into(inputs, values)[1])
        return jnp.sum(jnp.stack([rates[name] for name in population.infections]))

    change = jax.jvp(ever_infected, (moving.of(inputs),), (moves,))[1]
    # A rate of zero that would go on infecting for ever, as of spillover, has an infinite slope.
    # Overflow gives it that and leaves the others alone, where 0 * inf would spoil them all.
    incidence, slopes = jax.value_and_grad(lasting_incidence)(moving.of(inputs))
    for slope, move in zip(slopes, moves, strict=True):
        huge = jnp.where((incidence == 0) & (jnp.abs(slope) > 0), jnp.finfo(found.dtype).max, 0.0)
        change += jnp.sum(move * huge * (huge * jnp.sign(jnp.nan_to_num(slope))))
    # From no infection at all, the final size may leap.
    validity = jnp.where(found.sum() > 0, 1.0, jnp.nan)
    return _with_derivatives(population, implicit, *primals), change * validity
