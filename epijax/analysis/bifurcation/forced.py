"""The diagram of a periodic model, in which forced orbits take the place of equilibria."""

from collections.abc import Callable

import numpy as np

from epijax.analysis.bifurcation.cycles import examined
from epijax.analysis.bifurcation.result import Diagram
from epijax.analysis.bifurcation.survey import Traced
from epijax.analysis.continuation.arclength import correct, follow_both_ways, unit
from epijax.analysis.continuation.axis import LENGTH
from epijax.analysis.continuation.family import Family
from epijax.analysis.orbits.collocation import require_orbit_size
from epijax.analysis.orbits.guesses import frozen_orbits
from epijax.support.progress import progress_bar

FORCED_PLACES = LENGTH * np.array([0.47, 0.99, 0.01, 0.73, 0.23])


def forced_diagram(family: Family) -> Diagram:
    require_orbit_size(family)
    with progress_bar("Forced orbits", len(FORCED_PLACES)) as advance:
        orbits = forced_branches(family, advance)
    method = (
        "Collocation and pseudo-arclength continuation of the orbits that repeat with the forcing, "
        f"from those found at {len(FORCED_PLACES)} values of {family.axes[0].label}. Orbits of "
        "longer period are not followed."
    )
    return Diagram(family, [], orbits, method, [])


def forced_branches(family: Family, advance: Callable[[int], None]) -> list[Traced]:
    branches: list[Traced] = []
    for place in FORCED_PLACES:
        for orbit, u in frozen_orbits(family, place):
            if any(branch.holds(orbit, u) for branch in branches):
                continue
            if seed := correct(orbit, u, unit(len(u), -1)):
                path = follow_both_ways(orbit, seed)
                branches += [examined(path)] if path.steps else []
        advance(1)
    return branches
