"""Pseudo-arclength continuation of a curve of solutions: equilibria, orbits or special points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epijax.analysis.continuation.axis import LENGTH

RANGE, CLOSED, STALLED = "range", "closed", "stalled"

_MOST_ITERATIONS = 12
_LEAST_STEP, _HOP = 1e-8, 1e-6
_NEAR_END = 1e-9


class End(NamedTuple):
    kind: str
    reason: str = ""


class Curve:
    """The solutions u of n equations in n + 1 unknowns, of which the last `axes` are parameters."""

    axes = 1
    tolerance = 1e-10
    last_move = 0.0
    """Where moves are dear: one this small, and far smaller than the one before, is the last."""
    most_steps = 3000
    most_turn = 0.15
    """Between the tangents at the ends of a step, in radians."""
    weights: np.ndarray
    """Of each unknown's square in the arclength."""

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, Any]:
        """The residual, and its Jacobian."""
        raise NotImplementedError

    def solver(self, matrix: Any, row: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The inverse of the Jacobian with one more row."""
        bordered = np.vstack([matrix, row])
        scale = np.abs(bordered).max(axis=1)
        return lambda right: np.linalg.solve(bordered / scale[:, None], right / scale)

    def spectra(self, u: np.ndarray) -> list[np.ndarray]:
        """Exponents by falling real part: within the face, then the first of each invader."""
        raise NotImplementedError

    def end(self, u: np.ndarray, tangent: np.ndarray) -> End | None:
        """Why the curve goes no further, apart from the range."""
        return None

    def longest_step(self, tangent: np.ndarray) -> float:
        """Steps lengthen where the parameters have all but stopped, as a compartment empties."""
        pace = np.abs(tangent[-self.axes :]).max()
        return float(np.clip(0.12 * (0.03 / (pace + 1e-12)) ** 0.3, 0.12, 1.0))

    def adapted(self, u: np.ndarray) -> "Curve":
        """The discretisation for the step that starts at u."""
        return self

    def convert(self, other: Any, u: np.ndarray) -> np.ndarray:
        """A vector of another discretisation, in this one."""
        return u

    def norm(self, u: np.ndarray) -> float:
        return float(np.sqrt(self.weights @ u**2))


class Found(NamedTuple):
    u: np.ndarray
    tangent: np.ndarray
    """Of unit length, on the side of the normal that was given."""
    error: np.ndarray


def correct(
    curve: Curve, guess: np.ndarray, normal: np.ndarray, iterations: int = _MOST_ITERATIONS
) -> Found | None:
    """Newton's method, in the plane through `guess` that is perpendicular to `normal`.

    It gives up once its moves grow, unless it is allowed other than the usual `iterations`.
    """
    u, row, before = guess, curve.weights * normal, np.inf
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            residual, matrix = curve.equations(u)
            if not np.isfinite(residual).all():
                return None
            try:
                solve = curve.solver(matrix, row)
                move = solve(-np.append(residual, 0.0))
            except (np.linalg.LinAlgError, RuntimeError):
                return None
            size = np.abs(move).max()
            u = u + move / max(curve.norm(move) / 2, 1.0)
            is_enough = size < max(curve.tolerance, min(curve.last_move, 1e-2 * before))
            # Moves that stop shrinking while this small are rounding errors.
            if is_enough or before / 2 < size < 1e3 * curve.tolerance:
                tangent = solve(np.append(0 * residual, 1.0))
                error = np.abs(move) * min(1.0, size / before)
                return Found(u, tangent / curve.norm(tangent), error)
            if not size < (2 * before if iterations == _MOST_ITERATIONS else np.inf):
                return None
            before = size
    return None


def unit(size: int, index: int) -> np.ndarray:
    """The normal that holds one unknown fixed."""
    return np.eye(1, size, index % size)[0]


class Step(NamedTuple):
    curve: Any
    start: np.ndarray
    stop: np.ndarray
    is_corner: bool = False

    def at(self, share: float) -> Found | None:
        chord = self.stop - self.start
        return correct(self.curve, self.start + share * chord, chord / self.curve.norm(chord))

    def passes(self, curve: Curve, point: np.ndarray) -> bool:
        """Whether a solution lies on this step."""
        chord = self.stop - self.start
        length = self.curve.norm(chord)
        if abs(point[-1] - self.start[-1]) > 1.1 * length:
            return False
        point = self.curve.convert(curve, point)
        share = self.curve.weights @ (chord * (point - self.start)) / length**2
        margin = 1e4 * self.curve.tolerance
        gap = self.curve.norm(self.start + np.clip(share, 0, 1) * chord - point)
        found = self.at(share) if gap < 0.1 * length + margin else None
        return found is not None and self.curve.norm(found.u - point) < 10 * margin


class Path(NamedTuple):
    steps: list[Step]
    ends: tuple[End, End]

    @property
    def nodes(self) -> list[tuple[Any, np.ndarray]]:
        """Each solution, with the curve in whose terms it is written."""
        first = [(step.curve, step.start) for step in self.steps[:1]]
        return first + [(step.curve, step.stop) for step in self.steps]


def follow(
    curve: Curve, u: np.ndarray, tangent: np.ndarray, bounds: tuple[float, float] = (0.0, LENGTH)
) -> tuple[list[Step], End]:
    """Step from a solution until the curve ends, closes, or takes a parameter out of `bounds`."""
    steps: list[Step] = []
    origin, length = (curve, u), 0.02
    while len(steps) < curve.most_steps:
        place, heading = u[-curve.axes :], tangent[-curve.axes :]
        room = np.where(heading > 0, bounds[1] - place, place - bounds[0])
        if room.min() < _NEAR_END:
            return steps, End(RANGE)
        if end := curve.end(u, tangent):
            return steps, end
        before, curve = curve, curve.adapted(u)
        u, tangent = curve.convert(before, u), curve.convert(before, tangent)
        tangent = tangent / curve.norm(tangent)
        length = min(length, curve.longest_step(tangent))
        while not (found := _advance(curve, u, tangent, length, bounds)) and length > _LEAST_STEP:
            length /= 3
        is_corner = found is None
        if not (found := found or _hop(curve, u, tangent)):
            return steps, End(RANGE) if room.min() < 1e-5 else _stall(curve, u, tangent)
        steps.append(Step(curve, u, found.u, is_corner))
        if len(steps) > 8 and steps[-1].passes(*origin):
            steps[-1] = Step(curve, u, curve.convert(*origin))
            return steps, End(CLOSED)
        is_straight = curve.norm(found.tangent - tangent) < curve.most_turn / 2
        u, tangent = found.u, found.tangent
        length = 1e-3 if is_corner else length * (1.8 if is_straight else 1.0)
    return steps, End(STALLED, f"it took {curve.most_steps} steps without reaching an end")


def follow_both_ways(curve: Curve, seed: Found) -> Path:
    ahead, last = follow(curve, seed.u, seed.tangent)
    if last.kind == CLOSED:
        return Path(ahead, (last, last))
    behind, first = follow(curve, seed.u, -seed.tangent)
    behind = [step._replace(start=step.stop, stop=step.start) for step in reversed(behind)]
    return Path(behind + ahead, (first, last))


def _advance(
    curve: Curve, u: np.ndarray, tangent: np.ndarray, length: float, bounds: tuple[float, float]
) -> Found | None:
    """One step, cut short at the bounds, unless it fails or bends too far to be trusted."""
    guess = u + length * tangent
    found = correct(curve, guess, tangent)
    target = found.u if found else guess
    for index in range(-curve.axes, 0):
        bound = np.clip(target[index], *bounds)
        if bound != target[index]:
            guess = target = u + (target - u) * (bound - u[index]) / (target[index] - u[index])
            guess[index] = bound
            found = correct(curve, guess, np.sign(tangent[index]) * unit(len(u), index))
    if found is None or curve.norm(found.tangent - tangent) > curve.most_turn:
        return None
    drift = curve.norm(found.u - guess)
    return found if drift < curve.most_turn * length + 1e4 * curve.tolerance else None


def _hop(curve: Curve, u: np.ndarray, tangent: np.ndarray) -> Found | None:
    """Round a corner: take the tangent of the equations beyond it, on the side where they hold."""
    hop = max(_HOP, 100 * curve.tolerance)
    with np.errstate(all="ignore"):
        try:
            residual, matrix = curve.equations(u + hop * tangent)
            beyond = curve.solver(matrix, curve.weights * tangent)(np.append(0 * residual, 1.0))
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        beyond /= curve.norm(beyond)
    if not curve.norm(beyond - tangent) > curve.most_turn / 2:
        return None
    for way in (beyond, -beyond):
        found = correct(curve, u + hop * way, way)
        is_near = found and curve.norm(found.u - u) < 3 * hop
        if found and is_near and curve.norm(found.tangent - way) < curve.most_turn / 4:
            return found
    return None


def _stall(curve: Curve, u: np.ndarray, tangent: np.ndarray) -> End:
    with np.errstate(all="ignore"):
        here, ahead = (curve.equations(u + hop * tangent)[0] for hop in (0.0, 1e-4))
    if not np.isfinite(ahead).all():
        return End(STALLED, "the rates are not finite just beyond")
    if np.abs(ahead - here).max(initial=0.0) > 1e-5:
        return End(STALLED, "the rates jump there")
    return End(STALLED, "Newton's method fails even on the shortest step: the system is singular")
