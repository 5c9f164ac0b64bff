"""Where starts in a plane of two compartments lead."""

import numpy as np

from epijax.analysis.bifurcation.fates import OSCILLATION, UNSETTLED, Fates
from epijax.analysis.equilibria.result import Equilibria
from epijax.analysis.orbits.runs import beside, run
from epijax.support.errors import AnalysisError
from epijax.support.progress import progress_bar


class Basins:
    def __init__(
        self, equilibria: Equilibria, names: tuple[str, str], limits: np.ndarray | None
    ) -> None:
        if not equilibria:
            raise AnalysisError(
                "No equilibrium was found, so there is nothing to draw runs around."
            )
        self.equilibria, self.problem, self.names = equilibria, equilibria._problem, names
        self._reduction, layout = equilibria[0]._reduction, self.problem.layout
        self.plane = [layout.labels.index(name) for name in names]
        self._fates = Fates(equilibria)
        self.span = self._fates.span
        self.oscillation: np.ndarray | None = None
        """The end of the first run that kept on oscillating."""
        self._slopes = self._slice()
        self.limits = self._limits() if limits is None else limits
        rest = ", and the rest lie on a plane through the equilibria" * (
            len(self._reduction.coordinates.free) > 2
        )
        self.method = (
            f"Each start sets {names[0]} and {names[1]}{rest}. A run lasts up to "
            f"{self._fates.longest:.3g}, and is {UNSETTLED} if it has by then neither reached a "
            "stable state nor repeated its swing."
        )

    def _slice(self) -> np.ndarray:
        """How the whole state moves with the two compartments.

        The plane holds the equilibria if it can; next the slowest directions at the last of them.
        """
        basis, anchor = self._reduction.basis, self.equilibria[-1]._root
        if np.linalg.matrix_rank(basis[self.plane]) < 2:
            raise AnalysisError(
                f"{' and '.join(self.names)} do not span a plane: one only counts, or a conserved "
                "total ties them. Choose another pair."
            )
        values, vectors = np.linalg.eig(np.nan_to_num(anchor.jacobian).round(25))
        slow = (basis @ vectors[:, np.argsort(-values.real)[:2]]).T
        others = [(one._root.x - anchor.x) / self._reduction.size for one in self.equilibria]
        ways = np.vstack([*others, 1e-5 * slow.real, 1e-5 * slow.imag, 1e-9 * basis.T])
        return np.linalg.lstsq(ways[:, self.plane], ways)[0]

    def _limits(self) -> np.ndarray:
        """Wide enough for the equilibria, and for what leaves the unstable endemic ones."""
        sources = [one for one in self.equilibria if one.kind == "endemic" and not one.stable]
        runs = [run(self.problem, beside(one), self.span) for one in sources]
        points = np.vstack([one._root.x for one in self.equilibria])[:, self.plane]
        is_infected = self.problem.layout.is_infected[self.plane]
        tops = points.max(axis=0) * np.where(is_infected, 2.5, 1.1)
        if not sources and not tops.all():
            runs = [run(self.problem, self.problem.x0, self.span)]
        for states in runs:
            tops = np.fmax(tops, 1.1 * np.fmax.reduce(states[:, self.plane]))
        return np.column_stack([[0.0, 0.0], np.where(tops > 0, tops, self._reduction.size)])

    def start(self, x: float, y: float) -> np.ndarray | None:
        """None where the conserved totals leave no room."""
        anchor, reduction = self.equilibria[-1]._root.x, self._reduction
        state = np.maximum(anchor + (np.array([x, y]) - anchor[self.plane]) @ self._slopes, 0.0)
        return state if np.allclose(reduction.weights @ state, reduction.totals, 1e-6, 0) else None

    def outcome(self, start: np.ndarray) -> str:
        kind, state, _, one = self._fates.of(start)
        if kind == OSCILLATION and self.oscillation is None:
            self.oscillation = state
        if one is None:
            return kind
        rivals = [other for other in self.equilibria if other.stable and other is not one]
        is_alone = all(other._label != one._label for other in rivals)
        return one._label if is_alone else f"{one._label} {self.equilibria.index(one) + 1}"

    def over_grid(self, grid: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centres of the cells each way, and the outcome in each cell."""
        xs, ys = (low + (high - low) * (np.arange(grid) + 0.5) / grid for low, high in self.limits)
        rows = []
        with progress_bar("Basins", grid) as advance:
            for x in xs:
                starts = (self.start(x, y) for y in ys)
                rows.append(["" if start is None else self.outcome(start) for start in starts])
                advance(1)
        return xs, ys, np.array(rows)
