"""Every branch of equilibria within a range: from searches, from switching, and from returns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epijax.analysis.bifurcation.normal_forms import transcritical
from epijax.analysis.bifurcation.points import BRANCH_POINT, kind_of
from epijax.analysis.continuation import arclength
from epijax.analysis.continuation.arclength import End, Path, Step, correct, follow, unit
from epijax.analysis.continuation.axis import LENGTH
from epijax.analysis.continuation.crossings import Crossing, crossings
from epijax.analysis.continuation.family import Face, Family
from epijax.analysis.continuation.steady import BOUNDARY, FAINT, Settled, Steady, face_of
from epijax.analysis.equilibria.nonsmooth import NO_THRESHOLD
from epijax.analysis.equilibria.search import search
from epijax.analysis.orbits.collocation import Orbit
from epijax.support.progress import progress_bar

SEARCHES = 25
_MOST_BRANCHES = 64
_NOISE = 1e-13
_PROBE_EVERY = 16


class Traced(NamedTuple):
    path: Path
    spectra: list[list[np.ndarray]]
    crossings: list[Crossing]
    noise: float
    is_smooth: bool = True
    """Whether its equilibria have a Jacobian."""
    warnings: tuple[str, ...] = ()

    def holds(self, curve: Steady | Orbit, u: np.ndarray) -> bool:
        is_alike = np.array_equal(self.path.steps[0].curve.face.present, curve.face.present)
        return is_alike and any(step.passes(curve, u) for step in self.path.steps)


def traced(path: Path, noise: float) -> Traced:
    spectra = [curve.spectra(u) for curve, u in path.nodes]
    # A model may be singular at the very end of the range, as with a capacity of 0.
    found = [c for c in crossings(path, spectra, noise) if 1e-8 < c.zero.u[-1] < LENGTH - 1e-8]
    return Traced(path, spectra, found, noise)


def _examined(path: Path) -> Traced:
    """A branch of equilibria, less the thresholds that come from a Jacobian that does not exist."""
    curve = path.steps[0].curve
    family, branch = curve.family, traced(path, _NOISE * curve.family.reduction.rate)
    # Only on the boundary does a whole branch lack one. A corner within is a special point.
    probes = [] if curve.face.present.all() else [u for _, u in path.nodes[1:-1:_PROBE_EVERY]]
    rough = [found.is_rough[family.free] for u in probes if (found := curve.nonsmooth(u))]
    if not rough:
        return branch
    is_infected = np.any(rough, axis=0) & family.is_infected & ~curve.face.present
    void = [number for number, group in enumerate(curve.face.invaders) if is_infected[group].any()]
    kept = [one for one in branch.crossings if one.invader not in void]
    # That S I / N has no derivative where there is no one is nothing to warn of.
    warnings = (NO_THRESHOLD,) if void and curve.state(probes[0]).any() else ()
    return branch._replace(crossings=kept, is_smooth=False, warnings=warnings)


def starts_for(family: Family) -> int:
    """Fewer than in a lone search, since the searches at other values make up for them."""
    return int(np.clip(768 // len(family.problem.x0), 12, 64))


def _ends(path: Path) -> Iterator[tuple[End, np.ndarray]]:
    return zip(path.ends, (path.steps[0].start, path.steps[-1].stop), strict=True)


class Survey:
    """`branches`, and `warnings` about what could not be followed."""

    def __init__(self, family: Family, searches: int, seed: int) -> None:
        self.family = family
        self.branches: list[Traced] = []
        self.warnings: list[str] = []
        self._continua: list[bool] = []
        axis = family.axes[0]
        # From the middle outwards, and off the round numbers, where models are apt to degenerate.
        places = LENGTH * (np.arange(searches - 2) + 0.47) / (searches - 2)
        places = places[np.argsort(np.abs(places - LENGTH / 2))]
        low, high = (1e-6 if end else 1e-2 for end in (axis.low, axis.high))
        own = axis.coordinate(axis.current(family.problem.params)) + 1e-6
        places = np.append(places, [low, LENGTH - high, *[own] * int(low < own < LENGTH - high)])
        with progress_bar("Equilibria", len(places)) as advance:
            for place in places:
                self._search(place, seed)
                advance(1)
        self._add_warnings()

    @property
    def crossings(self) -> list[Crossing]:
        return [crossing for branch in self.branches for crossing in branch.crossings]

    def _add_warnings(self) -> None:
        if self._continua.count(False) > 2:
            self.warnings.append(
                "The disease-free states form a continuum, as in an epidemic that burns out. Only "
                "the one that `initial` leads to is followed."
            )
        if self._continua.count(True) > 2:
            self.warnings.append("Some endemic states form a continuum, which is not followed.")
        if len(self.branches) >= _MOST_BRANCHES:
            self.warnings.append(f"Only the first {_MOST_BRANCHES} branches were followed.")
        axis = self.family.axes[0]
        ends = (pair for branch in self.branches for pair in _ends(branch.path))
        meetings = [u[-1] for end, u in ends if end.kind == BOUNDARY]
        for one in self.crossings:
            is_threshold = one.invader is not None and not isinstance(one.curve, Settled)
            if is_threshold and not np.isclose(meetings, one.zero.u[-1], 0, 1e-3).any():
                self.warnings.append(
                    "No branch was found to leave the transcritical point at "
                    f"{axis.label} = {axis.value(one.zero.u[-1]):.8g}, so one may be missing."
                )

    def _search(self, place: float, seed: int) -> None:
        family = self.family
        values = family.values([place])
        known = family.disease_free(values)
        roots = search(family.at(values), family.reduction, known, starts_for(family), seed)
        for number, root in enumerate(roots):
            face = face_of(family, root.x)
            if len(root.directions):
                self._continua.append(face.is_endemic)
                if number or known is None:
                    continue
            curve = Settled(face) if len(root.directions) else Steady(face)
            self._trace(curve, np.append(face.logs(root.x), place), unit(face.size + 1, -1))

    def _trace(self, curve: Steady, guess: np.ndarray, normal: np.ndarray) -> None:
        """Follow the branch through a guess, unless it is known, and then those it leads to."""
        seed = correct(curve, guess, normal)
        if seed is None or not 0 <= seed.u[-1] <= LENGTH or len(self.branches) >= _MOST_BRANCHES:
            return
        if any(branch.holds(curve, seed.u) for branch in self.branches):
            return
        path = arclength.follow_both_ways(curve, seed)
        if not path.steps:
            return
        branch = _examined(path)
        self.branches.append(branch)
        self.warnings += branch.warnings
        for crossing in branch.crossings:
            if crossing.invader is not None:
                self._switch(crossing)
            elif kind_of(crossing) == BRANCH_POINT:
                self._cross(crossing, path.steps[crossing.index])
        for end, u in _ends(path):
            if end.kind == arclength.RANGE:
                self._await_return(curve, u)

    def _cross(self, crossing: Crossing, step: Step) -> None:
        """Step onto the other branch through a branch point within a face."""
        curve, u, chord = crossing.curve, crossing.zero.u, step.stop - step.start
        null = np.linalg.svd(curve.equations(u)[1])[2][-2:]
        along = null @ (curve.weights * chord)
        way = along[1] * null[0] - along[0] * null[1]
        for side in (0.02, -0.02):
            self._trace(curve, u + side * way / curve.norm(way), way)

    def _switch(self, crossing: Crossing) -> None:
        """Step off a transcritical point, along the null vector, into the larger face."""
        family, curve, u = self.family, crossing.curve, crossing.zero.u
        x, values, group = curve.state(u), curve.values(u), curve.face.invaders[crossing.invader]
        if (form := transcritical(family, x, values, group)) is None:
            return
        way = np.where(curve.face.present | (form.vector > 1e-12), form.vector, 0.0)
        x = x + FAINT * family.reduction.size * family.reduction.basis @ way
        # An entry that is fed only at second order is missing from the null vector.
        for _ in family.free:
            (f,), (jacobian,), _ = family.derivatives(x[None], values)
            is_fed = (x[family.free] == 0) & (f > 1e-40 * family.reduction.rate)
            if not is_fed.any():
                break
            x[family.free[is_fed]] = f[is_fed] / (np.abs(np.diag(jacobian))[is_fed] + 1e-300)
        face = Face(family, x[family.free] > 0)
        held = int(face.present[: group[0]].sum())
        self._trace(Steady(face), np.append(face.logs(x), u[-1]), unit(face.size + 1, held))

    def _await_return(self, curve: Steady, u: np.ndarray) -> None:
        """Follow a branch some way beyond the range, though never past zero, in case it returns."""
        axis, is_high = self.family.axes[0], u[-1] > LENGTH / 2
        edge, outward = (LENGTH, 1.0) if is_high else (0.0, -1.0)
        to_zero = outward * (axis.coordinate(0.0) - edge)
        reach = min(LENGTH / 2, 0.9 * to_zero if to_zero > -1e-9 else np.inf)
        start = correct(curve, u, outward * unit(len(u), -1))
        if start is None or reach < 1e-6:
            return
        low, high = sorted((edge, edge + outward * reach))
        steps, end = follow(curve, start.u, start.tangent, (low, high))
        if end.kind == arclength.RANGE and steps and abs(steps[-1].stop[-1] - edge) < 1e-6:
            inside = np.append(steps[-1].stop[:-1], edge - outward * 1e-6)
            self._trace(curve, inside, unit(len(u), -1))
