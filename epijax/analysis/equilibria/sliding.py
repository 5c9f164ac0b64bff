"""Jumps in the rates, on which a state can be held although the field vanishes on neither side.

That is Filippov's sliding equilibrium, as under a control that starts at a threshold of prevalence.
Newton's method cannot find one, so a list of equilibria says where there may be one.
"""

import numpy as np

from epijax.analysis.equilibria.evaluation import evaluate, evaluate_exactly
from epijax.analysis.equilibria.reduction import Reduction
from epijax.analysis.problem import Problem

MOST_STATES = 100
_PATHS, _NODES, _KEPT, _ROUNDS = 4, 32, 8, 12
_LEAST_JUMP = 1e-5
"""Beside the terms of an equation. After all the rounds, a continuous rate changes far less."""
_UNLISTED = (
    "A state that is held there (a sliding equilibrium) is not listed, and may be where the model "
    "settles. Follow it with a steep but continuous rate in place of the jump."
)


def sliding_warnings(problem: Problem, reduction: Reduction) -> list[str]:
    return [f"{place} {_UNLISTED}" for place in jumps_in_the_state(problem, reduction)]


def jumps_in_the_state(problem: Problem, reduction: Reduction) -> list[str]:
    """A sentence for each kind of jump that is found."""
    if len(problem.x0) > MOST_STATES:
        return []
    problem, reduction = reduction.in_units(problem)
    with np.errstate(all="ignore"):
        places = _at_a_threshold(problem, reduction), _at_zero(problem, reduction)
    return [place for place in places if place]


def _at_a_threshold(problem: Problem, reduction: Reduction) -> str | None:
    """Along paths of rising prevalence, the steps that the Jacobian explains least are divided."""
    size, is_infected = len(problem.x0), problem.layout.is_infected
    shapes = np.random.default_rng(0).uniform(0.2, 1.0, (_PATHS, 1, size))
    level = np.geomspace(1e-10, 2.0, _NODES)[:, None]
    # On half of the paths the uninfected rise too.
    is_rising = is_infected | (np.arange(_PATHS) % 2 == 1)[:, None, None]
    scales = np.where(is_rising, level ** np.where(is_infected, 1.0, 0.5), 1 / size)
    paths = reduction.size * shapes * scales
    for _ in range(_ROUNDS):
        defects = _defects(problem, paths)
        path, node = np.unravel_index(np.argsort(-defects, axis=None)[:_KEPT], defects.shape)
        if defects.max() < _LEAST_JUMP:
            return None
        paths = np.linspace(paths[path, node], paths[path, node + 1], _KEPT, axis=1)
    return "A rate jumps as the state crosses a threshold."


def _defects(problem: Problem, paths: np.ndarray) -> np.ndarray:
    """The relative change in the field over each step, beyond the trapezoid rule's."""
    fields, jacobians = evaluate(problem, paths.reshape(-1, paths.shape[-1]))
    fields, jacobians = fields.reshape(paths.shape), jacobians.reshape(*paths.shape, -1)
    slopes = (jacobians[:, 1:] + jacobians[:, :-1]) / 2
    expected = np.einsum("pnij,pnj->pni", slopes, np.diff(paths, axis=1))
    terms = np.abs(fields) + np.einsum("pnij,pnj->pni", np.abs(jacobians), paths)
    # A rate that underflows, as exp(-a I) does, drops to zero from far below all others.
    terms += 1e-100 * terms.max(axis=2, keepdims=True)
    defects = np.abs(np.diff(fields, axis=1) - expected) / (terms[:, 1:] + terms[:, :-1])
    return np.nan_to_num(defects).max(axis=2)


def _at_zero(problem: Problem, reduction: Reduction) -> str | None:
    """An uninfected entry that fills while it is empty, and is drained as soon as it is not."""
    layout, noise = problem.layout, 1e-12 * reduction.rate * reduction.size
    entries = np.flatnonzero(~layout.is_infected)
    is_emptied = np.eye(layout.size, dtype=bool)[entries]
    others = reduction.size / layout.size * np.where(layout.is_infected, 1e-10, 1.0)
    empty, filling = (
        evaluate_exactly(problem, np.where(is_emptied, trace, others))[is_emptied]
        for trace in (0.0, 1e-80 * reduction.size)
    )
    held = entries[(empty > noise) & (filling < -noise)]
    return f"A rate jumps as {layout.labels[held[0]]} empties." if len(held) else None
