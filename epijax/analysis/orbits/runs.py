"""Long runs, which show where a start leads. All share one compilation for each model."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epijax.analysis.equilibria.reduction import Reduction
from epijax.analysis.equilibria.result import Equilibrium
from epijax.analysis.problem import Problem
from epijax.core.system import System
from epijax.core.types import State

INTERVALS = 2048
_RTOL = 1e-8


@functools.lru_cache(maxsize=16)
def _frozen(system: System, time: float) -> System:
    return replace(system, function=lambda t, y, p: system.function(time, y, p), uses_time=False)


def run(problem: Problem, start: State, span: float) -> np.ndarray:
    """The states at `INTERVALS + 1` even times from 0 to `span`: NaN after a failure."""
    return run_at(problem, start, np.linspace(0.0, span, INTERVALS + 1))


def run_at(problem: Problem, start: State, ts: np.ndarray) -> np.ndarray:
    """The states at the times `ts`, of which there must be `INTERVALS + 1` to share the code."""
    # The solver is slow to import, and most diagrams never need it.
    from epijax.solvers.solve import solve

    system = problem.system
    if problem.is_frozen and system.uses_time:
        system = _frozen(system, float(problem.time))
    initial = system.layout.unpack(np.maximum(start, 0.0))
    solution = solve(system, ts, problem.params, initial, implicit=system.stiff, rtol=_RTOL)
    return np.array(solution.states)


def watched_logs(reduction: Reduction, states: np.ndarray) -> np.ndarray:
    """The logarithms of a run's free entries, down to the depth to which each is followed."""
    free = list(reduction.coordinates.free)
    is_infected = reduction.coordinates.system.layout.is_infected[free]
    floors = np.where(is_infected, 1e-280, 1e-9 * np.abs(states[:, free]).max(initial=1e-270))
    return np.log(np.maximum(states[:, free], 0.0) + floors)


def beside(equilibrium: Equilibrium, share: float = 0.02) -> np.ndarray:
    """A state a little way along the most unstable direction, on the side of more infection."""
    jacobian = equilibrium._root.jacobian
    # The traces of absent entries would mislead the balancing within `eig`.
    values, vectors = np.linalg.eig(jacobian * (np.abs(jacobian) > 1e-25))
    x = equilibrium._root.x
    direction = equilibrium._reduction.basis @ vectors[:, np.argmax(values.real)].real
    rise = direction[equilibrium._problem.layout.is_infected].sum()
    reach = np.max(np.abs(direction) / np.where(x > 0, x, equilibrium._reduction.size))
    return np.maximum(x + np.copysign(share / reach, rise) * direction, 0.0)


def slowest_time(equilibria: Sequence[Equilibrium], default: float) -> float:
    """The longest of the times 1 / |eigenvalue|."""
    rates = np.abs(np.concatenate([[1 / default], *(one.eigenvalues for one in equilibria)]))
    return float(1 / rates[rates > 0].min())
