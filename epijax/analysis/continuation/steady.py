"""A branch of equilibria, as a curve in the logarithms of the state and the parameter."""

import numpy as np

from epijax.analysis.continuation.arclength import Curve, End
from epijax.analysis.continuation.family import Face, Family, Growth
from epijax.analysis.equilibria.nonsmooth import Nonsmooth, nonsmooth

BOUNDARY, UNBOUNDED = "boundary", "unbounded"
FAINT = 1e-9
"""The share of the population at which a branch is taken up from, or left at, a smaller face."""


class Steady(Curve):
    def __init__(self, face: Face) -> None:
        self.face, self.family, self.axes = face, face.family, len(face.family.axes)
        self.weights = np.append(np.ones(face.size) / max(face.size, 1), np.ones(self.axes))

    def state(self, u: np.ndarray) -> np.ndarray:
        return self.face.states(u[: -self.axes])

    def values(self, u: np.ndarray) -> np.ndarray:
        return self.family.values(u[-self.axes :])

    def growth(self, u: np.ndarray) -> Growth:
        growth = self.face.growth(u[None, : -self.axes], u[-self.axes :])
        return Growth(*(part[0] for part in growth))

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        growth, rate = self.growth(u), self.family.reduction.rate
        return growth.rates / rate, np.hstack([growth.in_logs, growth.in_axes]) / rate

    def spectra(self, u: np.ndarray) -> list[np.ndarray]:
        growth = self.growth(u)
        blocks = [growth.jacobian[np.ix_(group, group)] for group in self.face.invaders]
        return [falling(growth.in_logs), *(falling(block)[:1] for block in blocks)]

    def nonsmooth(self, u: np.ndarray) -> Nonsmooth | None:
        """The verdict that replaces that of `spectra`, where there is no Jacobian."""
        return nonsmooth(self.family.at(self.values(u)), self.family.reduction, self.state(u))

    def end(self, u: np.ndarray, tangent: np.ndarray) -> End | None:
        logs, heading = u[: -self.axes], tangent[: -self.axes]
        return leaving(self.face, logs[None], heading, np.abs(tangent[-self.axes :]).max())


class Settled(Steady):
    """The disease-free state of R0, where it is one of a continuum and `initial` chooses it."""

    tolerance = 1e-9

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place, inward = u[-self.axes :], np.where(u[-self.axes :] < 1, 1e-5, -1e-5)
        here, *moved = (self._logs(c) for c in (place, *(place + np.diag(inward))))
        slopes = (np.array(moved) - here).T / inward
        return u[: -self.axes] - here, np.hstack([np.eye(len(here)), -slopes])

    def _logs(self, coordinates: np.ndarray) -> np.ndarray:
        state = self.family.disease_free(self.family.values(coordinates))
        return np.full(self.face.size, np.nan) if state is None else self.face.logs(state)


def falling(matrix: np.ndarray) -> np.ndarray:
    """The eigenvalues by falling real part, or NaN."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan, complex)
    values = np.linalg.eigvals(matrix).astype(complex)
    return values[np.lexsort((-values.imag, -values.real))]


def leaving(
    face: Face, logs: np.ndarray, heading: np.ndarray, pace: float, least_pace: float = 1e-9
) -> End | None:
    """Whether states, which move by `heading` as the parameter does by `pace`, leave their face."""
    family = face.family
    labels = np.array(family.system.layout.labels)
    if not face.is_feasible(logs):
        return End(BOUNDARY, f"{labels[face.states(logs).min(axis=0).argmin()]} turns negative")
    shares = logs.max(axis=0) - np.log(family.reduction.size)
    if np.any((shares > np.log(1e6 if pace < 1e-6 else 1e30)) & (heading > 0)):
        return End(UNBOUNDED, "the population grows without bound")
    is_fading = (heading < -0.1) & (shares < 0.5 * np.log(least_pace))
    is_gone = (shares < np.log(least_pace)) & (pace < least_pace) | (shares < -300)
    if np.any(is_fading & is_gone):
        fading = labels[family.free[face.present][is_fading]].tolist()
        names = dict.fromkeys(label.split("[")[0] for label in fading)
        return End(BOUNDARY, f"no one is left in {', '.join(names)}")
    return None


def face_of(family: Family, x: np.ndarray) -> Face:
    """An uninfected entry at the level of rounding is absent."""
    z = x[family.free]
    noise = 0.0 if x[family.system.layout.is_infected].any() else 1e-14 * x.sum()
    return Face(family, z > np.where(family.is_infected, 0.0, noise))
