"""A periodic orbit as a boundary value problem in the logarithms of the state.

The unknowns are the logarithms at the mesh's nodes; the logarithm of the period, unless it is
forced; and the parameter's coordinate, which is idle if the family has no axis.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from epijax.analysis.continuation.arclength import STALLED, Curve, End, correct, unit
from epijax.analysis.continuation.family import Face, Family, Growth
from epijax.analysis.continuation.steady import leaving
from epijax.analysis.orbits.condensation import Linearized, blocks_of, factorize, transfers
from epijax.analysis.orbits.leaps import leaps, starts_and_nodes
from epijax.analysis.orbits.mesh import STAGES, TO_START, Mesh
from epijax.analysis.orbits.multipliers import across, exponents, transverse_pace
from epijax.support.errors import AnalysisError

MAX_ORBIT_STATES = 60
DEFECT = 1e-5
"""Allowed in a logarithm over one interval. The error at the intervals' ends is far smaller."""
_LEAST_INTERVALS, MOST_INTERVALS = 16, 1500
_SAME = 1e-4
"""Logarithms this near belong to one lap."""

_Orbit = TypeVar("_Orbit", bound="Orbit")


class Orbit(Curve):
    """A cycle. `reference`, the logarithms of a nearby one, fixes the scales and the phase."""

    is_forced = False
    periods = 1
    """Of the forcing, if there is one."""
    tolerance = 1e-8
    last_move = 1e-5
    most_steps = 400
    most_turn = 0.3

    def __init__(self, face: Face, mesh: Mesh, reference: np.ndarray) -> None:
        self.face, self.family, self.mesh, self.reference = face, face.family, mesh, reference
        variance = 1 + mesh.mean((reference - mesh.mean(reference)) ** 2)
        weights = mesh.weights[:, :, None] / variance / max(face.size, 1)
        self.weights = np.append(weights, np.ones(1 if self.is_forced else 2))

    def logs(self, u: np.ndarray) -> np.ndarray:
        return u[: self.reference.size].reshape(self.reference.shape)

    def place(self, u: np.ndarray) -> np.ndarray:
        return u[-1:][: len(self.family.axes)]

    def values(self, u: np.ndarray) -> np.ndarray:
        return self.family.values(self.place(u))

    def period(self, u: np.ndarray) -> float:
        return float(np.exp(u[-2]))

    def shares_at(self, u: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The share of the period that has passed at each phase of the mesh."""
        return phases

    def phases_at(self, u: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The inverse. At the time of a pulse it is the phase just before."""
        return shares

    def states(self, u: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return self.face.states(self.mesh.interpolate(self.logs(u), phases))

    def amplitude(self, u: np.ndarray) -> float:
        logs = self.logs(u)
        return float(np.sqrt(self.mesh.mean((logs - self.mesh.mean(logs)) ** 2).mean()))

    def difference(self, u: np.ndarray, lag: float) -> float:
        """The root mean square change in the logarithms after a share of the period."""
        later = self.mesh.interpolate(self.logs(u), (self.mesh.times + lag) % 1)
        return float(np.sqrt(self.mesh.mean((later - self.logs(u)) ** 2).sum()))

    def laps(self, u: np.ndarray) -> int:
        """How often the orbit repeats within its period."""
        if self.is_forced:
            counts = [count for count in range(2, self.periods + 1) if self.periods % count == 0]
            least = _SAME
        else:
            counts, least = list(range(2, 9)), _SAME * self.amplitude(u)
        return max((n for n in counts if self.difference(u, 1 / n) < least), default=1)

    def growth(self, u: np.ndarray, phases: np.ndarray | None = None) -> Growth:
        """Per period, at the nodes or at other phases."""
        logs = self.logs(u) if phases is None else self.mesh.interpolate(self.logs(u), phases)
        phases, period = self.mesh.times if phases is None else phases, self.period(u)
        growth = self.face.growth(logs.reshape(phases.size, -1), self.place(u))
        return Growth(*(period * part.reshape(phases.shape + part.shape[1:]) for part in growth))

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, Linearized]:
        growth, widths, logs = self.growth(u), self.mesh.widths[:, None, None], self.logs(u)
        residual = (self.mesh.rises(logs) - widths * growth.rates).ravel()
        phase = self.mesh.rises(self.reference) * (self.mesh.weights[..., None] / widths)
        residual = np.append(residual, np.sum(phase * (logs - self.reference)))
        slopes, rows = [growth.rates, growth.in_axes.sum(axis=-1)], [np.append(phase, [0.0, 0.0])]
        columns = np.stack([(-widths * one).reshape(len(logs), -1) for one in slopes], axis=-1)
        return residual, Linearized(blocks_of(self.mesh, growth.in_logs), columns, rows)

    def solver(self, matrix: Linearized, row: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return factorize(matrix, row)

    def _invaders(self, growth: Growth) -> list[np.ndarray]:
        return [growth.jacobian[..., group[:, None], group] for group in self.face.invaders]

    def resolving_mesh(self, u: np.ndarray) -> Mesh:
        """One that is fine enough for small departures from the orbit too."""
        growth, pace = self.growth(u), np.ones(len(self.mesh.widths))
        # A steady orbit needs few intervals, but what grows or turns beside it may need many.
        for block in (growth.in_logs, *self._invaders(growth)):
            if block.size and np.isfinite(block).all():
                values = np.linalg.eigvals(block[:, 2])
                fastest = np.abs(values.real.max(axis=1)) + np.abs(values.imag).max(axis=1)
                pace = np.maximum(pace, fastest)
        if not self.is_forced:
            pace = np.maximum(pace, transverse_pace(growth.in_logs[:, 2]))
        pieces = pace * self.mesh.widths
        most = MOST_INTERVALS * self.periods
        return self.mesh.split(np.ceil(pieces * min(1.0, most / pieces.sum())))

    def has_jump(self, u: np.ndarray) -> bool:
        """Whether the rates themselves leap, other than at a switch in time."""
        mesh = self.mesh
        rates = self.growth(u, starts_and_nodes(mesh.edges[:-1], mesh.widths)).rates
        return bool(len(leaps(mesh, rates, lambda phases: self.growth(u, phases).rates, 1e-4)))

    def exponents(self, u: np.ndarray) -> list[np.ndarray]:
        """The logarithms of the multipliers within the face, and then of each invader's."""
        mesh = self.resolving_mesh(u)
        growth = self.growth(u, starts_and_nodes(mesh.edges[:-1], mesh.widths))
        # At a corner, as of min(I, capacity), the Jacobian leaps. Within an interval, that would
        # leave an error in the multipliers in proportion to the interval's width.
        corners = leaps(mesh, growth.in_logs, lambda phases: self.growth(u, phases).in_logs, 1e-6)
        if len(corners):
            mesh = mesh.cut_at(corners.ravel())
            growth = self.growth(u, mesh.times)
        else:
            growth = Growth(*(part[:, 1:] for part in growth))
        maps = transfers(mesh, growth.in_logs) if self.face.size else np.empty((1, 0, 0))
        maps = maps if self.is_forced else across(maps, growth.rates[:, -1])
        return [exponents(maps), *(exponents(transfers(mesh, b)) for b in self._invaders(growth))]

    def spectra(self, u: np.ndarray) -> list[np.ndarray]:
        own, *invaders = self.exponents(u)
        return [own, *(found[:1] for found in invaders)]

    def defects(self, u: np.ndarray) -> np.ndarray:
        """For each interval, how far the rates at its start are from those that its nodes imply."""
        mesh = self.mesh
        growth = self.growth(u, starts_and_nodes(mesh.edges[:-1], mesh.widths))
        watched = [growth.rates, *(block.sum(axis=-1) for block in self._invaders(growth))]
        rates = np.concatenate(watched, axis=-1)
        return mesh.widths * np.abs(rates[:, 0] - TO_START @ rates[:, 1:]).max(axis=1)

    def on(self, mesh: Mesh, u: np.ndarray) -> "Orbit":
        return Orbit(self.face, mesh, self.mesh.interpolate(self.logs(u), mesh.times))

    def adapted(self, u: np.ndarray, defect: float = DEFECT) -> "Orbit":
        excess = np.nan_to_num(self.defects(u)) / defect
        pieces = np.minimum((3 * excess) ** (1 / (STAGES + 1)), 8)
        pieces = np.maximum(pieces, np.maximum(0.5, _LEAST_INTERVALS * self.mesh.widths))
        is_kept = pieces.sum() > MOST_INTERVALS
        return self.on(self.mesh if is_kept else self.mesh.split(pieces), u)

    def convert(self, other: "Orbit", u: np.ndarray) -> np.ndarray:
        logs = other.mesh.interpolate(other.logs(u), self.mesh.times)
        return np.append(logs, u[other.reference.size :])

    def longest_step(self, tangent: np.ndarray) -> float:
        return min(2 * super().longest_step(tangent), 0.4)

    def end(self, u: np.ndarray, tangent: np.ndarray) -> End | None:
        logs = self.logs(u).reshape(self.mesh.times.size, -1)
        if logs.min(initial=0.0) < -600:
            return End(STALLED, "the troughs are too deep for floating-point numbers")
        return leaving(self.face, logs, self.mesh.mean(self.logs(tangent)), abs(tangent[-1]), 1e-7)


Solution = tuple[Orbit, np.ndarray]


def is_attracting(solution: Solution) -> bool:
    orbit, u = solution
    return bool(np.all(np.concatenate(orbit.spectra(u)).real < 0))


def require_orbit_size(family: Family) -> None:
    if len(family.free) > MAX_ORBIT_STATES:
        raise AnalysisError(
            f"Periodic orbits take up to {MAX_ORBIT_STATES} independent states, and this model has "
            f"{len(family.free)}. Merge some strata."
        )


def solved(
    orbit: _Orbit, guess: np.ndarray, defect: float = DEFECT
) -> tuple[_Orbit, np.ndarray] | None:
    """The orbit near a guess, at its parameter, on a mesh refined until it meets `defect`."""
    for _ in range(25):
        if (found := correct(orbit, guess, unit(len(guess), -1), iterations=30)) is None:
            return None
        if orbit.defects(found.u).max() < 3 * defect:
            return orbit, found.u
        before, orbit = orbit, cast("_Orbit", orbit.adapted(found.u, defect))
        guess = orbit.convert(before, found.u)
    return None
