"""Many members solved as one system, with the member axis last.

A block shares its steps, so there is one loop and every operation is a vector operation. Each
member keeps its own tolerance, and the worst one sets the step. If the block fails, or crawls
because one member is stiff, its members are solved one by one instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from epijax.core.switches.stretches import Stretch
from epijax.core.types import Compartments
from epijax.solvers.batch_axis import batch_first
from epijax.solvers.integrate import Advance, Plan, Status, integrate
from epijax.solvers.knots import Interval
from epijax.solvers.moving import Moving
from epijax.solvers.solve import Epidemic, Inputs, Solution, solve
from epijax.support.types import Array, Scalar, Tree

_SHARED_STEP_LIMIT = 5_000


class Members(NamedTuple):
    """The inputs that differ between members, each with a leading axis."""

    params: dict[str, Array]
    initial: Compartments

    def over(self, shared: Inputs) -> Inputs:
        return shared._replace(
            params={**shared.params, **self.params}, initial=shared.initial | self.initial
        )


_Both = tuple[Members, Inputs]


@dataclass(frozen=True)
class _Block:
    member: Epidemic
    size: int
    implicit: bool = False

    def plan(self, inputs: _Both) -> Plan:
        members, shared = inputs

        def own(one: Members) -> tuple[jax.Array, ...]:
            plan = self.member.plan(one.over(shared))
            start, (_, atol, floor, _) = plan.start[0], plan.tolerance
            return start, jnp.broadcast_to(atol, start.shape), jnp.broadcast_to(floor, start.shape)

        start, atol, floor = map(jnp.ravel, jax.vmap(own, out_axes=-1)(members))
        plan = self.member.plan(shared)
        return plan._replace(
            stretch=jax.vmap(lambda one: self.member.plan(one.over(shared)).stretch)(members),
            start=start[None],
            read=None,
            width=plan.width * self.size,
            tolerance=plan.tolerance._replace(atol=atol, floor=floor),
            max_steps=jnp.minimum(plan.max_steps, _SHARED_STEP_LIMIT),
        )

    def advance(
        self, inputs: _Both, interval: Interval, stretch: Stretch, is_first: jax.Array
    ) -> Advance:
        """Each member has its own stretches. One that has finished waits on those of no length."""
        members, shared = inputs
        parts = jax.vmap(
            lambda one, own: self.member.advance(one.over(shared), interval, own, is_first)
        )(members, stretch)
        longest = jnp.argmax(parts.span[:, 1] - parts.span[:, 0])
        return parts._replace(span=parts.span[longest], remains=parts.remains.max())

    def enter(self, inputs: _Both, z: jax.Array, interval: Interval) -> jax.Array:
        return self._each(self.member.enter, inputs, z, interval).reshape(z.shape)

    def slope(self, inputs: _Both, s: Scalar, z: jax.Array, interval: Interval) -> jax.Array:
        def parts(own: Inputs, z: jax.Array, interval: Interval) -> list[jax.Array]:
            return self.member.parts_of_slope(own, s, z, interval)

        # vmap would join the parts with the members first, which takes them out of their lanes.
        return jnp.stack([a.ravel() for a in self._each(parts, inputs, z, interval)]).reshape(
            z.shape
        )

    def _each(
        self, function: Callable[..., Tree], inputs: _Both, z: jax.Array, interval: Interval
    ) -> Tree:
        members, shared = inputs
        axes = 0, -1, 0 if interval.stretch else None
        mapped = jax.vmap(lambda one, *rest: function(one.over(shared), *rest), axes, -1)
        return mapped(members, z.reshape(1, -1, self.size), interval)


def solve_together(ode: Epidemic, members: Members, shared: Inputs) -> Solution:
    """Every member's solution. A failure of the block is in the status of all."""
    size = len(jax.tree.leaves(members)[0])
    integral = integrate(_Block(ode, size), (members, shared))
    ends = integral.ends.reshape(len(integral.ends), 1, -1, size)

    def finish(one: Members, own_ends: jax.Array) -> Solution:
        return ode.solution(one.over(shared), integral._replace(ends=own_ends))

    return jax.vmap(finish, (0, -1))(members, ends)


def solve_in_turn(ode: Epidemic, members: Members, shared: Inputs) -> Solution:
    def alone(one: Members) -> Solution:
        inputs = one.over(shared)._asdict()
        return solve(ode.system, **inputs, flows=ode.flows, implicit=ode.implicit)

    return jax.lax.map(alone, members)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def solve_block(ode: Epidemic, members: Members, shared: Inputs) -> Solution:
    """Together if that succeeds, else in turn. Pure, and differentiable member by member."""
    if ode.implicit:
        return batch_first(solve_in_turn(ode, members, shared), (members, shared))
    solutions = solve_together(ode, members, shared)
    is_solved = jnp.all(solutions.status == Status.OK)
    result = jax.lax.cond(is_solved, lambda: solutions, lambda: solve_in_turn(ode, members, shared))
    return batch_first(result, (members, shared))


@partial(solve_block.defjvp, symbolic_zeros=True)
def _solve_block_jvp(ode: Epidemic, primals: _Both, tangents: object) -> tuple[Solution, Solution]:
    moving, moves = Moving.among(tangents)

    def moved(values: list[jax.Array]) -> Solution:
        return solve_in_turn(ode, *moving.into(primals, values))

    result, change = jax.jvp(moved, (moving.of(primals),), (moves,))
    return batch_first(result, primals), change
