"""Forced orbits without a guess: from averaged equilibria, and from where branches cross."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from epijax.analysis.continuation.arclength import RANGE, Found, correct, follow, unit
from epijax.analysis.continuation.averaging import averaged
from epijax.analysis.continuation.axis import LENGTH
from epijax.analysis.continuation.family import Face, Family, Growth
from epijax.analysis.continuation.steady import face_of
from epijax.analysis.equilibria.search import search
from epijax.analysis.orbits.collocation import DEFECT, solved
from epijax.analysis.orbits.condensation import Linearized, floquet_mode
from epijax.analysis.orbits.forced import LEAST_ASYMMETRY, Forced, ForcedOrbit
from epijax.analysis.orbits.mesh import Mesh
from epijax.analysis.orbits.multipliers import NOISE

_SEASONS = ((0.0, 0.0), (2.5, 0.13), (2.5, 0.46), (2.5, 0.8))
"""How strongly, and towards which phase, an average leans."""
_FIRST_INFECTED = 1e-5
"""The share of the population at which an invader's branch is taken up."""


class _Eased(ForcedOrbit):
    """Newton's homotopy: the last unknown takes away the residual that `start` leaves."""

    most_steps = 80

    def __init__(self, orbit: ForcedOrbit, start: np.ndarray) -> None:
        super().__init__(orbit.face, orbit.mesh, orbit.reference, orbit.table, orbit.periods)
        self._held, self._excess = start, orbit.equations(start)[0]

    def place(self, u: np.ndarray) -> np.ndarray:
        return super().place(self._held)

    def coordinate(self, u: np.ndarray) -> float:
        return super().coordinate(self._held)

    def _in_parameter(self, u: np.ndarray, growth: Growth) -> np.ndarray:
        return -self.logs(self._excess) / LENGTH / self.mesh.widths[:, None, None]

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, Linearized]:
        residual, matrix = super().equations(u)
        return residual - (1 - u[-1] / LENGTH) * self._excess, matrix

    def adapted(self, u: np.ndarray, defect: float = 0.0) -> ForcedOrbit:
        return self

    def longest_step(self, tangent: np.ndarray) -> float:
        return 3.0


def _from_constant(face: Face, x: np.ndarray, place: float) -> Forced | None:
    orbit, guess = ForcedOrbit.through(
        face, place, 1, lambda shares: np.tile(face.logs(x), (*shares.shape, 1))
    )
    if found := solved(orbit, guess):
        return found
    eased, start = _Eased(orbit, guess), np.append(guess[:-1], 1e-6)
    if (first := correct(eased, start, unit(len(start), -1))) is None:
        return None
    steps, end = follow(eased, first.u, first.tangent)
    if end.kind != RANGE or not steps or steps[-1].stop[-1] < LENGTH / 2:
        return None
    return solved(orbit, np.append(steps[-1].stop[:-1], guess[-1]))


def _leaning(strength: float, season: float, phases: np.ndarray) -> np.ndarray:
    return np.exp(strength * np.cos(2 * np.pi * (phases - season))) / np.i0(strength)


def averaged_orbits(family: Family, place: float = 0.0) -> Iterator[Forced]:
    """Orbits that grow out of the equilibria of the averaged model, fullest faces first.

    Averages that lean towards one season add the states that only it sustains.
    """
    starts: dict[tuple[bytes, int], tuple[Face, np.ndarray]] = {}
    for season in _SEASONS:
        problem = averaged(family.forcing, place, partial(_leaning, *season))
        roots = search(problem, family.reduction, None, 48, 0)
        keys: list[bytes] = []
        for root in sorted(roots, key=lambda root: -root.x[family.free][family.is_infected].sum()):
            if not len(root.directions):
                face = face_of(family, root.x)
                keys.append(face.present.tobytes())
                starts.setdefault((keys[-1], keys.count(keys[-1])), (face, root.x))
    for face, x in sorted(starts.values(), key=lambda one: -one[0].size):
        if (found := _from_constant(face, x, place)) and is_sound(found):
            yield found


def is_sound(solution: Forced) -> bool:
    """Feasible, and isolated: on a continuum, Newton's method stops anywhere."""
    orbit, u = solution
    if not orbit.face.is_feasible(orbit.logs(u)):
        return False
    own, *invaders = orbit.spectra(u)
    # If hosts neither grow nor fade from the empty state, it ends a continuum of population sizes.
    if not orbit.face.states(orbit.logs(u)).any():
        own = np.concatenate([own, *invaders])
    return all(np.abs(own) > NOISE)


def _branching(
    orbit: ForcedOrbit, guess: np.ndarray, way: np.ndarray
) -> tuple[ForcedOrbit, Found] | None:
    """The orbit as far along `way` as the guess, at whatever value of the parameter has one."""
    for _ in range(12):
        if (found := correct(orbit, guess, way, iterations=30)) is None:
            return None
        if orbit.defects(found.u).max() < 3 * DEFECT:
            return orbit, found
        before, orbit = orbit, orbit.adapted(found.u)
        guess, way = orbit.convert(before, found.u), orbit.convert(before, way)
    return None


def invaded(orbit: ForcedOrbit, u: np.ndarray, invader: int) -> tuple[ForcedOrbit, Found] | None:
    """The first orbit with an invader, from the point at which it neither grows nor fades."""
    family, old = orbit.family, orbit.face.present
    links = np.abs(orbit.growth(u).jacobian).max(axis=(0, 1)) > 1e-25
    is_new = np.isin(np.arange(len(old)), orbit.face.invaders[invader])
    for _ in old:
        is_new |= links[:, is_new].any(axis=1) & ~old
    mesh, face = orbit.resolving_mesh(u), Face(family, old | is_new)
    mode = floquet_mode(mesh, orbit.growth(u, mesh.times).jacobian[:, :, is_new][..., is_new], 1)
    states = orbit.face.states(orbit.mesh.interpolate(orbit.logs(u), mesh.times))
    seeded = _FIRST_INFECTED * family.reduction.size * np.abs(mode) / np.abs(mode).max()
    states[..., family.free[is_new]] = seeded + 1e-12 * np.roll(seeded, -1, axis=0)
    logs = face.logs(states)
    way = np.append(np.broadcast_to(is_new[face.present], logs.shape), 0.0)
    first = ForcedOrbit(face, mesh, logs, orbit.table, orbit.periods)
    return _branching(first, np.append(logs, u[-1]), way)


def doubled(orbit: ForcedOrbit, u: np.ndarray) -> tuple[ForcedOrbit, Found] | None:
    """The first orbit of twice the period, from the point at which a multiplier is -1."""
    once = orbit.mesh
    mode = floquet_mode(once, orbit.growth(u).in_logs, -1)
    wave = np.concatenate([mode, -mode]) / np.sqrt(once.mean(mode**2).mean())
    mesh = Mesh(np.append(once.edges, 1 + once.edges[1:]) / 2, np.tile(once.is_pulse, 2))
    for amplitude in LEAST_ASYMMETRY * np.array([2.0, 0.3]):
        logs = np.tile(orbit.logs(u), (2, 1, 1)) + amplitude * wave
        twice = ForcedOrbit(orbit.face, mesh, logs, orbit.table, 2 * orbit.periods)
        found = _branching(twice, np.append(logs, u[-1]), np.append(wave, 0.0))
        if found and abs(found[1].u[-1] - u[-1]) < 2e-2:
            return found
    return None
