"""The band beside a subcritical Hopf curve, in which a cycle surrounds the stable endemic state.

It is often far narrower than the grid. Its outer edge, a fold of cycles or a homoclinic orbit, is
found by bisection along normals to the curve.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from epijax.analysis.bifurcation.points import HOPF
from epijax.analysis.bifurcation.regime import BISTABLE, OSCILLATING, regime_of
from epijax.analysis.bifurcation.regions import PIXELS
from epijax.analysis.continuation.arclength import Path
from epijax.analysis.continuation.axis import LENGTH
from epijax.analysis.equilibria.result import Equilibria

_NARROWEST, _WIDEST = LENGTH / PIXELS, LENGTH / 2
_BISECTIONS = 7
_STRIDE, _MOST_STRIDES = LENGTH / 16, 12
_MARGIN = 1e-3

Search = Callable[[np.ndarray], Equilibria]
"""The equilibria at a place on the map."""


def band_edges(path: Path, search: Search, stations: int) -> list[np.ndarray]:
    """For each subcritical stretch of a Hopf curve, the places along its band's edge."""
    edges = []
    for places in _subcritical(path):
        lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1)))
        marks = np.linspace(0, lengths[-1], 2 + int(stations * lengths[-1] / LENGTH))
        chosen = np.unique(np.abs(lengths - marks[:, None]).argmin(axis=1))
        normals = np.gradient(places, axis=0)[chosen, ::-1] * [1, -1]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        rays = [_Ray(*pair, search) for pair in zip(places[chosen], normals, strict=True)]
        # Beside a stable disease-free state all is bistable already, and no band shows.
        if not any(ray.beside and _has_one_stable(ray.beside) and ray.is_in_band for ray in rays):
            continue
        ends = np.array([ray.edge() for ray in rays])
        is_met = np.array([_is_on_map(end) for end in ends])
        if is_met.sum() < 2:
            continue
        # Offsets vary slowly, so the edge keeps the curve's own shape between stations.
        met = chosen[is_met]
        part, offsets = slice(met[0], met[-1] + 1), ends[is_met] - places[met]
        between = [np.interp(lengths[part], lengths[met], offset) for offset in offsets.T]
        edge = places[part] + np.transpose(between)
        first = _onward(ends[is_met][1], edge[0], offsets[0], search)
        last = _onward(ends[is_met][-2], edge[-1], offsets[-1], search)
        edges.append(np.vstack([*first[::-1], edge, *last]))
    return edges


def _onward(
    before: np.ndarray, place: np.ndarray, outward: np.ndarray, search: Search
) -> list[np.ndarray]:
    """The edge beyond its last station, step by step, where the band outlasts the normals."""
    found: list[np.ndarray] = []
    while outward.any() and _is_on_map(place) and len(found) < _MOST_STRIDES:
        stride = _STRIDE * (place - before) / (np.linalg.norm(place - before) + 1e-300)
        across = stride[::-1] * [1, -1]
        outward = np.copysign(1.0, across @ outward) * across
        before, place = place, place + stride
        if _is_on_map(place):
            inside, outside = place - outward, place + outward
            if not _is_inside(search, inside) or _is_inside(search, outside):
                break
            for _ in range(_BISECTIONS - 2):
                is_inside = _is_inside(search, place)
                inside, outside = (place, outside) if is_inside else (inside, place)
                place = (inside + outside) / 2
        found.append(place)
    return found


def _is_on_map(place: np.ndarray) -> bool:
    return bool(np.all(np.abs(place - LENGTH / 2) <= LENGTH / 2 + 1e-9))


def _clipped(place: np.ndarray) -> np.ndarray:
    return np.clip(place, _MARGIN, LENGTH - _MARGIN)


def _is_inside(search: Search, place: np.ndarray) -> bool:
    """In the band, or past the Hopf curve on its other side."""
    return regime_of(search(_clipped(place))) in (BISTABLE, OSCILLATING)


def _subcritical(path: Path) -> Iterator[np.ndarray]:
    locus, nodes = path.steps[0].curve, [u for _, u in path.nodes]
    if locus.kind != HOPF:
        return
    for is_subcritical, run in itertools.groupby(nodes, lambda u: locus.coefficient(u)[0] > 0):
        if len(stretch := np.array(list(run))) > 1 and is_subcritical:
            yield stretch[:, -2:]


def _has_one_stable(equilibria: Equilibria) -> bool:
    return sum(one.stable for one in equilibria) == 1


def _has_stable_endemic(equilibria: Equilibria) -> bool:
    return any(one.stable and one.kind == "endemic" for one in equilibria)


class _Ray:
    """From a `place` on a Hopf curve, towards the side on which an endemic state is stable."""

    def __init__(self, place: np.ndarray, normal: np.ndarray, search: Search) -> None:
        self.place, self._search = place, search
        self.beside: Equilibria | None = None
        """The equilibria a pixel along it, if there is such a side."""
        for self._way in (normal, -normal):
            if _has_stable_endemic(found := search(_clipped(self._at(_NARROWEST)))):
                self.beside = found
                break
        self.is_in_band = self.beside is not None and regime_of(self.beside) == BISTABLE

    def _at(self, distance: float) -> np.ndarray:
        return self.place + distance * self._way

    def edge(self) -> np.ndarray:
        """Where the regime stops being bistable. Off the map, that is only a guess."""
        if not self.is_in_band:
            return self.place
        inside, outside = _NARROWEST, _WIDEST
        for _ in range(_BISECTIONS):
            if not _is_on_map(self._at(inside)):
                break
            middle = np.sqrt(inside * outside)
            is_inside = _is_inside(self._search, self._at(middle))
            inside, outside = (middle, outside) if is_inside else (inside, middle)
        return self._at(np.sqrt(inside * outside))
