"""A unit for each entry of the state, in which it is of the order of the people who feed it.

A case may shed 1e12 bacteria a day, or add 1e-7 to a concentration. Beside such a slope the true
rates would pass for rounding, and the search would look for the reservoir at the wrong size.
"""

from dataclasses import replace

import numpy as np

from epijax.analysis.equilibria.evaluation import evaluate
from epijax.analysis.problem import Problem

_LEAST_POWER = 5
"""Of 2. An entry that is nearer than this to the scale of people is left as it is."""
_ROUNDING = 1e-14


def units_of(problem: Problem, size: float | None) -> np.ndarray:
    """Powers of 2, so that rescaling is exact. `size` is that of the population, if known."""
    layout, structure = problem.layout, problem.structure
    is_reservoir = np.isin(layout.compartments, structure.reservoirs).repeat(layout.block)
    size = size or float(np.sum(problem.x0[~is_reservoir])) or 1.0
    shares = np.random.default_rng(0).uniform(0.5, 1.0, layout.size) / layout.size
    (jacobian,) = evaluate(problem, (size * shares * ~is_reservoir)[None])[1]
    jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0)
    exits = -np.diag(jacobian)
    fastest = np.abs(exits).max() or 1.0
    feeds = np.maximum(jacobian + np.diag(exits), 0.0)

    # A reservoir settles at what is shed over its decay, and may feed another in turn.
    decays = is_reservoir & (exits > _ROUNDING * fastest)
    units = (layout.is_infected & ~is_reservoir) * 1.0
    while (is_reached := is_reservoir & (units == 0) & (feeds @ units > 0)).any():
        levels = (feeds * units).max(axis=1) / np.where(decays, exits, fastest)
        units[is_reached] = np.where(decays, levels, np.maximum(levels, 1.0))[is_reached]
    units[units == 0] = 1.0
    # What gains far faster than anyone leaves holds no people either: a cost, or news reports.
    is_other = ~layout.is_infected & ~structure.is_susceptible
    units[is_other] = np.maximum((feeds * units).max(axis=1) / fastest, 1.0)[is_other]
    powers = np.round(np.log2(units))
    return 2.0 ** np.where(np.abs(powers) < _LEAST_POWER, 0.0, powers)


def rescaled(problem: Problem, units: np.ndarray) -> Problem:
    """The problem whose states, as `evaluate` takes them, are in these units."""
    return problem if np.all(units == 1) else replace(problem, x0=problem.x0 / units, units=units)
