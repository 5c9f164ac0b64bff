"""The disease-free state: where the population settles once its infected are cured.

Implicit Euler steps of growing length follow the infection-free dynamics and end as Newton's
method. They keep every linear conserved total without knowing it, and leave an unstable empty state
as the population does. Derivatives are implicit, and do not pass through the steps.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.analysis.structure import Probe, Structure
from epijax.analysis.thresholds.failures import Failure, first_failure
from epijax.analysis.thresholds.linear import (
    Operator,
    krylov_range_solve,
    krylov_solve,
    product,
    range_inverse,
    solve_dominant,
)
from epijax.core.types import Params, State
from epijax.support.types import Scalar

MOST_DENSE_ENTRIES = 400
_MOST_STEPS = 200
_MOST_STEP_ERROR = 0.1
# The steps stop growing once they gain this much, since rounding leaks totals in proportion.
_ENOUGH_GAIN = 300


class DiseaseFree(NamedTuple):
    state: jax.Array
    """The whole state. Entries that nothing reads keep their starting values."""
    start: jax.Array
    """The initial state with its infected cured."""
    probe: Probe
    failure: jax.Array


class _Dynamics(NamedTuple):
    times: jax.Array
    params: Params
    probe: Probe
    weights: jax.Array | None


def disease_free(
    structure: Structure,
    times: jax.Array,
    x0: State,
    params: Params,
    weights: jax.Array | None = None,
) -> DiseaseFree:
    """The steady state reached from `x0` under the rates averaged over `times`. Pure.

    With `weights`, they stand for those shares of a period, over which the pulses are spread too.
    A model that starts with no one at all is given one member of each susceptible entry.
    """
    start = structure.cured(x0)
    start = jnp.where(jnp.any(start > 0), start, structure.is_susceptible.astype(start.dtype))
    size = jnp.where(jnp.any(start > 0), jnp.sum(start), 1.0)
    probe = structure.probe(*jax.lax.stop_gradient((times, size, params, weights)))
    dynamics = _Dynamics(times, params, probe, weights)
    u0 = structure.split(start)[0]
    if not len(u0):
        return DiseaseFree(start, start, probe, first_failure())
    u, failure = _relax(structure, *jax.lax.stop_gradient((dynamics, u0, size)))
    failure = jnp.where(jnp.any(x0 < 0), Failure.BAD_START, failure)
    return DiseaseFree(structure.join(_steady(structure, dynamics, u0, u)), start, probe, failure)


def _field(structure: Structure, dynamics: _Dynamics, u: jax.Array) -> jax.Array:
    """The infection-free dynamics, with counters stopped, in units of the fastest rate."""
    (times, params, probe, weights), x = dynamics, structure.join(u)
    changes = jax.vmap(lambda t: structure.system.vector_field(t, x, params))(times)
    change = jnp.average(changes, axis=0, weights=weights)
    change += 0.0 if weights is None else sum(structure.pulse_rates(times[0], x, params))
    change = jnp.where(probe.is_read, change, 0.0)
    return structure.split(change)[0] / probe.rate


class _Walk(NamedTuple):
    u: jax.Array
    previous: jax.Array
    jacobian: Any
    length: jax.Array
    steps: jax.Array
    is_steady: jax.Array
    is_finite: jax.Array


def _relax(
    structure: Structure, dynamics: _Dynamics, u0: jax.Array, size: jax.Array
) -> tuple[jax.Array, jax.Array]:
    field = partial(_field, structure, dynamics)
    eps = jnp.finfo(u0.dtype).eps
    is_read = structure.split(dynamics.probe.is_read)[0]
    is_dense = len(u0) <= MOST_DENSE_ENTRIES

    def population(u: jax.Array) -> jax.Array:
        return jnp.maximum(jnp.sum(jnp.where(is_read, jnp.abs(u), 0.0)), eps * size)

    def step(walk: _Walk) -> _Walk:
        u, scale = walk.u, population(walk.u)
        change, slope = jax.linearize(field, u)
        jacobian = jax.vmap(slope, out_axes=1)(jnp.eye(len(u))) if is_dense else None
        advance, sign = _implicit_step(slope, jacobian, walk.length, eps * scale)
        move = advance(change)
        after = field(u + move)
        error = jnp.abs(advance(after - move / walk.length))
        is_accurate = error <= _MOST_STEP_ERROR * (jnp.abs(u) + jnp.abs(move)) + eps**0.6 * scale
        # A step that outruns a growing mode turns the determinant, or a compartment, negative.
        is_positive = u + move >= jnp.minimum(u, 0.0) - eps**0.6 * scale
        is_kept = jnp.all(is_accurate & is_positive) & (sign > 0)
        residual = jnp.max(jnp.abs(change))
        growth = jnp.where(_ENOUGH_GAIN * jnp.max(jnp.abs(after)) < residual, 1.0, 10.0)
        length = jnp.minimum(walk.length * jnp.where(is_kept, growth, 0.15), eps**-0.65)
        return _Walk(
            jnp.where(is_kept, u + move, u), u, jacobian, length, walk.steps + 1,
            residual <= 16 * eps * scale, jnp.isfinite(residual),
        )  # fmt: skip

    jacobian = jnp.zeros((len(u0), len(u0))) if is_dense else None
    walk = jax.lax.while_loop(
        lambda walk: ~walk.is_steady & walk.is_finite & (walk.steps < _MOST_STEPS),
        step,
        _Walk(u0, u0, jacobian, jnp.full((), 3.0), jnp.int32(0), jnp.array(False), jnp.array(True)),
    )
    scale = population(walk.u)
    is_draining = (walk.u < eps**0.5 * scale) & (walk.u < 0.1 * walk.previous)
    is_unstable = is_dense and _is_unstable(walk.jacobian, eps**0.6)
    failure = first_failure(
        ((scale <= 2 * eps * size) & structure.is_susceptible.any(), Failure.EMPTY),
        (~walk.is_finite & (walk.steps == 1), Failure.NOT_FINITE),
        (is_unstable & (scale < 1e6 * size) & jnp.any(is_read & (walk.u == 0)), Failure.UNSTABLE),
        (~walk.is_steady | jnp.any(walk.u < -(eps**0.5) * scale), Failure.NO_STEADY_STATE),
        (is_unstable, Failure.UNSTABLE),
        (is_dense and _has_strayed(walk.jacobian, (walk.u - u0) / scale), Failure.PATH_DEPENDENT),
    )
    return jnp.where(is_read & (is_draining | (walk.u < eps * scale)), 0.0, walk.u), failure


def _implicit_step(
    slope: Operator, jacobian: jax.Array | None, length: jax.Array, noise: jax.Array
) -> tuple[Operator, Scalar]:
    """The map (1 / length - J)^-1, and the sign of its determinant where that is known."""
    if jacobian is None:

        def advance(right: jax.Array) -> jax.Array:
            tolerance = jnp.maximum(1e-6 * jnp.linalg.norm(right), noise / len(right))
            return krylov_solve(lambda v: v / length - slope(v), right, tolerance)

        return advance, 1.0
    identity = jnp.eye(len(jacobian))
    inverse, sign = solve_dominant(identity / length - jacobian, identity)
    return lambda right: product(inverse, right[:, None])[:, 0], sign


def _is_unstable(jacobian: jax.Array, noise: Scalar) -> jax.Array:
    diagonal = jnp.diag(jacobian)
    gershgorin = jnp.max(jnp.abs(jacobian).sum(axis=0) - jnp.abs(diagonal) + diagonal)
    if len(jacobian) == 1:
        return gershgorin > noise
    # A loop that runs at most once: unlike `cond` under vmap, it is skipped when no one needs it.
    return jax.lax.while_loop(
        lambda carry: carry[0] & carry[1],
        lambda _: (jnp.max(jnp.linalg.eigvals(jacobian).real) > noise, jnp.array(False)),
        (gershgorin > noise, jnp.array(True)),
    )[0]


def _has_strayed(jacobian: jax.Array, travelled: jax.Array) -> jax.Array | bool:
    """Whether the walk moved along a continuum of steady states, where its end is only rough."""
    if len(jacobian) == 1:
        return False
    length = jnp.finfo(jacobian.dtype).eps ** -0.65
    matrix = jnp.eye(len(jacobian)) - length * jacobian
    return jnp.max(jnp.abs(solve_dominant(matrix, travelled[:, None])[0])) > 1e-2


def steady_change(
    slope: Operator,
    solve: Operator,
    push: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    travelled: jax.Array,
    dstart: jax.Array,
) -> jax.Array:
    """The change in a root u of g that keeps the conserved totals of a starting state.

    `slope` applies J, `solve` inverts it within its range, and `travelled` is u less the start.
    `push(z)` gives the changes in g and in J z at fixed u; the second moves the totals' weights.
    """
    dfield, dweights = push(solve(travelled))
    carried = dstart + dweights
    return carried - solve(slope(carried) + dfield)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _steady(structure: Structure, dynamics: _Dynamics, u0: jax.Array, u: jax.Array) -> jax.Array:
    """`u`, with the derivatives of the steady state that it is."""
    return u


@_steady.defjvp
def _steady_jvp(structure: Structure, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    dynamics, u0, _ = primals
    u = _steady(structure, *primals)
    slope = jax.linearize(partial(_field, structure, dynamics), u)[1]
    solve: Operator = partial(krylov_range_solve, slope)
    if len(u) <= MOST_DENSE_ENTRIES:
        jacobian = jax.vmap(slope, out_axes=1)(jnp.eye(len(u)))
        solve = partial(jnp.matmul, range_inverse(jacobian, jnp.finfo(u.dtype).eps ** 0.8))

    def push(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        def both(at: _Dynamics) -> tuple[jax.Array, jax.Array]:
            return jax.jvp(partial(_field, structure, at), (u,), (z,))

        return jax.jvp(both, (dynamics,), (tangents[0],))[1]

    return u, steady_change(slope, solve, push, u - u0, tangents[1])
