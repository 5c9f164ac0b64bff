"""A bifurcation diagram, as a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epijax.analysis.bifurcation import branches as branch_results
from epijax.analysis.bifurcation import points as point_results
from epijax.analysis.bifurcation.branches import Branch, OrbitBranch
from epijax.analysis.bifurcation.points import BRANCH_POINT, CORNER, EQUILIBRIUM_KINDS, FOLD, Point
from epijax.analysis.bifurcation.survey import Traced
from epijax.analysis.continuation.arclength import STALLED
from epijax.analysis.continuation.family import Family
from epijax.support.display import Block, Tabular, draw, jsonable, pd
from epijax.support.types import Axes, Frame, MaybeAxes

_NOTHING = (
    "No branch was found in this range. A population that grows without bound has none, and nor "
    "has a seasonal epidemic that burns out; ej.threshold gives the value at which R0 = 1."
)
_POINT_WARNINGS = {
    CORNER: (
        "The equations have a corner at {}, where the Jacobian jumps. It is listed apart from the "
        "smooth points, and cycles that start there are not followed."
    ),
    BRANCH_POINT: (
        "At {} another branch crosses, as when symmetry breaks. It is listed apart from the "
        "points at which a compartment empties."
    ),
}


class Diagram(Tabular):
    """`branches` of equilibria and of `cycles` in one `parameter`, with their special points.

    `points` holds the transcritical, fold and Hopf points, ascending; `other_points` any corners
    and other branch points of equilibria; `cycle_points` those of orbits. `elimination` is the
    fold or corner below whose R0 < 1 no endemic equilibrium is left in the range, or None.
    """

    def __init__(
        self,
        family: Family,
        steady: list[Traced],
        orbits: list[Traced],
        method: str,
        warnings: list[str],
    ) -> None:
        self._family, self.model, self.method = family, family.problem.model, method
        axis = family.axes[0]
        self.parameter, self.bounds = axis.label, (axis.low, axis.high)
        self.branches = sorted(map(Branch, steady), key=lambda one: one.kind)
        self.cycles = sorted(map(OrbitBranch, orbits), key=lambda one: one.kind)
        of_steady, of_orbits = (
            point_results.distinct(one for branch in traced for one in branch.crossings)
            for traced in (steady, orbits)
        )
        self.points = [p for p in of_steady + of_orbits if p.kind in EQUILIBRIUM_KINDS]
        self.other_points = [p for p in of_steady if p.kind not in EQUILIBRIUM_KINDS]
        self.cycle_points = [p for p in of_orbits if p.kind not in EQUILIBRIUM_KINDS]
        self.elimination = self._elimination()
        own = [text for branch in steady + orbits for text in branch.warnings]
        self.warnings = (
            *family.problem.warnings(),
            *dict.fromkeys(warnings + own + self._warnings()),
        )

    @property
    def _all_branches(self) -> list[Branch | OrbitBranch]:
        return [*self.branches, *self.cycles]

    def _elimination(self) -> Point | None:
        turns = [p for p in self.points + self.other_points if (p.kind == FOLD or p.turns) and p.r0]
        lowest = min(turns, key=lambda point: point.r0 or 0.0, default=None)
        if lowest is None or lowest.r0 is None or lowest.r0 >= 1:
            return None
        # If the parameter leaves R0 alone, the fold is no threshold in R0.
        nearby = self._family.r0([lowest.value + 1e-4 * (self.bounds[1] - self.bounds[0])])
        if nearby is not None and abs(nearby - lowest.r0) < 1e-12:
            return None
        others = (b.r0 for b in self.branches if b.kind == "endemic")
        return None if any(np.any(r0 < lowest.r0 * (1 - 1e-5)) for r0 in others) else lowest

    def _warnings(self) -> list[str]:
        stalls = [
            f"A branch stalled at {self.parameter} = {end.value:.8g}: {end.reason}. Points beyond "
            "it may be missing."
            for branch in self._all_branches
            for end in branch.ends
            if end.kind == STALLED
        ]
        points = [p for p in self.other_points + self.cycle_points if p.kind in _POINT_WARNINGS]
        odd = [_POINT_WARNINGS[p.kind].format(f"{self.parameter} = {p.value:.8g}") for p in points]
        nothing = [] if self._all_branches else [_NOTHING]
        return stalls + odd + nothing

    def to_dict(self) -> dict[str, Any]:
        lists = ("points", "other_points", "cycle_points", "branches", "cycles")
        return jsonable(
            {"model": self.model.name, "parameter": self.parameter, "bounds": self.bounds}
            | {key: [one.to_dict() for one in getattr(self, key)] for key in lists}
            | {"elimination": self.elimination and self.elimination.to_dict()}
            | {"warnings": self.warnings, "method": self.method}
        )

    def to_frame(self) -> Frame:
        """A row for each computed equilibrium, and then each orbit."""
        frames = []
        for number, one in enumerate(self._all_branches, 1):
            about = {"branch": number, "kind": one.kind, "value": one.values, "r0": one.r0}
            frames.append(pd.DataFrame(about | {"stability": one.stability} | one._columns()))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def plot(
        self,
        ax: MaybeAxes = None,
        *,
        y: str | Sequence[str] | None = None,
        r0: bool = False,
        log: bool = False,
    ) -> Axes:
        """Draw the total of the compartments `y` (all the infected) against the parameter or R0."""
        return draw("bifurcation", self, ax, y=y, r0=r0, log=log)

    def _blocks(self) -> list[Block]:
        low, high = self.bounds
        blocks: list[Block] = [
            f"{self.model.name}, for {self.parameter} from {low:g} to {high:g}.",
        ]
        if steady := sorted(self.points + self.other_points, key=lambda point: point.value):
            blocks.append(point_results.table_of("Special points", self.parameter, steady))
        elif not self.cycle_points:
            blocks.append("No special point was found in this range.")
        blocks += self._about_elimination()
        blocks += [branch_results.table_of("Equilibria", self.branches)] if self.branches else []
        blocks += [branch_results.table_of("Periodic orbits", self.cycles)] if self.cycles else []
        if self.cycle_points:
            title = "Special points of orbits"
            blocks.append(point_results.table_of(title, self.parameter, self.cycle_points))
        return [*blocks, self.method]

    def _about_elimination(self) -> list[Block]:
        below = [b.stable[b.r0 < 1 - 1e-6] for b in self.branches if b.kind == "endemic"]
        stable = np.concatenate([np.zeros(0, bool), *below])
        if not len(stable):
            return []
        text = "Endemic equilibria exist with R0 below 1"
        text += "." if stable.any() else ", though none of those is stable."
        if point := self.elimination:
            text += (
                f" The last of them vanish at R0 = {point.r0:.6g} ({self.parameter} = "
                f"{point.value:.6g}), which is the threshold for elimination."
            )
        return [text]
