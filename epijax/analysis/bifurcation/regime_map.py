"""A map of regimes, as a result."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from epijax.analysis.bifurcation.loci import TAKENS
from epijax.analysis.bifurcation.meetings import CUSP, FLIP, special_points
from epijax.analysis.bifurcation.regime import REGIMES
from epijax.analysis.bifurcation.regions import Regions
from epijax.analysis.continuation.arclength import STALLED, Path
from epijax.analysis.continuation.family import Family
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.types import Axes, Frame, MaybeAxes

_Value = TypeVar("_Value")
_MEANINGS = {
    FLIP: "At a direction flip, the bifurcation at R0 = 1 turns from forward to backward.",
    CUSP: "At a cusp two fold curves meet, and between them lie two more equilibria.",
    TAKENS: (
        "At a Bogdanov-Takens point a Hopf curve ends on a fold curve. A curve of homoclinic "
        "orbits, which is not drawn, starts there too."
    ),
}


class Boundary(NamedTuple):
    """A curve of transcritical, fold or Hopf points. `values` has an array for each parameter."""

    kind: str
    values: dict[str, np.ndarray]


class Meeting(NamedTuple):
    """A direction flip (a = 0), or a cusp, generalized Hopf (l1 = 0) or Bogdanov-Takens point."""

    kind: str
    values: dict[str, float]
    r0: float | None
    precision: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self._asdict())


def _is_near(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and bool(np.abs(first - second).max() < 1e-5)


class RegimeMap(Tabular):
    """The `curves` and their special `points`, and the `regimes` at the sampled `values`."""

    def __init__(self, family: Family, paths: list[Path], warnings: list[str]) -> None:
        self._family, self.model = family, family.problem.model
        self.parameters = tuple(axis.label for axis in family.axes)
        self.curves: list[Boundary] = []
        self.points: list[Meeting] = []
        self._places: list[np.ndarray] = []
        """Each curve, in the coordinates of the axes."""
        self._met: list[tuple[str, np.ndarray]] = []
        self.warnings = (*family.problem.warnings(), *dict.fromkeys(warnings))
        for path in paths:
            self._add(path)

    def _named(self, pair: Iterable[_Value]) -> dict[str, _Value]:
        return dict(zip(self.parameters, pair, strict=True))

    def _add(self, whole: Path) -> None:
        family, (path, found) = self._family, special_points(whole)
        kind, places = path.steps[0].curve.kind, np.array([u[-2:] for _, u in path.nodes])
        self.curves.append(Boundary(kind, self._named(family.values(places.T))))
        self._places.append(places)
        for name, (u, error, *_) in found:
            # A fold curve and a Hopf curve both find the point at which they meet.
            if any(name == other and _is_near(u, known) for other, known in self._met):
                continue
            self._met.append((name, u))
            values = family.values(u[-2:])
            precision = np.abs(family.values(u[-2:] + error[-2:]) - values) + 1e-12 * np.abs(values)
            where, within = self._named(values.tolist()), self._named(precision.tolist())
            self.points.append(Meeting(name, where, family.r0(values), within))
        for end, place in zip(path.ends, places[[0, -1]], strict=True):
            if end.kind == STALLED:
                named = self._named(family.values(place))
                text = ", ".join(f"{label} = {value:.6g}" for label, value in named.items())
                self.warnings += (f"A {kind} curve stalled at {text}: {end.reason}.",)

    def _fill(self, regions: Regions, found: list[str]) -> None:
        self._regions, self.regimes = regions, np.array(found)
        values = self._family.values(regions.places.T)
        self.values = self._named(values)
        self.r0 = np.array([self._family.r0(pair) for pair in values.T], float)

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {
                "model": self.model.name,
                "parameters": self.parameters,
                "curves": [{"kind": one.kind, "values": one.values} for one in self.curves],
                "points": [one.to_dict() for one in self.points],
                "samples": {"values": self.values, "r0": self.r0, "regimes": self.regimes},
                "warnings": self.warnings,
            }
        )

    def to_frame(self) -> Frame:
        """A row for each sampled pair of values."""
        return pd.DataFrame(self.values).assign(R0=self.r0, regime=self.regimes)

    def plot(self, ax: MaybeAxes = None, *, r0: bool = False) -> Axes:
        """Draw the map. With `r0`, R0 takes the place of the first parameter."""
        return draw("regimes", self, ax, r0=r0)

    def _blocks(self) -> list[Block]:
        def spans(
            columns: dict[str, np.ndarray], chosen: np.ndarray | slice = slice(None)
        ) -> list[str]:
            return [f"{c[chosen].min():.6g} to {c[chosen].max():.6g}" for c in columns.values()]

        ranges = " and ".join(f"{a.label} from {a.low:g} to {a.high:g}" for a in self._family.axes)
        counts = [
            (name, int(chosen.sum()), *spans(self.values, chosen))
            for name in REGIMES
            if (chosen := self.regimes == name).any()
        ]
        curves = [(one.kind, *spans(one.values)) for one in self.curves]
        points = [(one.kind, *one.values.values(), one.r0) for one in self.points]
        tables = [
            Table("Regimes", ("regime", "samples", *self.parameters), counts),
            Table("Curves", ("kind", *self.parameters), curves),
            Table("Special points", ("kind", *self.parameters, "R0"), points, digits=8),
        ]
        kinds = {one.kind for one in self.points}
        return [
            f"{self.model.name}, for {ranges}.",
            *(table for table in tables if table.rows),
            *(meaning for kind, meaning in _MEANINGS.items() if kind in kinds),
            "Regimes are read from the equilibria found at each sample, and from long runs among "
            "them. A cycle around a stable endemic state counts as bistable.",
        ]
