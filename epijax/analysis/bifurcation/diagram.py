"""`ej.bifurcation`: equilibria and periodic orbits as one parameter varies."""

import numpy as np

from epijax.analysis.bifurcation.cycles import cycles_from
from epijax.analysis.bifurcation.forced import forced_diagram
from epijax.analysis.bifurcation.points import HOPF, kind_of
from epijax.analysis.bifurcation.result import Diagram
from epijax.analysis.bifurcation.sides import unconfirmed_points
from epijax.analysis.bifurcation.survey import SEARCHES, Survey, Traced
from epijax.analysis.continuation.axis import axis_of
from epijax.analysis.continuation.crossings import Crossing
from epijax.analysis.continuation.family import Family
from epijax.analysis.orbits.collocation import MAX_ORBIT_STATES
from epijax.analysis.orbits.subharmonics import checked_periods
from epijax.analysis.problem import Instant, pose
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.checks import checked_count, checked_seed
from epijax.support.errors import AnalysisError, warn
from epijax.support.progress import progress_bar, takes_progress

_MOST_SEARCHES = 10_000


@takes_progress
def bifurcation(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
    cycles: bool = True,
    periods: int = 1,
    searches: int = SEARCHES,
    seed: int = 0,
    progress: bool = True,
) -> Diagram:
    """The non-negative equilibria for `parameter` within `bounds`, and where they change.

    Branches are followed by pseudo-arclength continuation: from the equilibria that are found at
    `searches` values of the parameter, and from every transcritical point. An isolated loop that
    lies between two such values is missed. `cycles` also follows the orbits born at Hopf points.
    For a periodic model the forced orbits take the place of equilibria, `cycles` follows those born
    by period doubling, and `periods` also seeks the subharmonic orbits that repeat after up to so
    many of the forcing. A branch that stalls is returned as far as it got, with a warning.
    """
    problem = pose(model, params, initial, at)
    axis = axis_of(problem.system, problem.params, parameter, bounds)
    searches = checked_count(searches, "searches", 3, _MOST_SEARCHES, AnalysisError)
    seed = checked_seed(seed, AnalysisError)
    periods = checked_periods(problem, periods)
    family = Family(problem, [axis])
    if problem.period is None:
        survey = Survey(family, searches, seed)
        survey.warnings += unconfirmed_points(survey.branches)
        orbits = _cycles(survey) if cycles else []
        method = (
            f"Pseudo-arclength continuation from the equilibria found at {searches} values of "
            f"{axis.label}, and from each transcritical point. An isolated branch between "
            "two of those values would be missed, and so would cycles that no Hopf point leads to."
        )
        diagram = Diagram(family, survey.branches, orbits, method, survey.warnings)
    else:
        diagram = forced_diagram(family, cycles, periods)
    warn(*diagram.warnings[len(problem.warnings()) :])
    return diagram


def _cycles(survey: Survey) -> list[Traced]:
    axis, found = survey.family.axes[0], []
    births = [one for one in survey.crossings if kind_of(one) == HOPF]
    if births and len(survey.family.free) > MAX_ORBIT_STATES:
        survey.warnings.append(f"Cycles are not followed beyond {MAX_ORBIT_STATES} states.")
        return []
    reached = set()
    with progress_bar("Cycles", len(births)) as advance:
        for number, birth in enumerate(births):
            if number not in reached and (branch := cycles_from(birth)):
                found.append(branch)
                if branch.path.ends[1].kind == HOPF:
                    reached.add(int(np.argmin([_gap(branch, other) for other in births])))
            elif number not in reached:
                value = axis.value(birth.zero.u[-1])
                survey.warnings.append(f"No cycle could be started at {axis.label} = {value:.8g}.")
            advance(1)
    return found


def _gap(branch: Traced, birth: Crossing) -> float:
    """From the centre of a branch's last cycle to a Hopf point."""
    cycle, u = branch.path.nodes[-1]
    if not np.array_equal(cycle.face.present, birth.curve.face.present):
        return np.inf
    return birth.curve.norm(birth.zero.u - [*cycle.mesh.mean(cycle.logs(u)), u[-1]])
