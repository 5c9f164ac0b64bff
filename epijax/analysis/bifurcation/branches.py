"""Branches of equilibria and of orbits, as results."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epijax.analysis.bifurcation.survey import Traced
from epijax.analysis.continuation.arclength import CLOSED, RANGE
from epijax.analysis.continuation.crossings import verdict_of
from epijax.analysis.orbits.multipliers import multipliers_of
from epijax.support.display import Block, Result, Table, jsonable

_USUAL_REASONS = {
    RANGE: "the range ends",
    CLOSED: "the branch is a closed loop",
    "hopf": "born at a Hopf point",
}


class Ending(NamedTuple):
    kind: str
    """range, boundary, closed, unbounded, hopf, unbounded period, or stalled."""
    value: float
    reason: str


def _extra_nodes(branch: Traced) -> Iterator[tuple[int, np.ndarray, float]]:
    """Each special point, and a node between two in one step: its step, place and added noise."""
    for one, after in itertools.zip_longest(branch.crossings, branch.crossings[1:]):
        yield one.index, one.zero.u, 2 * abs(one.exponent.real)
        if after and after.index == one.index:
            middle = branch.path.steps[one.index].at((one.zero.share + after.zero.share) / 2)
            yield from [(one.index, middle.u, 0.0)] if middle else []


class _Sampled(Result):
    """`values` of the parameter along the branch, with the `stability` and `r0` at each."""

    _keys: tuple[str, ...] = ("kind", "values", "r0", "stable", "stability")

    def __init__(self, branch: Traced) -> None:
        self._nodes, self._spectra = branch.path.nodes, list(branch.spectra)
        noises = [branch.noise] * len(self._nodes)
        for index, u, noise in reversed(list(_extra_nodes(branch))):
            curve = branch.path.steps[index].curve
            self._nodes.insert(index + 1, (curve, u))
            self._spectra.insert(index + 1, curve.spectra(u))
            noises.insert(index + 1, branch.noise + noise)
        verdicts = list(map(verdict_of, map(np.concatenate, self._spectra), noises))
        for index, (curve, u) in enumerate([] if branch.is_smooth else self._nodes):
            if rough := curve.nonsmooth(u):
                verdicts[index] = rough.verdict
        face = self._nodes[0][0].face
        self._family, self._layout = face.family, face.family.system.layout
        self.kind = "endemic" if face.is_endemic else "disease_free"
        self._multiple = getattr(self._nodes[0][0], "periods", 1)
        self.values = np.array([curve.values(u)[0] for curve, u in self._nodes])
        self.stability = np.array(verdicts)
        self.stable = self.stability == "stable"
        self.ends = tuple(
            Ending(end.kind, float(value), end.reason or _USUAL_REASONS[end.kind])
            for end, value in zip(branch.path.ends, self.values[[0, -1]], strict=True)
        )

    @cached_property
    def r0(self) -> np.ndarray:
        """NaN where there is none."""
        return np.array([self._family.r0([value]) for value in self.values], float)

    def to_dict(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in self._keys}
        return jsonable(own | {"ends": [end._asdict() for end in self.ends]})

    def _blocks(self) -> list[Block]:
        return [table_of("", [self])]


class Branch(_Sampled):
    """Equilibria: `states[name]` has a row for each of the `values`."""

    _keys = (*_Sampled._keys, "states")

    def __init__(self, branch: Traced) -> None:
        super().__init__(branch)
        with_counters = self._family.reduction.with_counters
        self._xs = np.array([with_counters(curve.state(u)) for curve, u in self._nodes])
        self.states = self._layout.unpack(self._xs)

    def _extent(self, mask: np.ndarray) -> list[np.ndarray]:
        """The total of some entries of the state."""
        return [self._xs[:, mask].sum(axis=1)]

    def _columns(self) -> dict[str, np.ndarray]:
        return dict(zip(self._layout.labels, self._xs.T, strict=True))


class OrbitBranch(_Sampled):
    """Orbits: their `periods`, largest `multipliers`, and each compartment's `low` and `high`."""

    _keys = (*_Sampled._keys, "periods", "multipliers", "low", "high")

    def __init__(self, branch: Traced) -> None:
        super().__init__(branch)
        self.periods = np.array([curve.period(u) for curve, u in self._nodes])
        largest = [np.append(multipliers_of(groups), np.nan)[0] for groups in self._spectra]
        self.multipliers = np.array(largest)
        self._laps = [
            curve.states(u, curve.mesh.split(3).times.ravel()) for curve, u in self._nodes
        ]
        for lap in self._laps:
            lap[:, list(self._family.reduction.coordinates.counters)] = np.nan
        self._low = np.array([lap.min(axis=0) for lap in self._laps])
        self._high = np.array([lap.max(axis=0) for lap in self._laps])
        self.low, self.high = self._layout.unpack(self._low), self._layout.unpack(self._high)

    def _extent(self, mask: np.ndarray) -> list[np.ndarray]:
        """The least and the most of the total of some entries of the state."""
        totals = [lap[:, mask].sum(axis=1) for lap in self._laps]
        return [np.array([pick(total) for total in totals]) for pick in (np.min, np.max)]

    def _columns(self) -> dict[str, np.ndarray]:
        columns = {"period": self.periods}
        for label, low, high in zip(self._layout.labels, self._low.T, self._high.T, strict=True):
            columns |= {f"{label} low": low, f"{label} high": high}
        return columns


def table_of(title: str, branches: Sequence[_Sampled]) -> Table:
    def stretches(branch: _Sampled) -> str:
        runs = ((verdict, len(list(run))) for verdict, run in itertools.groupby(branch.stability))
        # Leave out what holds only at a point, or at the very end of the range.
        kept = [verdict for verdict, length in runs if length > 8 or verdict.endswith("stable")]
        return ", then ".join(verdict for verdict, _ in itertools.groupby(kept))

    def name(branch: _Sampled) -> str:
        return branch.kind.replace("_", "-") + f", {branch._multiple} periods" * (
            branch._multiple > 1
        )

    rows = [
        (name(b), *(f"{e.value:.6g}: {e.reason}" for e in b.ends), stretches(b)) for b in branches
    ]
    return Table(title, ("kind", "from", "to", "stability"), rows)
