"""The search for every equilibrium: many starts, then a closer look beside each find."""

from typing import NamedTuple

import numpy as np

from epijax.analysis.equilibria.evaluation import evaluate, evaluate_exactly
from epijax.analysis.equilibria.newton import newton
from epijax.analysis.equilibria.reduction import Reduction
from epijax.analysis.equilibria.verification import is_at_rest
from epijax.analysis.problem import Problem

_STARTS, _LEAST_STARTS, _WORK = 256, 12, 2_000_000
_DAMPED_EVERY = 5
_SAME = 2e-6
_SINGULAR = 1e-11
_NUDGES = np.array([1e-5, 1e-3, 0.03, 0.3, -1e-5, -1e-3, -0.03, -0.3])
_MOST_NUDGED = 24


class Root(NamedTuple):
    x: np.ndarray
    """The whole state, with counters at zero."""
    jacobian: np.ndarray
    """In the free entries."""
    directions: np.ndarray
    """Rows that span the continuum through this state; none if it is isolated."""
    is_double: bool
    """Whether two equilibria meet here, as at a fold."""

    def times(self, factors: np.ndarray, reduction: Reduction) -> "Root":
        """The same root, once each entry of the state is multiplied by its factor."""
        free = factors[list(reduction.coordinates.free)]
        jacobian = self.jacobian * free[:, None] / free
        return Root(self.x * factors, jacobian, self.directions * factors, self.is_double)


def default_starts(entries: int) -> int:
    return int(np.clip(_WORK // entries**2, _LEAST_STARTS, _STARTS))


def search(
    problem: Problem, reduction: Reduction, known: np.ndarray | None, starts: int, seed: int
) -> list[Root]:
    """Distinct equilibria, each continuum once. `known`, a disease-free state, comes first."""
    known = None if known is None else known / reduction.units
    roots = _roots(*reduction.in_units(problem), known, starts, seed)
    return [root.times(reduction.units, reduction) for root in roots]


def _roots(
    problem: Problem, reduction: Reduction, known: np.ndarray | None, starts: int, seed: int
) -> list[Root]:
    guesses = _guesses(problem, reduction, known, starts, np.random.default_rng(seed))
    again = guesses[1::_DAMPED_EVERY]
    found = newton(problem, reduction, np.vstack([guesses, again]), damped=len(again))
    if known is not None:
        free = np.where(reduction.coordinates.is_counter, 0.0, known)[None]
        fields = np.fmin(
            np.abs(evaluate_exactly(problem, free)), np.abs(evaluate(problem, free)[0])
        )
        found = np.vstack([free[is_at_rest(reduction, free, fields)], found])
    first = _merge(problem, reduction, found)
    # Along its weakest direction a root has its twin beside a fold, or the rest of its continuum.
    nudged = [_nudged(reduction, root) for root in first[: min(_MOST_NUDGED, starts // 4 + 1)]]
    if not nudged:
        return first
    more = newton(problem, reduction, np.vstack(nudged))
    return _merge(problem, reduction, np.vstack([found, more]))


def _guesses(
    problem: Problem,
    reduction: Reduction,
    known: np.ndarray | None,
    count: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """States of every make-up and level of infection; a quarter have none, and one is empty."""
    layout = problem.layout
    classes = len(layout.compartments)
    strata = np.nan_to_num(problem.x0 if known is None else known).reshape(classes, -1).sum(axis=0)
    strata = strata + 1e-3 * strata.max() if strata.any() else np.ones(layout.block)
    is_infected = layout.is_infected.reshape(classes, -1)[None, :, :1]
    turn = np.arange(count)[:, None, None]

    shares = generator.exponential(size=(count, classes, 1)) ** np.where(turn % 2, 1, 3)
    prevalence = 10 ** (-8 * generator.random((count, 1, 1)) ** 2)
    shares = shares * np.where(is_infected, prevalence * (turn % 4 != 0), 1.0)
    # Some start without whole compartments or strata, for the states in which a strain is absent.
    shares = shares * ((turn % 3 != 0) | (generator.random(shares.shape) < 0.6))
    is_spared = (turn % 5 == 0) & (generator.random((count, 1, layout.block)) < 0.5)
    shares = shares * ~(is_infected & is_spared & (layout.block > 1))
    states = shares * strata[None, None, :]
    totals = states.sum(axis=(1, 2), keepdims=True)
    sizes = reduction.size * 10 ** np.where(turn % 7 < 3, generator.uniform(-3, 5, turn.shape), 0)
    states = (states * sizes / np.where(totals > 0, totals, 1.0)).reshape(count, -1)
    return np.vstack([states, np.zeros(layout.size)])


def _weak_directions(
    reduction: Reduction, x: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled singular values, and their directions in the whole state, weakest last."""
    scales = np.where(x > 0, x, reduction.size)[list(reduction.coordinates.free)]
    scaled = np.nan_to_num(jacobian) * scales[None, :]
    rows = np.maximum(np.abs(scaled).max(axis=1, initial=0.0), 1e-4 * reduction.rate * scales)
    _, singular, directions = np.linalg.svd(scaled / rows[:, None])
    return singular, (directions * scales[None, :]) @ reduction.basis.T


def _nudged(reduction: Reduction, root: Root) -> np.ndarray:
    if not len(root.jacobian):
        return root.x[None]
    direction = _weak_directions(reduction, root.x, root.jacobian)[1][-1]
    is_infected = reduction.coordinates.system.layout.is_infected
    is_absent = is_infected & (root.x == 0)
    nudged = root.x[None] + _NUDGES[:, None] * np.where(is_absent, 0.0, direction)[None]
    cured = np.where(is_infected, 0.0, root.x)
    return np.vstack([np.maximum(nudged, 0.1 * root.x[None]), cured])


def _merge(problem: Problem, reduction: Reduction, found: np.ndarray) -> list[Root]:
    """One root for each cluster of copies, and for each continuum."""
    found = found[np.isfinite(found).all(axis=1)]
    is_infected = problem.layout.is_infected
    roots = []
    while len(found):
        x = found[0]
        is_copy = np.all(np.abs(found - x) <= _SAME * x + 1e-14 * reduction.size, axis=1)
        copies = found[is_copy]
        # The two copies furthest apart lie on either side of a double root.
        ends = copies[np.argsort(copies[:, is_infected].sum(axis=1))[[0, -1]]]
        jacobians = reduction.jacobian(evaluate(problem, np.vstack([x, ends]))[1])
        signs = np.linalg.slogdet(np.nan_to_num(jacobians[1:]))[0]
        singular, directions = _weak_directions(reduction, x, jacobians[0])
        directions, is_kin = directions[singular < _SINGULAR], np.zeros_like(is_copy)
        if len(directions):
            is_kin = ~is_copy & _same_continuum(problem, reduction, x, found)
            directions = _spanned(directions, found[is_kin], x, is_infected)
        roots.append(Root(x, jacobians[0], directions, bool(signs[0] != signs[1])))
        found = found[~is_copy & ~(is_kin & (len(directions) > 0))]
    return roots


def _same_continuum(
    problem: Problem, reduction: Reduction, x: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """Which others are singular too, and hold no infection that `x` lacks."""
    is_infected = problem.layout.is_infected
    has, lacks = (others[:, is_infected & side].any(axis=1) for side in (x > 0, x == 0))
    is_kin = ~lacks & (has == x[is_infected].any())
    jacobians = reduction.jacobian(evaluate(problem, others[is_kin])[1])
    is_kin[is_kin] = [
        not other.any() or _weak_directions(reduction, other, jacobian)[0][-1] < _SINGULAR
        for other, jacobian in zip(others[is_kin], jacobians, strict=True)
    ]
    return is_kin


def _spanned(
    null: np.ndarray, kin: np.ndarray, x: np.ndarray, is_infected: np.ndarray
) -> np.ndarray:
    """The null directions that add no infection, if distinct equilibria show a continuum."""
    distant = kin[np.abs(kin - x).max(axis=1, initial=0.0) > 1e-4 * x.max()]
    if len(np.unique(distant, axis=0)) < 2:
        return null[:0]
    null = np.linalg.qr(null.T)[0].T
    _, singular, mixtures = np.linalg.svd(null[:, is_infected & (x == 0)].T)
    return mixtures[np.count_nonzero(singular > 1e-8) :] @ null
