"""The second route for a forced diagram: plain runs along its orbits, and R0 beside its points."""

import numpy as np

from epijax.analysis.bifurcation.survey import Traced
from epijax.analysis.continuation.axis import LENGTH
from epijax.analysis.continuation.family import Family
from epijax.analysis.orbits.collocation import DEFECT, Orbit, solved
from epijax.analysis.orbits.verification import lasting_disagreement

_CLEAR = 1e-4
"""How far R0 must be from 1, and a logarithm of a multiplier from 0, to have a side."""


def verified(family: Family, branches: list[Traced]) -> tuple[list[Traced], list[str]]:
    """The branches, with no verdict on those that a second route contradicts, and the warnings."""
    kept, warnings, axis = [], [], family.axes[0]
    for branch in branches:
        if found := _disagreement(branch):
            warnings.append(
                f"The orbit at {axis.label} = {axis.value(found[0]):.6g} is not confirmed: "
                f"{found[1]}. The stability of its branch is undecided."
            )
            branch = branch._replace(
                spectra=[[np.nan * group for group in groups] for groups in branch.spectra],
                crossings=[
                    one._replace(zero=one.zero._replace(converged=False))
                    for one in branch.crossings
                ],
            )
        kept.append(branch)
    return kept, warnings + _missed_threshold(family, branches)


def _disagreement(branch: Traced) -> tuple[float, str] | None:
    """The place and the cause of the first disagreement, among a few orbits and at each point."""
    nodes, last = branch.path.nodes, len(branch.path.steps)
    spread = [nodes[index] for index in sorted({min(1, last), last // 2, max(last - 1, 0)})]
    points = [(one.curve, one.zero.u) for one in branch.crossings]
    for orbit, u in spread + points:
        if cause := lasting_disagreement(orbit, u):
            return u[-1], cause
    if nodes[0][0].face.is_endemic:
        return None
    sides = [nodes[one.index + side] for one in branch.crossings for side in (0, 1)]
    for orbit, u in spread + sides + points:
        # Refine before believing a disagreement.
        if _against_r0(orbit, u) and (
            cause := _against_r0(*(solved(orbit, u, 1e-2 * DEFECT) or (orbit, u)))
        ):
            return u[-1], cause
    return None


def _against_r0(orbit: Orbit, u: np.ndarray) -> str | None:
    """At the orbit on which R0 is taken, infection grows exactly if R0 is above 1."""
    family, values = orbit.family, orbit.values(u)
    groups = zip(orbit.face.invaders, orbit.spectra(u)[1:], strict=True)
    growths = [own[0].real for group, own in groups if family.is_infected[group].any()]
    if not growths or (r0 := family.r0(values)) is None:
        return None
    growth = max(growths)
    if abs(r0 - 1) < _CLEAR or (growth * (r0 - 1) > 0 and abs(growth) > 1e-3 * _CLEAR):
        return None
    own, x = orbit.states(u, np.zeros(1))[0], family.disease_free(values)
    if x is None or np.abs(x - own)[family.free].max() > 1e-3 * own.sum():
        return None
    change = "grows" if growth > _CLEAR else "fades" if growth < -_CLEAR else "stays level"
    return f"infection {change} on it, yet R0 is {r0:.6g}"


def _missed_threshold(family: Family, branches: list[Traced]) -> list[str]:
    """A warning if the diagram has no threshold, and R0 calls for one or for an endemic branch."""
    if not branches or any(one.invader is not None for b in branches for one in b.crossings):
        return []
    axis = family.axes[0]
    ends = [family.r0([axis.value(place)]) for place in LENGTH * np.array([1e-3, 0.999])]
    found = [r0 for r0 in ends if r0 is not None]
    if max(found, default=0) < 1 + _CLEAR:
        return []
    if min(found) < 1 - _CLEAR:
        return [
            f"R0 goes from {found[0]:.4g} to {found[1]:.4g} within this range of {axis.label}, but "
            "no transcritical point was found. ej.threshold gives the value at which R0 = 1."
        ]
    if any(branch.path.steps[0].curve.face.is_endemic for branch in branches):
        return []
    return [
        "R0 is above 1, yet no endemic orbit was found, so a branch may be missing. Widen the "
        "range to hold R0 = 1, where one is taken up, or try ej.periodic_orbit."
    ]
