"""The second route for an orbit: a plain run of the whole state, its totals, and shorter periods.

The run knows nothing of logarithms, faces, counters or totals. It restarts on the orbit at every
edge of the mesh, so it tests an unstable orbit as well as a stable one, and SciPy drives all the
pieces at once on the field that is already compiled.
"""

import numpy as np
from scipy.integrate import LSODA

from epijax.analysis.continuation.timetable import across_pulses
from epijax.analysis.orbits.collocation import DEFECT, Orbit, solved
from epijax.analysis.orbits.forced import ForcedOrbit

TOLERANCE = 1e-3
"""Of the relative gaps between the run and the orbit, summed over a period."""
_RTOL = 1e-9
_MOST_STEPS = 5_000
_NO_ONE = 1e-9
"""The share of the population below which an empty or a dependent entry is not resolved."""


def disagreement(orbit: Orbit, u: np.ndarray) -> str | None:
    """How the second route contradicts an orbit, forced or not, as a clause. None if it agrees."""
    family, reduction = orbit.family, orbit.family.reduction
    states, is_counter = orbit.states(u, orbit.mesh.edges), reduction.coordinates.is_counter
    # If some rate does read a counter, this shows it.
    states[:, is_counter] = 0.1 * reduction.size
    floors = np.full(states.shape[1], _NO_ONE * reduction.size)
    floors[family.free[orbit.face.present]] = orbit.face.floors + 1e-290
    scales = np.maximum(np.abs(states[:-1]), np.abs(states[1:])) + floors
    ends = _run_in_pieces(orbit, u, states[:-1], scales)
    if not np.isfinite(ends[:, ~is_counter]).all():
        return "a plain run along it could not be completed"
    drift = np.abs((ends - states[:-1])[:, ~is_counter] @ reduction.weights[:, ~is_counter].T)
    if drift.sum() > 1e-6 * np.abs(states).sum(axis=1).max():
        return "a plain run along it does not keep the totals that were taken to be conserved"
    gaps = np.where(is_counter, 0.0, (np.abs(ends - states[1:]) / scales).sum(axis=0))
    if gaps.max() > TOLERANCE:
        label = family.system.layout.labels[gaps.argmax()]
        return f"a plain run departs from it in {label}, by a relative {gaps.max():.1g} in a period"
    if (laps := orbit.laps(u)) > 1:
        return f"it repeats {laps} times within its period"
    if orbit.has_jump(u):
        return "a rate jumps as the state crosses a threshold, and the multipliers leave that out"
    return None


def lasting_disagreement(orbit: Orbit, u: np.ndarray) -> str | None:
    """The same, unless a finer mesh ends it and leaves the orbit where it was."""
    if (cause := disagreement(orbit, u)) and (finer := solved(orbit, u, 1e-2 * DEFECT)):
        is_same = orbit.norm(orbit.convert(*finer) - u) < TOLERANCE
        return cause if not is_same else disagreement(*finer)
    return cause


def _run_in_pieces(
    orbit: Orbit, u: np.ndarray, starts: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Where the start of each interval of the mesh leads by its end, or NaN."""
    family, mesh, values, size = orbit.family, orbit.mesh, orbit.values(u), starts.shape[1]
    lengths = orbit.period(u) * mesh.widths[:, None]
    if isinstance(orbit, ForcedOrbit):
        table = orbit.timetable(u)
        piece, shares, _ = orbit.pieces(np.stack([mesh.edges[:-1], mesh.edges[1:]], axis=1))
        first, last = table.times(piece, shares).T
        lengths = table.lengths[piece] * np.diff(shares)
    is_moving = ~mesh.is_pulse[:, None] & ~family.reduction.coordinates.is_counter

    def slopes(share: float, scaled: np.ndarray) -> np.ndarray:
        times = first + share * (last - first) if orbit.is_forced else None
        field = family.field(np.maximum(scaled.reshape(starts.shape) * scales, 0.0), values, times)
        return np.where(is_moving, lengths * field / scales, 0.0).ravel()

    with np.errstate(all="ignore"):
        bands = {"lband": size - 1, "uband": size - 1}
        solver = LSODA(slopes, 0, (starts / scales).ravel(), 1, rtol=_RTOL, atol=_RTOL, **bands)
        for _ in range(_MOST_STEPS):
            if solver.status == "running":
                solver.step()
    ends = solver.y.reshape(starts.shape) * scales * (1 if solver.status == "finished" else np.nan)
    if isinstance(orbit, ForcedOrbit) and (rows := mesh.is_pulse).any():
        ends[rows] = across_pulses(family.at(values), table, piece[rows, 0], starts[rows])[0]
    return ends
