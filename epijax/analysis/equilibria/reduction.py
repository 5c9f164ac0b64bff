"""Independent coordinates: the state less its counters and one entry for each conserved total.

Totals are found from the vector field itself, so those that hold only through the rates (births
that balance deaths) and those of a wrapped ODE count too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epijax.analysis.equilibria.evaluation import evaluate
from epijax.analysis.equilibria.units import rescaled, units_of
from epijax.analysis.problem import Problem
from epijax.core.system import System
from epijax.core.types import Params
from epijax.support.errors import AnalysisError

_NOISE = 1e-12
_LEAST_WEIGHT = 1e-7


@dataclass(frozen=True)
class Coordinates:
    """Which entries of the state are independent. Equal by value, so static under `jit`."""

    system: System
    free: tuple[int, ...]
    dependent: tuple[int, ...]
    """One entry for each conserved total, which fixes it."""
    counters: tuple[int, ...]
    """Entries that nothing reads."""

    @property
    def is_counter(self) -> np.ndarray:
        return np.isin(np.arange(self.system.layout.size), self.counters)


@dataclass(frozen=True)
class Reduction:
    """`weights @ x = totals` on every trajectory, with the identity in the dependent columns."""

    coordinates: Coordinates
    weights: np.ndarray
    totals: np.ndarray
    tallies: np.ndarray
    """Weights of the further totals that each fix one counter."""
    tally_totals: np.ndarray
    size: float
    """The order of the population."""
    rate: float
    """The order of the fastest rate per head."""
    units: np.ndarray
    """How much of each entry goes with one person: 1, but for a reservoir or the like."""

    def in_units(self, problem: Problem) -> tuple[Problem, "Reduction"]:
        """The problem and this reduction, for states that are divided by `units`."""
        units, own = self.units, self.units[list(self.coordinates.dependent)]
        return rescaled(problem, units), replace(
            self, weights=self.weights * units / own[:, None], totals=self.totals / own,
            tallies=self.tallies * units, units=np.ones_like(units),
        )  # fmt: skip

    @cached_property
    def basis(self) -> np.ndarray:
        """The derivative of the whole state in the free entries."""
        free = list(self.coordinates.free)
        basis = np.eye(self.weights.shape[1])[:, free]
        basis[list(self.coordinates.dependent)] = -self.weights[:, free]
        return basis

    def jacobian(self, whole: np.ndarray) -> np.ndarray:
        """The Jacobian in the free entries, from that of the whole state."""
        return whole[..., list(self.coordinates.free), :] @ self.basis

    def with_counters(self, x: np.ndarray) -> np.ndarray:
        """`x` with each counter set by its total, or NaN where the past decides it."""
        counters, result = list(self.coordinates.counters), np.array(x)
        result[counters] = 0.0
        values = self.tally_totals - self.tallies @ result
        result[counters] = np.nan
        for row, value in zip(self.tallies[:, counters], values, strict=True):
            if value > -_NOISE * self.size:
                result[counters[np.argmax(row != 0)]] = value if value > _NOISE * self.size else 0.0
        return result

    def describe(self) -> list[str]:
        """Each conserved total as an equation."""
        labels = self.coordinates.system.layout.labels
        rows = np.vstack([self.weights, self.tallies])
        return [
            f"{_linear_form(row, labels)} = {total:.6g}"
            for row, total in zip(rows, [*self.totals, *self.tally_totals], strict=True)
        ]


def reduce(
    problem: Problem, *, size: float | None = None, also: Sequence[Params] = ()
) -> Reduction:
    """Find the counters and totals that hold at the problem's values and at each of `also`."""
    system, x0, units = problem.system, problem.x0, units_of(problem, size)
    problem = rescaled(problem, units)
    size = size or float(np.sum(x0[units == 1])) or 1.0
    entries = len(x0)
    count = int(np.clip(2_000_000 // entries**2, 4, 32))
    generator = np.random.default_rng(0)
    levels = np.resize([1.0, 1e-2, 1.0, 1e-5], (count, 1))
    states = size * levels * generator.uniform(0.1, 1.0, (count, entries)) / entries
    samples = [evaluate(problem.with_params(changes), states) for changes in ({}, *also)]
    fields, jacobians = (np.concatenate(part) for part in zip(*samples, strict=True))
    is_finite = np.isfinite(fields).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
    if not is_finite.any():
        raise AnalysisError(
            f"The rates of model {system.name!r} are not finite at positive states. "
            "Look for a parameter of zero in a denominator."
        )
    sizes = np.tile(states.sum(axis=1), len(samples))[is_finite]
    fields, jacobians = fields[is_finite] / sizes[:, None], jacobians[is_finite]
    is_counter = ~jacobians.any(axis=(0, 1))
    rate = float(np.median(np.abs(jacobians[sizes > 0.05 * sizes.max()]).max(axis=(1, 2)))) or 1.0

    # A total's weights are orthogonal to every value of f and every column of its Jacobian.
    columns = np.concatenate([fields[:, :, None], jacobians], axis=2)
    columns /= np.maximum(np.abs(columns).max(axis=(1, 2), keepdims=True), rate)
    triangle = np.linalg.qr(columns.transpose(0, 2, 1).reshape(-1, entries), mode="r")
    _, singular, directions = np.linalg.svd(triangle)
    # Counters go first, so that the remaining totals hold none; the infected stay free if they can.
    preference = np.lexsort((-np.arange(entries), system.layout.is_infected, ~is_counter))
    rows, pivots = _echelon(directions[singular <= _NOISE * max(singular[0], 1.0)], preference)
    rows = rows / units * units[pivots, None]

    is_bound = ~is_counter[pivots]
    is_tally = ~is_bound & (np.count_nonzero(rows[:, is_counter], axis=1) == 1)
    dependent = pivots[is_bound].tolist()
    free = sorted(set(np.flatnonzero(~is_counter).tolist()) - set(dependent))
    counters = np.flatnonzero(is_counter).tolist()
    start = x0 if np.any(x0) else problem.structure.is_susceptible.astype(float)
    return Reduction(
        Coordinates(system, tuple(free), tuple(dependent), tuple(counters)),
        rows[is_bound], rows[is_bound] @ start, rows[is_tally], rows[is_tally] @ start,
        size, rate, units,
    )  # fmt: skip


def _echelon(rows: np.ndarray, preference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The reduced row echelon form, taking pivot columns in order of preference."""
    rows = rows.copy()
    pivots: list[int] = []
    for column in preference:
        done = len(pivots)
        if done == len(rows) or np.abs(rows[done:, column]).max() < _LEAST_WEIGHT:
            continue
        best = done + int(np.argmax(np.abs(rows[done:, column])))
        rows[[done, best]] = rows[[best, done]]
        pivot_row = rows[done] / rows[done, column]
        rows -= np.outer(rows[:, column], pivot_row)
        rows[done] = pivot_row
        pivots.append(column)
    whole = np.round(rows)
    return np.where(np.abs(rows - whole) < _LEAST_WEIGHT, whole, rows) + 0.0, np.array(pivots, int)


def _linear_form(weights: np.ndarray, labels: Sequence[str]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.6g} '}{label}"
        for weight, label in zip(weights, labels, strict=True)
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")
