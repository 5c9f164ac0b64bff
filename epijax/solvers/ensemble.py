"""`ej.ensemble`: one model at many parameter values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from epijax.core.model import Model, system_of
from epijax.core.pulses import Pulses
from epijax.core.system import System
from epijax.core.tracing import users_code
from epijax.core.types import Overrides
from epijax.core.values import names_given, param_shape
from epijax.solvers.blocks import Members, solve_block, solve_in_turn, solve_together
from epijax.solvers.integrate import Status
from epijax.solvers.simulate import checked_inputs, is_implicit, trajectory_of
from epijax.solvers.solve import MAX_STEPS, RTOL, Epidemic, Inputs, Solution
from epijax.solvers.times import MAX_OUTPUT_VALUES
from epijax.solvers.trajectory import Trajectory
from epijax.support.arrays import as_floats, is_traced
from epijax.support.batches import map_blocks, map_rows
from epijax.support.errors import ModelError, some, warn
from epijax.support.progress import takes_progress
from epijax.support.types import Array, Tree

Reduce = Callable[[Trajectory], object]
_Solve = Callable[[Epidemic, Members, Inputs], Solution]

# State entries in a block. On a CPU its stages stay in the nearest cache, unless that leaves too
# few members to fill the vector lanes. An accelerator needs it wide.
_CPU_BLOCK_ENTRIES, _MOST_CPU_BLOCK_ENTRIES, _LANES = 256, 2048, 16
_ACCELERATOR_BLOCK_ENTRIES = 262_144
_BLOCKS_A_CALL = 64
_VALUES_A_CALL = 5_000_000


@takes_progress
def ensemble(
    model: Model,
    ts: ArrayLike,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    reduce: Reduce | None = None,
    pulses: Pulses = (),
    solver: Literal["auto", "explicit", "implicit"] = "auto",
    rtol: float = RTOL,
    atol: float | None = None,
    max_steps: int = MAX_STEPS,
    progress: bool = True,
) -> Any:
    """`ej.simulate` for each member: values with an extra leading axis vary between members.

    Every member meets the tolerance. One that fails, or is too stiff for the explicit solver, holds
    NaN, with a warning and a non-zero `status`, and the others are unaffected. With `reduce`, a JAX
    function of one member's trajectory, only its results are kept, stacked. Blocks of members are
    streamed over every device. The function is pure, and can be transformed like `ej.simulate`.
    """
    system = system_of(model)
    layout, shapes = system.layout, {k: param_shape(v) for k, v in system.default_params.items()}
    varying_params, params = _split(params, shapes)
    varying_initial, initial = _split(initial, dict.fromkeys(layout.compartments, layout.shape))
    members = Members(varying_params, varying_initial)
    shared = checked_inputs(system, ts, params, initial, pulses, rtol, atol, max_steps)
    count = _count(members)
    fixed, given = (shared.params, shared.initial), names_given(params, initial)
    members = Members(*system.follow_each((members.params, members.initial), fixed, given))
    flows, values_kept = _what_is_read(model, system, shared, reduce)
    if count * values_kept > MAX_OUTPUT_VALUES:
        raise ModelError(
            f"{count:,} members of {values_kept:,} values each are above the limit of "
            f"{MAX_OUTPUT_VALUES:,} values. Pass `reduce` to keep only what you need of each."
        )
    ode = Epidemic(system, flows, is_implicit(system, solver))
    entries = layout.size + len(flows) * layout.block
    room = max(_VALUES_A_CALL // (entries * len(shared.ts)), 1)
    size = min(block_size(entries, jax.default_backend()), room, 2 ** (count - 1).bit_length())
    batch = partial(_Batch, model, ode, reduce)
    if is_traced((members, shared)):
        blocks = map_rows(batch(solve_block), _blocks(members, np.arange(count), size), shared)
        return _unblocked(blocks, count)[0]

    def stream(solve: _Solve, which: np.ndarray, most_blocks: int) -> tuple[object, np.ndarray]:
        blocks, at_once = _blocks(members, which, size), min(most_blocks, -(-len(which) // size))
        solved = map_blocks(batch(solve), blocks, shared, block=at_once, label="Blocks of members")
        kept, status = _unblocked(solved, len(which))
        return kept, np.asarray(status)

    # Solved in two passes, so that the way out for a failed block compiles only if it is needed.
    first = solve_in_turn if ode.implicit else solve_together
    kept, status = stream(first, np.arange(count), max(min(_BLOCKS_A_CALL, room // size), 1))
    if not ode.implicit and len(again := np.flatnonzero(status != Status.OK)):
        redone, status[again] = stream(solve_in_turn, again, 1)
        for whole, part in zip(jax.tree.leaves(kept), jax.tree.leaves(redone), strict=True):
            whole[again] = part
    if np.any(status != Status.OK):
        warn(_failures(status))
    return kept


def block_size(entries: int, platform: str) -> int:
    """The members in a block, a power of two."""
    on_cpu = min(max(_CPU_BLOCK_ENTRIES, _LANES * entries), _MOST_CPU_BLOCK_ENTRIES)
    most = on_cpu if platform == "cpu" else _ACCELERATOR_BLOCK_ENTRIES
    return 2 ** max((most // entries).bit_length() - 1, 0)


def _split(
    raw: Overrides, shapes: Mapping[str, tuple[int, ...]]
) -> tuple[dict[str, Array], Overrides]:
    """The values that have an axis of members, and the rest, which `simulate`'s checks handle."""
    if raw is None or not hasattr(raw, "items"):
        return {}, raw
    varying = {}
    for name, value in raw.items():
        if name in shapes and not callable(value) and not isinstance(value, Mapping):
            array = as_floats(value, repr(name))
            if array.ndim == len(shapes[name]) + 1 and array.shape[1:] == shapes[name]:
                varying[name] = array
    return varying, {name: value for name, value in raw.items() if name not in varying}


def _count(members: Members) -> int:
    lengths = {name: len(value) for group in members for name, value in group.items()}
    if len(set(lengths.values())) != 1 or 0 in lengths.values():
        found = f"their lengths are {lengths}" if lengths else "none has"
        raise ModelError(
            "An ensemble needs `params` or `initial` with an extra leading axis of members, all of "
            f"one length, but {found}. For a grid, flatten the result of np.meshgrid."
        )
    for name, value in members.initial.items():
        if not is_traced(value) and np.any(value < 0):
            raise ModelError(f"An initial value of {name!r} is negative. Start at zero or more.")
    return next(iter(lengths.values()))


def _what_is_read(
    model: Model, system: System, shared: Inputs, reduce: Reduce | None
) -> tuple[tuple[str, ...], int]:
    """The flows worth counting, and the number of values kept of each member."""
    layout, times, read = system.layout, len(shared.ts), set()

    class Counts(dict[str, jax.Array]):
        def __getitem__(self, name: str) -> jax.Array:
            read.add(name)
            return super().__getitem__(name)

    def probe() -> object:
        counts = Counts({name: jnp.zeros((times - 1, *layout.shape)) for name in model.flows})
        blank = Solution(jnp.zeros((times, layout.size)), counts, jnp.int32(0), jnp.int32(0))
        return reduce(trajectory_of(model, system.layout, shared.ts, blank)) if reduce else None

    if reduce is None:
        return tuple(model.flows), times * (1 + layout.size + len(model.flows) * layout.block)
    with users_code("The function `reduce`"):
        kept = jax.tree.leaves(jax.eval_shape(probe))
    return tuple(name for name in model.flows if name in read), sum(leaf.size for leaf in kept)


def _blocks(members: Members, which: np.ndarray, size: int) -> Members:
    """Those members, with axes of blocks and of members. The last one fills up the last block."""
    chosen = np.pad(which, (0, -len(which) % size), mode="edge").reshape(-1, size)
    return jax.tree.map(lambda leaf: leaf[chosen], members)


def _unblocked(blocks: Tree, count: int) -> Tree:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], blocks)


@dataclass(frozen=True)
class _Batch:
    """What is kept of each member of a block, and its status."""

    model: Model
    ode: Epidemic
    reduce: Reduce | None
    solve: _Solve

    def __call__(self, block: Members, shared: Inputs) -> tuple[object, jax.Array]:
        def keep(solution: Solution) -> object:
            run = trajectory_of(self.model, self.ode.system.layout, shared.ts, solution)
            if self.reduce is None:
                return run
            return jax.tree.map(lambda leaf: jnp.where(run.ok, leaf, jnp.nan), self.reduce(run))

        solutions = self.solve(self.ode, block, shared)
        return jax.vmap(keep)(solutions), solutions.status


def _failures(status: np.ndarray) -> str:
    failed, stiff = np.flatnonzero(status != Status.OK), int(np.sum(status == Status.STEP_LIMIT))
    remedy = f" {stiff} ran out of steps: if stiff, pass solver='implicit'." if stiff else ""
    return (
        f"{len(failed)} of {len(status)} members failed, and hold NaN: {some(failed)}. ej.simulate "
        f"at one of them gives the cause.{remedy}"
    )
