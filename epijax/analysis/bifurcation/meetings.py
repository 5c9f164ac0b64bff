"""Points of codimension two, as zeros of test functions along the curves of a map.

On a transcritical curve the direction flips where Castillo-Chavez and Song's a vanishes. On a Hopf
curve the first Lyapunov coefficient vanishes at a generalized Hopf point, and the frequency at a
Bogdanov-Takens point. On a fold curve, with left and right null vectors p and q, p B(q, q) vanishes
at a cusp, and p q at a Bogdanov-Takens point.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from epijax.analysis.bifurcation.loci import TAKENS, Locus
from epijax.analysis.bifurcation.normal_forms import DEGENERATE
from epijax.analysis.bifurcation.points import FOLD, HOPF, TRANSCRITICAL
from epijax.analysis.continuation.arclength import Path, Step, correct
from epijax.analysis.continuation.crossings import Test, Zero, zero_of

FLIP, BAUTIN, CUSP = "direction flip", "generalized Hopf", "cusp"

_FIRST_STEP = 5e-3

_FoldTest = Callable[[Locus, np.ndarray, np.ndarray, np.ndarray], float]
"""Of a fold, and its left and right null vectors."""


def special_points(path: Path) -> tuple[Path, list[tuple[str, Zero]]]:
    """The path without its run into neutral saddles, and its points of codimension two."""
    steps, locus = list(path.steps), path.steps[0].curve
    found = [(TAKENS, zero) for zero in _takens(path)]
    if locus.kind == FOLD:
        return path, found + [(CUSP, zero) for zero in _on_folds(path, _quadratic)]
    ends = [index for end, index in zip(path.ends, (0, -1), strict=True) if end.kind == TAKENS]
    for index, (_, zero) in zip(ends, found, strict=True):
        step = steps[index]
        steps[index] = step._replace(stop=zero.u) if index else step._replace(start=zero.u)
    name = FLIP if locus.kind == TRANSCRITICAL else BAUTIN
    return Path(steps, path.ends), found + [(name, zero) for zero in _of_coefficient(path)]


def partners(path: Path) -> Iterator[tuple[Locus, np.ndarray, np.ndarray]]:
    """For each Bogdanov-Takens point: the other curve's equations, a solution and its tangent."""
    locus = path.steps[0].curve
    for zero in _takens(path):
        other = Locus(locus.face, HOPF if locus.kind == FOLD else FOLD, None, False)
        matrix = other.equations(zero.u)[1]
        if not np.isfinite(matrix).all():
            continue
        tangent = np.linalg.svd(matrix)[2][-1]
        for way in np.outer([1, -1], tangent / other.norm(tangent)):
            found = correct(other, zero.u + _FIRST_STEP * way, way)
            if found and other.end(found.u, found.tangent) is None:
                yield other, found.u, found.tangent
                break


def _takens(path: Path) -> list[Zero]:
    locus = path.steps[0].curve
    if locus.kind == FOLD:
        return list(_on_folds(path, lambda _, __, left, right: float(left @ right)))
    ends = zip(path.ends, (path.steps[0], path.steps[-1]), strict=True)
    return [zero_of(step, locus.squared_frequency) for end, step in ends if end.kind == TAKENS]


def _quadratic(locus: Locus, u: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    """The fold's quadratic coefficient, with the entries measured by their own sizes."""
    present, sizes = locus.face.present, np.exp(u[:-2])
    way = np.zeros(len(present))
    way[present] = right * sizes
    return float(
        left @ (locus.family.form(locus.state(u), locus.values(u), way, way)[present] / sizes)
    )


def _on_folds(path: Path, test: _FoldTest) -> Iterator[Zero]:
    locus = path.steps[0].curve

    def null_vectors(u: np.ndarray) -> np.ndarray:
        left, _, right = np.linalg.svd(np.nan_to_num(locus.growth(u).in_logs))
        return np.array([left[:, -1], right[-1]])

    for step in path.steps:
        first = null_vectors(step.start)

        def oriented(u: np.ndarray, first: np.ndarray = first) -> float:
            """Null vectors have no sign of their own, so they keep that of the step's start."""
            vectors = null_vectors(u)
            return test(
                locus, u, *vectors * np.sign(np.sum(vectors * first, axis=1, keepdims=True))
            )

        yield from _zero(step, oriented, oriented(step.start), oriented(step.stop))


def _of_coefficient(path: Path) -> Iterator[Zero]:
    locus = path.steps[0].curve
    found = [locus.coefficient(u) for _, u in path.nodes]
    values = [np.nan if side == DEGENERATE else value for value, side in found]
    for step, ends in zip(path.steps, itertools.pairwise(values), strict=True):
        yield from _zero(step, lambda u: locus.coefficient(u)[0], *ends)


def _zero(step: Step, test: Test, before: float, after: float) -> Iterator[Zero]:
    """Where a test with these values at the ends of a step vanishes, if it does."""
    if before * after < 0:
        zero = zero_of(step, test, 1e-10 * abs(after - before))
        # The sign also changes across a pole, or a corner.
        if abs(test(zero.u)) < 1e-3 * abs(after - before):
            yield zero
