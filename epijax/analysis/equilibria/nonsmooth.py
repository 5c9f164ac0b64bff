"""Equilibria at which the field has no Jacobian, and what can still be said of their stability.

Automatic differentiation returns a matrix anywhere. It is the Jacobian only if it stays the same
from every side, which fails at a constant rate of treatment, at an incidence in I^0.5, at the empty
state of S I / N, and on a corner such as min(I, capacity).
"""

from typing import NamedTuple

import numpy as np

from epijax.analysis.equilibria.evaluation import evaluate, evaluate_exactly
from epijax.analysis.equilibria.reduction import Reduction
from epijax.analysis.equilibria.stability import classify
from epijax.analysis.problem import Problem

NO_THRESHOLD = (
    "A rate jumps, or has no derivative, as infection appears. So R0 does not decide whether it "
    "can invade, and R0 = 1 is no bifurcation. Stability there is judged from the rates nearby."
)

_SIDES, _ROUNDING = 8, 1e-13
_NUDGE = 1e-10
"""Of an entry that is present, relatively."""
_TRACE = 1e-80
"""Of an entry that is absent, as a share of the population."""


class Nonsmooth(NamedTuple):
    verdict: str
    is_rough: np.ndarray
    """Which entries of the state have an equation without a derivative."""


def nonsmooth(problem: Problem, reduction: Reduction, x: np.ndarray) -> Nonsmooth | None:
    """None if the field is differentiable at the equilibrium `x`, within the non-negative states.

    Otherwise the entries that are present and those that are absent are judged apart, since near
    `x` the first cannot feed the second.
    """
    x, (problem, reduction) = x / reduction.units, reduction.in_units(problem)
    is_read = ~reduction.coordinates.is_counter
    x = _without_rounding(reduction, x)
    is_present = is_read & (x > 0)
    is_absent = is_read & ~is_present & ~_is_always_empty(reduction)
    sides = _sides(x, is_absent, problem.layout.is_infected, _TRACE * reduction.size)
    with np.errstate(all="ignore"):
        fields, jacobians = evaluate(problem, np.vstack([x, sides]))
        fields[0, is_absent & problem.layout.is_infected] = 0.0
        own = np.abs(jacobians[0])
        scale = max(reduction.rate, np.nan_to_num(own[:, is_present]).max(initial=0.0))
        is_level = np.abs(jacobians[1:] - jacobians[0]) <= 1e-4 * own + 1e-7 * scale
        reach = 100 * _NUDGE * (own[:, is_present] @ x[is_present]) + 1e-25 * scale * reduction.size
        # Flows that cancel, as births and deaths may, leave their rounding and no slope.
        reach += _ROUNDING * scale * x
        is_continuous = np.all(np.abs(fields[1:] - fields[0]) <= reach, axis=0)
        is_open = is_present | is_absent
        is_rough = is_open & ~(is_continuous & is_level[:, :, is_open].all(axis=(0, 2)))
        if not is_rough.any():
            return None
        verdicts = {
            _among_present(reduction, jacobians[1:], is_present),
            _among_absent(problem, reduction, x, is_absent, fields[1:]),
        }
    worst = next(one for one in ("unstable", "undecided", "marginal", "stable") if one in verdicts)
    return Nonsmooth(worst, is_rough)


def _without_rounding(reduction: Reduction, x: np.ndarray) -> np.ndarray:
    """An entry that a total fixes is a difference, which leaves rounding where it should be 0."""
    x, dependent = np.nan_to_num(x), list(reduction.coordinates.dependent)
    x[dependent] *= x[dependent] > 1e-14 * np.abs(reduction.totals)
    return x


def _is_always_empty(reduction: Reduction) -> np.ndarray:
    """The entries of a closed group that has no one in it."""
    is_void = (reduction.totals == 0) & np.all(reduction.weights >= 0, axis=1)
    return reduction.weights[is_void].any(axis=0)


def _sides(
    x: np.ndarray, is_absent: np.ndarray, is_infected: np.ndarray, trace: float
) -> np.ndarray:
    """States all round `x`. The first has equal traces, and in the next two one kind dominates."""
    generator = np.random.default_rng(0)
    ways = generator.uniform(-1, 1, (_SIDES // 2, len(x)))
    depths = generator.uniform(0, 4, (_SIDES, len(x)))
    depths[:3] = 0 * is_infected, 9 * is_infected, 9 * ~is_infected
    return np.where(is_absent, trace * 10**-depths, x * (1 + _NUDGE * np.vstack([ways, -ways])))


def _among_present(reduction: Reduction, jacobians: np.ndarray, is_present: np.ndarray) -> str:
    """The verdict within the conserved totals, if it is the same from every side."""
    _, singular, directions = np.linalg.svd(reduction.weights[:, is_present])
    basis = directions[np.count_nonzero(singular > 1e-9) :]
    blocks = basis @ jacobians[:, is_present][:, :, is_present] @ basis.T
    verdicts = {classify(block, reduction.rate).verdict for block in blocks}
    return verdicts.pop() if len(verdicts) == 1 else "undecided"


def _among_absent(
    problem: Problem, reduction: Reduction, x: np.ndarray, is_absent: np.ndarray, sides: np.ndarray
) -> str:
    """Whether traces of the absent entries fade or grow. `sides` is the field at `_sides`."""
    if not is_absent.any():
        return "stable"
    trace = _TRACE * reduction.size
    alone = x + trace * np.eye(len(x))[is_absent]
    secants = evaluate_exactly(problem, alone)[:, is_absent].T / trace
    together, noise = sides[:, is_absent] / trace, 1e-12 * reduction.rate
    is_fed = np.all(secants - np.diag(np.diag(secants)) >= -noise)
    excess = np.abs(secants.sum(axis=1) - together[0]) - 1e-6 * np.abs(secants).sum(axis=1)
    if is_fed and np.all(excess <= noise):
        return _of_metzler(secants, noise)
    # The traces interact, as in S I / N. Their total must then move one way from every side.
    totals = np.append(together.sum(axis=1), secants.sum(axis=0))
    return "unstable" if np.all(totals > 0) else "stable" if np.all(totals < 0) else "undecided"


def _of_metzler(matrix: np.ndarray, noise: float) -> str:
    """The stability of a matrix with no negative entry off its diagonal, by elimination.

    Eigenvalues would be lost beside the secant of a jump. To eliminate such an entry is to pass on
    at once whatever enters it, which is Filippov's sliding motion.
    """
    while len(matrix):
        diagonal = np.diag(matrix)
        first = int(diagonal.argmin())
        if diagonal.max() > noise:
            return "unstable"
        if diagonal[first] >= -noise:
            return "marginal"
        rest = np.arange(len(matrix)) != first
        passed_on = np.outer(matrix[rest, first] / -diagonal[first], matrix[first, rest])
        matrix = matrix[np.ix_(rest, rest)] + passed_on
    return "stable"
