"""Where, along a path, an eigenvalue or a Floquet exponent crosses the imaginary axis.

The test functions are the real parts in falling order. They are continuous, and unlike a
determinant they do not vanish at a neutral saddle.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from epijax.analysis.continuation.arclength import Found, Path, Step

Test = Callable[[np.ndarray], float]

_ROUNDING = 1e-14


class Zero(NamedTuple):
    u: np.ndarray
    error: np.ndarray
    """An estimate for each unknown."""
    share: float
    """Of the step."""
    converged: bool


class Crossing(NamedTuple):
    index: int  # type: ignore[assignment]
    """Of the step."""
    curve: Any
    zero: Zero
    invader: int | None
    """The group of absent entries to which the exponent belongs, if any."""
    rank: int
    exponent: complex
    is_jump: bool
    """Whether it leaps across, at a corner of the equations."""
    turns: bool
    """Whether the path doubles back in the parameter."""


class _Lost(Exception):
    """The corrector failed inside a step."""


def verdict_of(exponents: np.ndarray, noise: float) -> str:
    top = exponents.real.max(initial=-np.inf)
    if np.isnan(top):
        return "undecided"
    noise += _ROUNDING * np.abs(exponents).max(initial=0.0)
    return "unstable" if top > noise else "stable" if top < -noise else "marginal"


def _on(step: Step, share: float) -> Found:
    # Exactly where two branches cross, the corrector is singular.
    for nudge in (0.0, 1e-7, 1e-4):
        if found := step.at(share + nudge):
            return found
    raise _Lost


def zero_of(
    step: Step, test: Test, noise: float = 0.0, within: tuple[float, float] = (0.0, 1.0)
) -> Zero:
    """Brent's method along a step. `noise` is the rounding error of the test."""
    chord, tolerance = step.stop - step.start, 1e-3 * step.curve.tolerance
    try:
        share = brentq(lambda s: test(_on(step, s).u), *within, xtol=tolerance)
        found = _on(step, share)
        rise = abs(test(_on(step, share + 1e-3).u) - test(_on(step, share - 1e-3).u)) / 2e-3
    except (_Lost, ValueError, RuntimeError):
        return Zero(step.start + chord / 2, np.abs(chord) / 2, 0.5, False)
    precision = ((noise + abs(test(found.u))) / rise if rise else 1.0) + tolerance
    return Zero(found.u, precision * np.abs(chord) + found.error, share, True)


def crossings(path: Path, spectra: list[list[np.ndarray]], noise: float) -> list[Crossing]:
    """In order along the path. `spectra` are those at its nodes; within `noise`, no sign counts."""
    found: list[Crossing] = []
    for group in range(len(spectra[0])):
        exponents = np.array([spectrum[group] for spectrum in spectra])
        rounding = _ROUNDING * np.abs(exponents).max(axis=1, keepdims=True, initial=0.0)
        parts = np.where(np.abs(exponents.real) < rounding, 0.0, exponents.real)
        for rank in range(parts.shape[1]):
            for index, within in _brackets(path, parts[:, rank], group, rank, noise):
                new = _refine(path, index, within, group, rank, noise)
                # Both members of a complex pair cross at once.
                alike = (old for old in found if (old.index, old.invader) == (index, new.invader))
                if not any(abs(new.zero.share - old.zero.share) < 1e-6 for old in alike):
                    found.append(new)
    return sorted(found, key=lambda one: (one.index, one.zero.share))


def real_part(step: Step, group: int, rank: int) -> Test:
    return lambda u: float(step.curve.spectra(u)[group][rank].real)


def _brackets(
    path: Path, values: np.ndarray, group: int, rank: int, noise: float
) -> Iterator[tuple[int, tuple[float, float]]]:
    for first, last in itertools.pairwise(np.flatnonzero(np.abs(values) > noise)):
        if values[first] * values[last] < 0:
            yield int(first + np.argmax(values[first + 1 :] * values[first] <= 0)), (0.0, 1.0)
    # Two crossings within one step show only as a dip towards zero.
    for node in range(1, len(values) - 1):
        sign = np.sign(values[node])
        before, here, after = sign * values[node - 1 : node + 2]
        if not (noise < here < min(before, after) and here < max(before, after) - here):
            continue
        for index in (node - 1, node):
            step = path.steps[index]
            if (share := _lowest(step, real_part(step, group, rank), sign, noise)) is not None:
                yield from ((index, (0.0, share)), (index, (share, 1.0)))


def _lowest(step: Step, test: Test, sign: float, noise: float) -> float | None:
    """A place in the step where the test has lost its sign."""
    try:
        best = minimize_scalar(lambda s: sign * test(_on(step, s).u), bounds=(0, 1))
    except _Lost:
        return None
    return best.x if best.fun < -noise else None


def _refine(
    path: Path, index: int, within: tuple[float, float], group: int, rank: int, noise: float
) -> Crossing:
    step = path.steps[index]
    test = real_part(step, group, rank)
    if step.is_corner:
        zero = Zero(step.start, np.abs(step.stop - step.start), 0.0, True)
    else:
        zero = zero_of(step, test, 1e-2 * noise, within)
    exponent = complex(step.curve.spectra(zero.u)[group][rank])
    rise = abs(test(step.stop)) + abs(test(step.start))
    is_jump = step.is_corner or (zero.converged and abs(exponent.real) > 1e-4 * rise + noise)
    turns = _flips(step) if is_jump or not zero.converged else _doubles_back(step, zero, within)
    invader = group - 1 if group else None
    return Crossing(index, step.curve, zero, invader, rank, exponent, is_jump, turns)


def _doubles_back(step: Step, zero: Zero, within: tuple[float, float]) -> bool:
    """A path whose parameter stands still to rounding, as in a canard, is taken to."""
    beside = [step.at((end + zero.share) / 2 + (end - zero.share) / 4) for end in within]
    paces = np.array([found.tangent[-1] if found else np.nan for found in beside])
    is_still = step.curve.norm(step.stop - step.start) > 1e-2 and np.abs(paces).max() < 1e-9
    return _flips(step) if is_still or np.isnan(paces).any() else bool(paces.prod() < 0)


def _flips(step: Step) -> bool:
    """Whether the Jacobian's determinant changes sign over a step.

    At a corner the path turns back exactly if it does. Tangents cannot tell, since the last steps
    before a corner overshoot it within their tolerance.
    """
    ends = (step.curve.spectra(u)[0] for u in (step.start, step.stop))
    return bool(sum(np.count_nonzero((own.real > 0) & (own.imag == 0)) for own in ends) % 2)
