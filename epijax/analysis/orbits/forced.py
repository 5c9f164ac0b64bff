"""An orbit of a periodic model, on a mesh that has an edge at every switch and pulse.

Each piece of the timetable keeps its own part of the mesh, so edges move with the switches as the
parameter varies. A pulse is one interval, across which the logarithms rise evenly by its jump.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from epijax.analysis.continuation.arclength import End, unit
from epijax.analysis.continuation.family import Face, Growth
from epijax.analysis.continuation.timetable import Timetable, across_pulses
from epijax.analysis.equilibria.evaluation import just_inside
from epijax.analysis.orbits.collocation import DEFECT, MOST_INTERVALS, Orbit
from epijax.analysis.orbits.condensation import Linearized, blocks_of
from epijax.analysis.orbits.mesh import STAGES, TO_START, Mesh

MERGED = "period doubling"
LEAST_ASYMMETRY = 2e-3
"""Between the halves of a doubled orbit, in the logarithms, below which it has merged."""

_GUESS_INTERVALS = 48
_GUESS_SWING, _MOST_FOR_SWING = 2.0, 8
"""A guess's stretch has an interval for each such change in its logarithms, up to so many."""
_PULSE_WIDTH = 0.02
"""In the mesh, beside that of a stretch."""
_NUDGE = 1e-6

Forced = tuple["ForcedOrbit", np.ndarray]


def _marks(table: Timetable, periods: int) -> np.ndarray:
    """Where in the mesh each piece starts, and the last ends."""
    marks = np.cumsum(np.tile(np.where(table.is_pulse, _PULSE_WIDTH, 1.0), periods))
    return np.append(0.0, marks / marks[-1])


class ForcedOrbit(Orbit):
    """It closes after `periods` of the forcing, whose pieces come as they do in `table`."""

    is_forced = True

    def __init__(
        self, face: Face, mesh: Mesh, reference: np.ndarray, table: Timetable, periods: int
    ) -> None:
        super().__init__(face, mesh, reference)
        self.table, self.periods, self.marks = table, periods, _marks(table, periods)

    @classmethod
    def through(
        cls, face: Face, place: float, periods: int, logs_at: Callable[[np.ndarray], np.ndarray]
    ) -> Forced:
        """A guess, from the logarithms as a function of the share of the orbit's period."""
        place, table = face.family.forcing.within(place)
        counts = np.maximum(np.ceil(_GUESS_INTERVALS * table.lengths / table.period - 1e-9), 1)
        coarse = Mesh(_marks(table, periods), np.tile(table.is_pulse, periods))

        def guess_on(mesh: Mesh) -> np.ndarray:
            return logs_at(np.interp(mesh.times, coarse.edges, _knots(table, periods)))

        # A short window may hold a whole epidemic, which one interval cannot follow.
        swings = np.ptp(guess_on(coarse), axis=1).max(axis=1, initial=0.0) * ~coarse.is_pulse
        least = np.minimum(np.floor(swings / _GUESS_SWING), _MOST_FOR_SWING)
        mesh = coarse.split(np.fmax(np.tile(counts, periods), least))
        logs = guess_on(mesh)
        return cls(face, mesh, logs, table, periods), np.append(logs, place)

    def coordinate(self, u: np.ndarray) -> float:
        return float(u[-1])

    def timetable(self, u: np.ndarray) -> Timetable:
        """Its lengths are NaN where the pieces no longer fit the mesh."""
        table = self.family.forcing.timetable(self.coordinate(u))
        if table is not None and (table is self.table or table.is_like(self.table)):
            return table
        return self.table._replace(lengths=np.nan * self.table.lengths)

    def period(self, u: np.ndarray) -> float:
        return self.periods * self.timetable(u).period

    def shares_at(self, u: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return np.interp(phases, self.marks, _knots(self.timetable(u), self.periods))

    def phases_at(self, u: np.ndarray, shares: np.ndarray) -> np.ndarray:
        knots = _knots(self.timetable(u), self.periods)
        piece = np.clip(np.searchsorted(knots, shares - 1e-14) - 1, 0, len(knots) - 2)
        local = (shares - knots[piece]) / np.maximum(np.diff(knots)[piece], 1e-300)
        return self.marks[piece] + np.clip(local, 0, 1) * np.diff(self.marks)[piece]

    def states(self, u: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Within a pulse there are none, so there it is the state just after."""
        edges, index = self.mesh.edges, self.mesh.interval_at(phases)
        is_within = self.mesh.is_pulse[index] & (phases > edges[index] + 1e-13)
        return np.maximum(super().states(u, np.where(is_within, edges[index + 1], phases)), 0.0)

    def pieces(self, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For rows of phases: the piece of each row, how far through it they are, and its width."""
        piece = np.searchsorted(self.marks, phases.mean(axis=1, keepdims=True)) - 1
        width = np.diff(self.marks)[piece]
        return piece % len(self.table.starts), (phases - self.marks[piece]) / width, width

    def growth(self, u: np.ndarray, phases: np.ndarray | None = None) -> Growth:
        """For each unit of the mesh. Each row of `phases` must lie within one interval."""
        logs = self.logs(u) if phases is None else self.mesh.interpolate(self.logs(u), phases)
        phases, table = self.mesh.times if phases is None else phases, self.timetable(u)
        piece, shares, width = self.pieces(phases)
        times, paces = table.times(piece, shares).ravel(), table.lengths[piece] / width
        flat = self.face.growth(logs.reshape(phases.size, -1), self.place(u), times)
        parts = [part.reshape(phases.shape + part.shape[1:]) for part in flat]
        growth = Growth(*((part.T * paces.T).T for part in parts))
        if len(rows := np.flatnonzero(table.is_pulse[piece[:, 0]])):
            before = TO_START @ self.logs(u)[self.mesh.interval_at(phases[rows].mean(axis=1))]
            for part, jump in zip(growth, self._jumps(u, piece[rows, 0], before), strict=True):
                part[rows] = (jump.T / width[rows, 0]).T[:, None]
        return growth

    def _jumps(self, u: np.ndarray, pieces: np.ndarray, logs: np.ndarray) -> Growth:
        """The changes that pulses make. Their slopes in the axis are left to `_in_parameter`."""
        face, family, present = self.face, self.family, self.face.present
        problem = family.forcing.problem_at(self.coordinate(u))
        states = just_inside(family.system, face.states(logs))
        after, maps = across_pulses(problem, self.timetable(u), pieces, states)
        maps, left = family.reduction.jacobian(maps), after[:, family.free[present]] + face.floors
        with np.errstate(all="ignore"):
            in_logs = maps[:, present][:, :, present] * np.exp(logs)[:, None] / left[:, :, None]
            rises, unused = np.log(left) - logs, np.zeros((*logs.shape, len(family.axes)))
        return Growth(rises, in_logs - np.eye(face.size), unused, maps - np.eye(len(present)))

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, Linearized]:
        growth, widths, logs = self.growth(u), self.mesh.widths[:, None, None], self.logs(u)
        residual = (self.mesh.rises(logs) - widths * growth.rates).ravel()
        column = (-widths * self._in_parameter(u, growth)).reshape(len(logs), -1, 1)
        return residual, Linearized(blocks_of(self.mesh, growth.in_logs), column, [])

    def _in_parameter(self, u: np.ndarray, growth: Growth) -> np.ndarray:
        forcing = self.family.forcing
        if not self.family.axes or (forcing.is_fixed and not self.mesh.is_pulse.any()):
            return growth.in_axes.sum(axis=-1)
        # The parameter may also move the nodes in time, and the amounts of the pulses.
        nudge = np.copysign(_NUDGE, np.mean(forcing.ranges[forcing.range_at(u[-1])]) - u[-1])
        return (self.growth(u + nudge * unit(len(u), -1)).rates - growth.rates) / nudge

    def on(self, mesh: Mesh, u: np.ndarray) -> "ForcedOrbit":
        logs = self.mesh.interpolate(self.logs(u), mesh.times)
        return ForcedOrbit(self.face, mesh, logs, self.table, self.periods)

    def adapted(self, u: np.ndarray, defect: float = DEFECT) -> "ForcedOrbit":
        """Intervals are only ever divided, so the edges at the switches stay."""
        excess = np.nan_to_num(self.defects(u)) / defect
        pieces = np.where(excess > 1, np.ceil(np.minimum((3 * excess) ** (1 / (STAGES + 1)), 8)), 1)
        is_kept = pieces.sum() > MOST_INTERVALS + 2 * len(self.marks) + 200 * self.periods
        return self.on(self.mesh if is_kept else self.mesh.split(pieces), u)

    def moved(self, u: np.ndarray, place: float) -> Forced:
        """As a guess at another place, where the pieces may come in another order."""
        return ForcedOrbit.through(
            self.face,
            place,
            self.periods,
            lambda shares: self.mesh.interpolate(self.logs(u), self.phases_at(u, shares)),
        )

    def _asymmetry(self, u: np.ndarray) -> float:
        return self.difference(u, 1 / 2) if self.periods % 2 == 0 else 1.0

    @cached_property
    def _start(self) -> np.ndarray:
        return np.append(self.reference, 0.0)

    def _merging(self, u: np.ndarray, tangent: np.ndarray) -> float:
        """The relative loss of asymmetry for each unit of arclength."""
        return (1 - self._asymmetry(u + 1e-7 * tangent) / max(self._asymmetry(u), 1e-300)) / 1e-7

    def longest_step(self, tangent: np.ndarray) -> float:
        """Never through the orbit of half the period, beyond which the branch repeats itself."""
        merging = self._merging(self._start, tangent)
        return min(super().longest_step(tangent), 0.5 / max(merging, 0.1))

    def end(self, u: np.ndarray, tangent: np.ndarray) -> End | None:
        if self._asymmetry(u) < LEAST_ASYMMETRY and self._merging(u, tangent) > 0:
            return End(MERGED, "it merges into the orbit of half its period")
        return super().end(u, tangent)


def _knots(table: Timetable, periods: int) -> np.ndarray:
    """The share of the orbit's period at each mark."""
    knots = np.cumsum(np.tile(table.lengths, periods))
    return np.append(0.0, knots / knots[-1])
