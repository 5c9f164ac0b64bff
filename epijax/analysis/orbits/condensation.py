"""The linear systems of collocation, solved interval by interval and then round the circle."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epijax.analysis.orbits.mesh import SLOPES, STAGES, TO_START, Mesh

_BORDER_SCALE = 1e-6
"""Small, so that a full row is a pivot only when it must be, and little fills in."""


class Linearized(NamedTuple):
    blocks: np.ndarray
    """Each interval's equations in its own nodes."""
    columns: np.ndarray
    """Those equations in the unknowns that follow the nodes."""
    rows: list[np.ndarray]
    """Further equations, in all the unknowns."""


def blocks_of(mesh: Mesh, matrices: np.ndarray) -> np.ndarray:
    """For z' = A z, from A at the nodes. Across a pulse, A acts on z at the start."""
    count, size = len(matrices), matrices.shape[-1]
    blocks = np.tile(np.kron(SLOPES[:, 1:], np.eye(size)), (count, 1, 1))
    for stage in range(STAGES):
        own = slice(stage * size, (stage + 1) * size)
        blocks[:, own, own] -= mesh.widths[:, None, None] * matrices[:, stage]
    for index in np.flatnonzero(mesh.is_pulse):
        jump = np.kron(np.tile(TO_START, (STAGES, 1)), mesh.widths[index] * matrices[index, 0])
        blocks[index] = np.kron(SLOPES[:, 1:], np.eye(size)) - jump
    return blocks


def _from_start(size: int) -> np.ndarray:
    return -np.kron(SLOPES[:, :1], np.eye(size))[None]


def transfers(mesh: Mesh, matrices: np.ndarray) -> np.ndarray:
    """The map of z' = A z across each interval."""
    size = matrices.shape[-1]
    maps = np.linalg.solve(blocks_of(mesh, matrices), _from_start(size))[:, -size:]
    # What a pulse empties must not grow back from rounding.
    return np.where(mesh.is_pulse[:, None, None] & (np.abs(maps) < 1e-13), 0.0, maps)


def floquet_mode(mesh: Mesh, matrices: np.ndarray, multiplier: float) -> np.ndarray:
    """At the nodes, the solution of z' = A z whose multiplier is nearest to a real one."""
    size = matrices.shape[-1]
    to_nodes = np.linalg.solve(blocks_of(mesh, matrices), _from_start(size))
    products = [np.eye(size)]
    for one in to_nodes:
        products.append(one[-size:] @ products[-1])
    values, vectors = np.linalg.eig(products.pop())
    starts = np.array(products) @ vectors[:, np.abs(values - multiplier).argmin()].real
    return (to_nodes @ starts[..., None]).reshape(len(starts), STAGES, size)


def factorize(matrix: Linearized, row: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Eliminate all nodes but each interval's last, which leaves a small cyclic system."""
    count, width, extra = matrix.columns.shape
    size, nodes = width // STAGES, count * width
    inverses = np.linalg.inv(matrix.blocks)
    by_start, by_extra = inverses @ _from_start(size), -inverses @ matrix.columns
    rows = np.array([*matrix.rows, row])
    scales = _BORDER_SCALE / np.abs(rows).max(axis=1)
    rows = rows * scales[:, None]
    on_nodes = rows[:, :nodes].reshape(extra, count, width)

    ends, tail = np.arange(count * size).reshape(count, size), count * size + np.arange(extra)
    starts = np.roll(ends, 1, axis=0)
    entries = [
        (1.0, ends, ends),
        (-by_start[:, width - size :], ends[:, :, None], starts[:, None, :]),
        (-by_extra[:, width - size :], ends[:, :, None], tail),
        (np.einsum("riw,iws->ris", on_nodes, by_start), tail[:, None, None], starts),
        (rows[:, nodes:] + np.einsum("riw,iwe->re", on_nodes, by_extra), tail[:, None], tail),
    ]
    flat = ([part.ravel() for part in np.broadcast_arrays(*entry)] for entry in entries)
    data, *index = (np.concatenate(parts) for parts in zip(*flat, strict=True))
    cyclic = splu(sparse.csc_array((data, tuple(index))))

    def solve(right: np.ndarray) -> np.ndarray:
        own = (inverses @ right[:nodes].reshape(count, width, 1))[..., 0]
        border = scales * right[nodes:] - np.einsum("riw,iw->r", on_nodes, own)
        found = cyclic.solve(np.append(own[:, width - size :], border))
        moved = own + (by_start @ found[starts][..., None])[..., 0] + by_extra @ found[tail]
        return np.append(moved, found[tail])

    return solve
