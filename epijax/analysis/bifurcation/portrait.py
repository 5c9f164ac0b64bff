"""`ej.phase_portrait`: trajectories in a plane of two compartments, and where each start leads."""

from typing import Any

import numpy as np

from epijax.analysis.bifurcation.basins import Basins
from epijax.analysis.equilibria.find import find_equilibria
from epijax.analysis.problem import Instant, pose
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.checks import checked_count
from epijax.support.display import Block, Table, Tabular, blocks_of, draw, jsonable, pd
from epijax.support.errors import AnalysisError, ModelError, brief, unknown_name
from epijax.support.progress import takes_progress
from epijax.support.types import Axes, Frame, MaybeAxes

_MOST_GRID = 200


class Portrait(Tabular):
    """`outcomes[i, j]` is where the start at `x[i]`, `y[j]` leads, or "" if it is infeasible."""

    def __init__(self, basins: Basins, grid: int) -> None:
        self._basins, self.equilibria, self.names = basins, basins.equilibria, basins.names
        self.warnings = self.equilibria.warnings
        self.x, self.y, self.outcomes = basins.over_grid(grid)

    def to_dict(self) -> dict[str, Any]:
        own = {"names": self.names, "x": self.x, "y": self.y, "outcomes": self.outcomes}
        return jsonable(own | self.equilibria.to_dict())

    def to_frame(self) -> Frame:
        index = pd.MultiIndex.from_product([self.x, self.y], names=self.names)
        frame = pd.DataFrame({"outcome": self.outcomes.ravel()}, index).reset_index()
        return frame[frame["outcome"] != ""]

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw the basins, some trajectories, the equilibria and any cycle that attracts."""
        return draw("portrait", self, ax)

    def _blocks(self) -> list[Block]:
        names, counts = np.unique(self.outcomes[self.outcomes != ""], return_counts=True)
        rows = [(str(name), n, n / counts.sum()) for name, n in zip(names, counts, strict=True)]
        return [
            *blocks_of(self.equilibria)[: len(self.warnings) + 1],
            Table("Where starts lead", ("outcome", "starts", "share"), rows, digits=3),
            self._basins.method,
        ]


@takes_progress
def phase_portrait(
    model: Model,
    x: str,
    y: str,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
    bounds: tuple[tuple[float, float], tuple[float, float]] | None = None,
    grid: int = 48,
    progress: bool = True,
) -> Portrait:
    """Runs from a `grid` of starts in the compartments `x` and `y`, and the attractor of each.

    Beyond two dimensions this is a slice of the basins: the other compartments start on a plane
    through the equilibria, within the totals of `initial`. `bounds` gives the ranges of x and y.
    """
    problem = pose(model, params, initial, at)
    labels = problem.layout.labels
    for name in (x, y):
        if name not in labels:
            raise ModelError(unknown_name("compartment", name, labels))
    if x == y:
        raise ModelError(f"A portrait needs two different compartments, not {x!r} twice.")
    if problem.period is not None:
        raise AnalysisError(
            f"Model {model.name!r} is periodic, so a start's fate depends on the season. Use "
            "ej.periodic_orbit, or freeze the rates with `at`."
        )
    grid = checked_count(grid, "grid", 2, _MOST_GRID, AnalysisError)
    return Portrait(Basins(find_equilibria(problem), (x, y), _checked(bounds)), grid)


def _checked(bounds: object) -> np.ndarray | None:
    if bounds is None:
        return None
    try:
        box = np.array(bounds, float).reshape(2, 2)
    except (TypeError, ValueError):
        box = np.zeros((2, 2))
    if not all(0 <= low < high < np.inf for low, high in box):
        raise ModelError(f"`bounds` must be two rising ranges from 0 up, not {brief(bounds)}.")
    return box
