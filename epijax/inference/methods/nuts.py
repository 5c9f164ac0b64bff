"""numpyro's NUTS, advanced a few iterations at a time.

Each chain is a call of one compiled function from its own thread, so chains run in parallel with no
devices to set up. Between calls there is room for progress and checkpoints, with no callback.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from epijax.inference.studies.joint import POSTERIOR, Data, Joint, objective
from epijax.support.compiling import quick_jit
from epijax.support.types import Array

MOST_ITERATIONS = 100
"""In one call."""
# Above this many unknowns, the first windows of warm-up estimate correlations so badly that they
# undo those of the frame, and only scales are adapted.
_DENSE_MASS_UP_TO = 6
_Pair = tuple[jax.Array, jax.Array]
_Advanced = tuple[HMCState, dict[str, Array]]


@dataclass(frozen=True)
class Tuning:
    warmup: int
    target_accept: float
    max_depth: int


class Frame(NamedTuple):
    """The chain moves in u, where z = centre + root u, and the posterior is nearly round."""

    centre: np.ndarray
    root: np.ndarray


class Kernel(NamedTuple):
    start: Callable[[Array, Array, Array, Array], HMCState]
    """`(key, u, potential, gradient) -> state`"""
    advance: Callable[[HMCState, Data, Frame, int], _Advanced]
    """`(state, data, frame, count) -> (state, records)`; the first `count` records are filled."""


def nuts_kernel(joint: Joint, tuning: Tuning) -> Kernel:
    return Kernel(
        functools.partial(_start, joint, tuning), functools.partial(_advance, joint, tuning)
    )


@quick_jit(2)
def _start(joint: Joint, tuning: Tuning, *point: Array) -> HMCState:
    return _pure_kernel(joint, tuning).start(*point)


@quick_jit(2, level=2)
def _advance(
    joint: Joint, tuning: Tuning, state: HMCState, data: Data, frame: Frame, count: int
) -> _Advanced:
    kernel = _pure_kernel(joint, tuning)
    # numpyro's step reads settings that its start leaves behind.
    jax.eval_shape(kernel.start, state.rng_key, state.z, state.potential_energy, state.z_grad)
    return kernel.advance(state, data, frame, count)


@functools.lru_cache(maxsize=16)
def _pure_kernel(joint: Joint, tuning: Tuning) -> Kernel:
    def potential_at(data: Data | None = None, frame: Any = None, failures: Any = None) -> Any:
        @jax.custom_jvp
        def evaluate(z: Array) -> _Pair:
            value, _, is_solved = objective(joint, data, POSTERIOR, z)
            return value, 1.0 - is_solved

        @evaluate.defjvp
        def evaluate_jvp(
            primals: tuple[jax.Array], tangents: tuple[jax.Array]
        ) -> tuple[_Pair, _Pair]:
            value, gradient, is_solved = objective(joint, data, POSTERIOR, *primals)
            return (value, 1.0 - is_solved), (jnp.sum(gradient * tangents[0]), jnp.zeros(()))

        def potential(u: Array) -> jax.Array:
            value, has_failed = evaluate(frame.centre + frame.root @ u)
            # NUTS discards a rejected proposal whole, so only a side effect can count it.
            failures[...] += has_failed.astype(jnp.int32)
            return value

        return potential

    init, step = hmc(potential_fn_gen=potential_at, algo="NUTS")

    @jax.jit
    def start(key: Array, u: Array, potential: Array, gradient: Array) -> HMCState:
        state = init(
            ParamInfo(u, potential, gradient),
            tuning.warmup,
            step_size=0.5,
            dense_mass=joint.size <= _DENSE_MASS_UP_TO,
            target_accept_prob=tuning.target_accept,
            max_tree_depth=tuning.max_depth,
            trajectory_length=None,
            rng_key=key,
        )
        # Strong types, which a state keeps through a step and through a file.
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)

    def advance(state: HMCState, data: Data, frame: Frame, count: int) -> _Advanced:
        def record(state: HMCState, failures: jax.Array) -> dict[str, Array]:
            return {
                "z": frame.centre + frame.root @ state.z,
                "lp": -state.potential_energy,
                "energy": state.energy,
                "diverging": state.diverging,
                "acceptance_rate": state.accept_prob,
                "n_steps": state.num_steps,
                "step_size": state.adapt_state.step_size,
                "failed_solves": failures,
            }

        def iterate(i: int, carry: _Advanced) -> _Advanced:
            failures = jax.new_ref(jnp.int32(0))
            state = step(carry[0], model_args=(data, frame, failures))
            new = record(state, failures[...])
            return state, jax.tree.map(lambda all_, one: all_.at[i].set(one), carry[1], new)

        blank = jax.tree.map(
            lambda one: jnp.zeros((MOST_ITERATIONS, *one.shape), one.dtype),
            record(state, jnp.int32(0)),
        )
        return jax.lax.fori_loop(0, count, iterate, (state, blank))

    return Kernel(start, advance)
