"""The diagram of a periodic model, in which forced orbits take the place of equilibria."""

import numpy as np

from epijax.analysis.bifurcation.cycles import examined
from epijax.analysis.bifurcation.forced_checks import verified
from epijax.analysis.bifurcation.points import PERIOD_DOUBLING, TRANSCRITICAL, kind_of
from epijax.analysis.bifurcation.result import Diagram
from epijax.analysis.bifurcation.survey import Traced
from epijax.analysis.continuation.arclength import (
    CLOSED,
    RANGE,
    STALLED,
    End,
    Path,
    Step,
    correct,
    follow,
    unit,
)
from epijax.analysis.continuation.axis import LENGTH
from epijax.analysis.continuation.crossings import Crossing
from epijax.analysis.continuation.family import Family
from epijax.analysis.continuation.steady import BOUNDARY
from epijax.analysis.orbits.collocation import require_orbit_size, solved
from epijax.analysis.orbits.forced import MERGED, Forced, ForcedOrbit
from epijax.analysis.orbits.seeds import averaged_orbits, doubled, invaded
from epijax.analysis.orbits.subharmonics import MAX_PERIODS, STARTS, subharmonic_orbits
from epijax.support.progress import progress_bar

_DOUBLED = 4
"""The periods to which doublings are followed unless more are asked for. Each costs far more."""
_PLACES = LENGTH * np.array([0.47, 0.99, 0.01, 0.73, 0.23])
_MOST_BRANCHES = 64
_MEETS = 2e-2
"""How near to a special point, in the axis's coordinate, a branch that leaves it is taken up."""


def forced_diagram(family: Family, doublings: bool, periods: int) -> Diagram:
    require_orbit_size(family)
    survey, longest = _Survey(family), int(np.clip(2 * periods, _DOUBLED, MAX_PERIODS)) * doublings
    seeds: list[Forced] = []
    with progress_bar("Forced orbits", len(_PLACES) + 1) as advance:
        for place in _PLACES:
            found = list(averaged_orbits(family, place))
            seeds += [one for one in found if one[0].face.is_endemic][:1]
            for one in found:
                survey.add(one)
            advance(1)
        survey.switch(longest)
        advance(1)
    method = (
        "Collocation and pseudo-arclength continuation of the orbits that repeat with the forcing, "
        f"from those found at {len(_PLACES)} values of {family.axes[0].label} and from each "
        "transcritical point. "
    )
    method += f"Doublings are followed up to {longest} periods. " * doublings
    if periods > 1:
        with progress_bar("Subharmonic orbits", len(seeds)) as advance:
            for seed in seeds:
                for one in subharmonic_orbits(seed, range(2, periods + 1)):
                    survey.add(one)
                    survey.switch(longest)
                advance(1)
        method += (
            f"Others of up to {periods} periods were sought from {STARTS} starts at "
            f"{len(seeds)} of those values, and one with a small basin may be missed."
        )
    else:
        method += "Other orbits of longer period are not sought unless `periods` is given."
    branches, warnings = verified(family, survey.branches)
    return Diagram(family, [], branches, method, survey.warnings + warnings)


class _Survey:
    def __init__(self, family: Family) -> None:
        self.family = family
        self.branches: list[Traced] = []
        self.warnings: list[str] = []
        self._switched = 0

    def add(self, solution: Forced) -> None:
        """The branch through an orbit, unless it is known."""
        orbit, u = solution
        if self._holds(solution) or not (seed := correct(orbit, u, unit(len(u), -1))):
            return
        ahead, last = _follow(orbit, seed.u, seed.tangent)
        behind, first = ([], last) if last.kind == CLOSED else _follow(orbit, seed.u, -seed.tangent)
        behind = [step._replace(start=step.stop, stop=step.start) for step in reversed(behind)]
        self._keep(Path(behind + ahead, (first, last)))

    def switch(self, longest: int) -> None:
        """Take up the branch that leaves each transcritical point and each doubling."""
        while self._switched < min(len(self.branches), _MOST_BRANCHES):
            for crossing in self.branches[self._switched].crossings:
                kind, periods = kind_of(crossing), crossing.curve.periods
                if kind == TRANSCRITICAL and not self._is_met(crossing, BOUNDARY, periods):
                    self._invade(crossing)
                elif kind == PERIOD_DOUBLING and 2 * periods <= longest:
                    self._double(crossing)
            self._switched += 1

    def _invade(self, crossing: Crossing) -> None:
        assert crossing.invader is not None
        if start := invaded(crossing.curve, crossing.zero.u, crossing.invader):
            self.add((start[0], start[1].u))
        else:
            self._warn("The branch that meets the transcritical point", crossing)

    def _double(self, crossing: Crossing) -> None:
        if self._is_met(crossing, MERGED, 2 * crossing.curve.periods):
            return
        start = doubled(crossing.curve, crossing.zero.u)
        steps, end = _follow(start[0], start[1].u, start[1].tangent) if start else ([], End(RANGE))
        self._keep(Path(steps, (End(MERGED, "born at a period doubling"), end)))
        if not start:
            self._warn("The orbit that is born by period doubling", crossing)

    def _keep(self, path: Path) -> None:
        if not path.steps:
            return
        branch, face = examined(path), path.steps[0].curve.face
        # Where there is no one at all, the growth of infection depends on a ratio 0 / 0.
        if not face.states(np.zeros(face.size)).any():
            void = [n for n, own in enumerate(face.invaders) if self.family.is_infected[own].any()]
            branch = branch._replace(
                crossings=[c for c in branch.crossings if c.invader not in void]
            )
        self.branches.append(branch)

    def _warn(self, what: str, crossing: Crossing) -> None:
        axis = self.family.axes[0]
        value = axis.value(crossing.zero.u[-1])
        self.warnings.append(f"{what} at {axis.label} = {value:.8g} could not be started.")

    def _of(self, periods: int) -> list[Traced]:
        return [one for one in self.branches if one.path.steps[0].curve.periods == periods]

    def _holds(self, solution: Forced) -> bool:
        """Whether a branch has this orbit, from whichever of its periods it starts."""
        orbit, u = solution
        for lag in np.arange(orbit.periods) / orbit.periods:
            logs = orbit.mesh.interpolate(orbit.logs(u), (orbit.mesh.times + lag) % 1)
            later = np.append(logs, u[-1]) if lag else u
            if any(branch.holds(orbit, later) for branch in self._of(orbit.periods)):
                return True
        return False

    def _is_met(self, crossing: Crossing, kind: str, periods: int) -> bool:
        """Whether a branch of so many periods already ends, in this way, at a special point."""
        needed = crossing.curve.face.present.copy()
        if crossing.invader is not None:
            needed[crossing.curve.face.invaders[crossing.invader]] = True
        return any(
            end.kind == kind
            and abs(u[-1] - crossing.zero.u[-1]) < _MEETS
            and curve.face.present[needed].all()
            for path in (branch.path for branch in self._of(periods))
            for end, (curve, u) in zip(path.ends, (path.nodes[0], path.nodes[-1]), strict=True)
        )


def _follow(orbit: ForcedOrbit, u: np.ndarray, tangent: np.ndarray) -> tuple[list[Step], End]:
    """Follow a branch one way, with a new mesh wherever the switches change their order."""
    forcing, origin = orbit.family.forcing, (orbit, u)
    steps: list[Step] = []
    for _ in range(8 * len(forcing.ranges)):
        index = forcing.range_at(u[-1])
        more, end = follow(orbit, u, tangent, forcing.ranges[index])
        for count, step in enumerate(more if steps else ()):
            if step.curve.table.is_like(origin[0].table) and step.passes(*origin):
                last = step._replace(stop=step.curve.convert(*origin))
                return [*steps, *more[:count], last], End(CLOSED)
        steps += more
        orbit, u = (more[-1].curve, more[-1].stop) if more else (orbit, u)
        way = 1 if u[-1] > np.mean(forcing.ranges[index]) else -1
        if end.kind != RANGE or not 0 <= index + way < len(forcing.ranges):
            return steps, end
        beyond = solved(*orbit.moved(u, forcing.ranges[index + way][way < 0]))
        if not (beyond and (found := correct(*beyond, way * unit(len(beyond[1]), -1)))):
            break
        orbit, u, tangent = beyond[0], found.u, found.tangent
    return steps, End(STALLED, "the switches change their order there, and the orbit is lost")
