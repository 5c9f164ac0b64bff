"""Where a quantity along an orbit leaps within an interval, as at a threshold in the state."""

from collections.abc import Callable

import numpy as np

from epijax.analysis.orbits.mesh import NODES, TO_START, Mesh

_ROUNDS, _PARTS, _MOST_LEAPS = 5, 16, 128
_ROUGH = 0.05
"""The share of an interval's range by which its nodes mispredict its start. A leap gives 0.2."""


def starts_and_nodes(starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A row of phases for each interval."""
    return starts[:, None] + widths[:, None] * np.append(1e-9, NODES)


def leaps(
    mesh: Mesh, values: np.ndarray, at: Callable[[np.ndarray], np.ndarray], tolerance: float
) -> np.ndarray:
    """Rows of two phases, a millionth of an interval apart, that bracket each leap.

    `values` is the quantity at the mesh's `starts_and_nodes`, and `at` gives it at other rows of
    phases. What is continuous drops below the relative `tolerance` as the brackets narrow.
    """
    starts, widths, values = (one[~mesh.is_pulse] for one in (mesh.edges[:-1], mesh.widths, values))
    least = tolerance * (1 + np.abs(values).max(axis=(0, 1))).ravel()
    for count in range(_ROUNDS + 1):
        if count:
            starts = (starts[:, None] + widths[:, None] * np.arange(_PARTS) / _PARTS).ravel()
            widths = np.repeat(widths / _PARTS, _PARTS)
            values = at(starts_and_nodes(starts, widths))
        values = values.reshape(*values.shape[:2], len(least))
        misses = np.abs(values[:, 0] - TO_START @ values[:, 1:])
        is_rough = misses > np.maximum(_ROUGH * np.ptp(values, axis=1), least)
        sizes = np.max(misses, axis=1, where=is_rough, initial=0.0)
        kept = np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST_LEAPS)]
        starts, widths = starts[kept], widths[kept]
        if not len(kept):
            break
    return np.column_stack([starts, starts + widths])
