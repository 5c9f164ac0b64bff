"""`ej.regimes`: what a model does over a rectangle of two parameters."""

from collections.abc import Mapping

import numpy as np

from epijax.analysis.bifurcation.bands import band_edges
from epijax.analysis.bifurcation.loci import Locus
from epijax.analysis.bifurcation.meetings import partners
from epijax.analysis.bifurcation.points import CORNER, EQUILIBRIUM_KINDS, kind_of
from epijax.analysis.bifurcation.regime import regime_of
from epijax.analysis.bifurcation.regime_map import RegimeMap
from epijax.analysis.bifurcation.regions import Regions
from epijax.analysis.bifurcation.survey import Survey, starts_for
from epijax.analysis.continuation.arclength import Path, correct, follow_both_ways, unit
from epijax.analysis.continuation.axis import LENGTH, axis_of
from epijax.analysis.continuation.crossings import Crossing
from epijax.analysis.continuation.family import Face, Family
from epijax.analysis.continuation.steady import Settled
from epijax.analysis.equilibria.find import find_equilibria
from epijax.analysis.equilibria.result import Equilibria
from epijax.analysis.problem import Instant, pose
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.checks import checked_count, checked_seed
from epijax.support.errors import AnalysisError, ModelError, warn
from epijax.support.progress import progress_bar, takes_progress

_LINES = LENGTH * np.array([0.02, 0.47, 0.98])
_SEARCHES = 7
_MOST_GRID = 200


@takes_progress
def regimes(
    model: Model,
    vary: Mapping[str, tuple[float, float]],
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
    grid: int = 12,
    seed: int = 0,
    progress: bool = True,
) -> RegimeMap:
    """Where infection dies out, is bistable, endemic or oscillating, as two parameters `vary`.

    The transcritical, fold and Hopf curves are continued from their crossings with three lines
    each way, and from Bogdanov-Takens points. The regime is found, from the equilibria and from
    long runs, at `grid` by `grid` places and in each region that the curves enclose. A cycle round
    a stable endemic state, as beside a subcritical Hopf curve, makes it bistable.
    """
    problem = pose(model, params, initial, at)
    if not isinstance(vary, Mapping) or len(vary) != 2:
        raise ModelError("Give two parameters, as in {'beta': (0.1, 1), 'gamma': (0.05, 0.5)}.")
    axes = [axis_of(problem.system, problem.params, *item) for item in vary.items()]
    if axes[0].name == axes[1].name and np.any(axes[0].mask & axes[1].mask):
        raise ModelError(f"{axes[0].label} and {axes[1].label} overlap. Vary different entries.")
    if problem.period is not None:
        raise AnalysisError(
            f"Model {model.name!r} is periodic, and regimes rest on equilibria. Vary one parameter "
            "to follow its forced orbit, or freeze the rates with `at`."
        )
    grid = checked_count(grid, "grid", 2, _MOST_GRID, AnalysisError)
    seed = checked_seed(seed, AnalysisError)
    family = Family(problem, axes)
    paths, warnings = _curves(family, seed)
    result = RegimeMap(family, paths, warnings)

    def equilibria_at(place: np.ndarray) -> Equilibria:
        return find_equilibria(family.at(family.values(place)), starts_for(family), seed)

    edges = []
    with progress_bar("Cycles", len(paths)) as advance:
        for path in paths:
            edges += band_edges(path, equilibria_at, grid)
            advance(1)
    regions = Regions(result._places + edges, grid)
    found = []
    with progress_bar("Regimes", len(regions.places)) as advance:
        for place in regions.places:
            found.append(regime_of(equilibria_at(place)))
            advance(1)
    result._fill(regions, found)
    warn(*result.warnings[len(problem.warnings()) :])
    return result


def _curves(family: Family, seed: int) -> tuple[list[Path], list[str]]:
    paths: list[Path] = []
    warnings = []
    with progress_bar("Curves", 2 * len(_LINES)) as advance:
        for held in (1, 0):
            for line in _LINES:
                problem = family.at(family.values([line, line]))
                survey = Survey(Family(problem, [family.axes[1 - held]]), _SEARCHES, seed)
                warnings += survey.warnings
                for crossing in survey.crossings:
                    if (kind := kind_of(crossing)) not in EQUILIBRIUM_KINDS:
                        noun = "corner" if kind == CORNER else "crossing of branches"
                        warnings.append(f"The model has a {noun}, whose curve is not drawn.")
                    elif path := _new_path(family, crossing, held, line, paths):
                        paths.append(path)
                advance(1)
    # A fold curve and a Hopf curve meet at each Bogdanov-Takens point, so either gives the other.
    for path in list(paths):
        for locus, guess, normal in partners(path):
            if other := _through(locus, guess, normal, paths):
                paths.append(other)
    return paths, warnings


def _new_path(
    family: Family, crossing: Crossing, held: int, line: float, paths: list[Path]
) -> Path | None:
    """The curve through a special point of a line on which one axis is `held`, if it is new."""
    x, before = crossing.curve.state(crossing.zero.u), crossing.curve.face
    face = Face(family, x[family.free] > 0)
    group = None
    if crossing.invader is not None:
        invaders = before.family.free[before.invaders[crossing.invader]]
        group = np.flatnonzero(np.isin(family.free, invaders))
    locus = Locus(face, kind_of(crossing), group, isinstance(crossing.curve, Settled))
    guess = np.append(face.logs(x), np.insert(crossing.zero.u[-1:], held, line))
    return _through(locus, guess, unit(len(guess), held - 2), paths)


def _through(locus: Locus, guess: np.ndarray, normal: np.ndarray, paths: list[Path]) -> Path | None:
    """The curve through the solution near a guess, unless it is one of `paths`."""
    seed = correct(locus, guess, normal)
    if seed is None or not np.all((seed.u[-2:] > 0) & (seed.u[-2:] < LENGTH)):
        return None
    for steps, _ in paths:
        known = steps[0].curve
        is_alike = known.kind == locus.kind and np.array_equal(
            known.face.present, locus.face.present
        )
        if is_alike and any(step.passes(locus, seed.u) for step in steps):
            return None
    path = follow_both_ways(locus, seed)
    return path if path.steps else None
