"""Derivatives of a solve, in either mode, with no adjoint for the user to choose.

With few inputs, the sensitivity equations are solved beside the model, under error control. That
gives the whole Jacobian, and a product with it can be transposed, so one rule serves `grad` and
`jacfwd`. With many, the solver's own steps are differentiated, forwards or backwards as the
caller's transformation asks. A plain gradient of an explicit solve without switches has a quicker
route than either: the adjoint equations, along a tape of the solution.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from epijax.solvers.adjoint import pull_back
from epijax.solvers.batch_axis import batch_first
from epijax.solvers.integrate import Integral, PiecewiseODE, integrate
from epijax.solvers.linear import Arrays, linear_map
from epijax.solvers.moving import Moving
from epijax.solvers.sensitivities import DerivativeProbe, Sensitivities
from epijax.solvers.tape import Tape, record

# Beyond these, one backward pass through the steps costs less than the whole Jacobian.
_MOST_DIRECTIONS = 48
_MOST_EXPLICIT_ENTRIES = 20_000
_MOST_IMPLICIT_ENTRIES = 160
# Beyond both of these, so does the adjoint on a tape.
_MOST_UNTAPED_DIRECTIONS, _MOST_UNTAPED_ENTRIES = 3, 100
_NO_CHANGE: Any = np.zeros((), jax.dtypes.float0)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable_integrate(ode: PiecewiseODE, inputs: object) -> Integral:
    """`integrate`, for any nesting of `grad`, `jacfwd` and `vmap`."""
    return batch_first(integrate(ode, inputs), inputs)


@partial(differentiable_integrate.defjvp, symbolic_zeros=True)
def _jvp(ode: PiecewiseODE, primals: tuple[object], tangents: object) -> tuple[Integral, Integral]:
    (inputs,) = primals
    moving, moves = Moving.among(tangents)
    count = sum(move.size for move in moves)
    plan = jax.eval_shape(ode.plan, inputs)
    is_few = (
        count <= _MOST_UNTAPED_DIRECTIONS or (count + 1) * plan.start.size <= _MOST_UNTAPED_ENTRIES
    )
    if is_few or ode.implicit or plan.stretch is not None:
        result, change = _pushed(ode, moving, inputs, moves)
    else:
        result, tape = _taped(ode, inputs)
        change = linear_map(
            lambda at, changes: _pushed(ode, moving, at[0], changes)[1],
            lambda at, weights: _pulled(ode, moving, *at, weights),
            (inputs, tape),
            moves,
            result.ends,
        )
    return batch_first(result, inputs), Integral(change, _NO_CHANGE, _NO_CHANGE)


def _pushed(
    ode: PiecewiseODE, moving: Moving, inputs: object, moves: Arrays
) -> tuple[Integral, jax.Array]:
    """The solve and the change in its ends, by a route that can be differentiated again."""
    count = sum(move.size for move in moves)
    start = jax.eval_shape(ode.plan, inputs).start
    most = _MOST_IMPLICIT_ENTRIES if ode.implicit else _MOST_EXPLICIT_ENTRIES
    if 0 < count <= _MOST_DIRECTIONS and (count + 1) * start.size <= most:
        both = differentiable_integrate(
            Sensitivities(ode, ode.implicit, moving, len(start)), inputs
        )
        ends = both.ends.reshape(len(both.ends), count + 1, *start.shape)
        weights = jnp.concatenate([jnp.ravel(move) for move in moves])
        change = jnp.sum(ends[:, 1:] * weights[None, :, None, None], axis=1)
        return both._replace(ends=ends[:, 0]), change
    result = differentiable_integrate(ode, inputs)
    if count == 0:
        return result, jnp.zeros_like(result.ends)

    def own_ends(at: object, values: Arrays, reversible: bool) -> jax.Array:
        probe = DerivativeProbe(ode, moving, reversible)
        return integrate(ode, moving.into(at, values), reversible=reversible, probe=probe).ends

    def forward(at: object, changes: Arrays) -> jax.Array:
        return jax.jvp(partial(own_ends, at, reversible=False), (moving.of(at),), (changes,))[1]

    def backward(at: object, weights: jax.Array) -> Arrays:
        return jax.vjp(partial(own_ends, at, reversible=True), moving.of(at))[1](weights)[0]

    return result, linear_map(forward, backward, inputs, moves, result.ends)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _taped(ode: PiecewiseODE, inputs: object) -> tuple[Integral, Tape]:
    return batch_first(record(ode, inputs), inputs)


@partial(_taped.defjvp, symbolic_zeros=True)
def _taped_jvp(ode: PiecewiseODE, primals: tuple[object], tangents: object) -> tuple[Any, Any]:
    """The tape has no derivative, since no higher derivative reads it."""
    moving, moves = Moving.among(tangents)
    result, change = _pushed(ode, moving, *primals, moves)
    tape = record(ode, jax.lax.stop_gradient(primals[0]))[1]
    still = jax.tree.map(lambda leaf: SymbolicZero(jax.typeof(leaf).to_tangent_aval()), tape)
    return batch_first((result, tape), primals), (Integral(change, _NO_CHANGE, _NO_CHANGE), still)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _pulled(
    ode: PiecewiseODE, moving: Moving, inputs: object, tape: Tape, weights: jax.Array
) -> Arrays:
    return batch_first(pull_back(ode, moving, inputs, tape, weights), (inputs, tape, weights))


@partial(_pulled.defjvp, symbolic_zeros=True)
def _pulled_jvp(
    ode: PiecewiseODE, moving: Moving, primals: Any, tangents: Any
) -> tuple[Arrays, Arrays]:
    point = primals[0], primals[2]
    outer, changes = Moving.among((tangents[0], tangents[2]))

    def pulled(values: Arrays) -> Arrays:
        inputs, weights = outer.into(point, values)
        push = lambda moves: _pushed(ode, moving, inputs, moves)[1]  # noqa: E731
        return jax.linear_transpose(push, moving.of(inputs))(weights)[0]

    gradient, change = jax.jvp(pulled, (outer.of(point),), (changes,))
    return batch_first(gradient, primals), change
