"""The second route to a special point: the equilibria, and R0, on each side of it."""

import numpy as np

from epijax.analysis.bifurcation.points import kind_of
from epijax.analysis.bifurcation.survey import Traced
from epijax.analysis.continuation.arclength import Step
from epijax.analysis.continuation.axis import LENGTH
from epijax.analysis.continuation.crossings import Crossing
from epijax.analysis.continuation.steady import Settled, falling
from epijax.analysis.equilibria.evaluation import evaluate
from epijax.analysis.equilibria.newton import newton

_OFFSETS = (1e-3, 1e-5, 1e-7, 1e-1)
"""In the parameter's coordinate. Another point may lie within the first, or hide the change."""


def unconfirmed_points(branches: list[Traced]) -> list[str]:
    """A warning for each special point that the equilibria or R0 beside it do not bear out."""
    warnings = []
    for branch in branches:
        for one in branch.crossings:
            if reason := _disagreement(one, branch.path.steps[one.index]):
                axis = one.curve.family.axes[0]
                place = f"{axis.label} = {axis.value(one.zero.u[-1]):.8g}"
                warnings.append(f"The point at {place} ({kind_of(one)}) may be false: {reason}.")
    return warnings


def _disagreement(crossing: Crossing, step: Step) -> str | None:
    """What speaks against a special point of equilibria, found without continuation."""
    if (r0 := _misplaced_r0(crossing)) is not None:
        return f"R0 is {r0:.8g} there"
    if isinstance(crossing.curve, Settled):
        return None
    place = crossing.zero.u[-1]
    for offset in _OFFSETS:
        sides = np.clip([place - offset, place + offset], 1e-9, LENGTH - 1e-9)
        if _census(crossing, step, sides[0]) != _census(crossing, step, sides[1]):
            return None
    return "the equilibria on its two sides are alike in number and stability"


def _misplaced_r0(crossing: Crossing) -> float | None:
    """R0, if the last infection to invade its disease-free state does so where it is not 1."""
    curve, u, family = crossing.curve, crossing.zero.u, crossing.curve.family
    if crossing.invader is None or crossing.is_jump or curve.face.is_endemic:
        return None
    groups = zip(curve.face.invaders, curve.spectra(u)[1:], strict=True)
    growths = [top[0].real if family.is_infected[g].any() else -np.inf for g, top in groups]
    if np.argmax(growths) != crossing.invader or np.isinf(growths[crossing.invader]):
        return None
    values, x = curve.values(u), curve.state(u)[family.free]
    free, r0 = family.disease_free(values), family.r0(values)
    if free is None or not r0 or np.abs(free[family.free] - x).max() > 1e-6 * x.max():
        return None
    return r0 if abs(r0 - 1) > 1e-5 else None


def _is_same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.all(np.abs(first - second) < 1e-7))


def _census(crossing: Crossing, step: Step, place: float) -> list[int]:
    """For each equilibrium near the point, at another place, how many eigenvalues grow."""
    curve, family = crossing.curve, crossing.curve.family
    problem, reduction = family.at(family.values([place])), family.reduction
    centre, chord = crossing.zero.u, step.stop - step.start
    # A little way along the branch in both directions, for the two arms of a fold.
    ways = np.outer([0.0, 0.03, -0.03], chord / curve.norm(chord))
    starts = np.maximum([curve.state(centre + way) for way in ways], 0.0)
    found = newton(problem, reduction, starts)
    present = family.free[curve.face.present]
    with np.errstate(all="ignore"):
        logs = np.log(found[:, present] / starts[0, present])
    near = np.flatnonzero(np.isfinite(found).all(axis=1) & np.all(np.abs(logs) < 2, axis=1))
    distinct = [i for i in near if not any(_is_same(*logs[[i, j]]) for j in near[near < i])]
    jacobians = reduction.jacobian(evaluate(problem, found[distinct])[1])
    # The traces of absent entries would mislead the balancing within `eig`.
    spectra = map(falling, jacobians * (np.abs(jacobians) > 1e-25))
    return sorted(int(np.sum(values.real > 0)) for values in spectra)
