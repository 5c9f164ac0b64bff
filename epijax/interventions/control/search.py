"""Minimisation over a box under inequalities: an augmented Lagrangian around L-BFGS."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.support.errors import SolveError
from epijax.support.lbfgs import minimise
from epijax.support.progress import with_progress
from epijax.support.types import Array

LIMIT_SLACK = 1e-4
"""The share by which a limit may be exceeded."""

_ROUNDS, _STEPS_A_ROUND = 25, 300
_FIRST_PENALTY, _MOST_PENALTY = 10.0, 1e7
_STALL = 1e-10
_MOST_GAP = 1e-3
_STARTS = (0.5, 0.02, 0.25, 0.75, 0.98)


class Found(NamedTuple):
    shares: np.ndarray
    cost: float
    excess: np.ndarray
    """The worst of each limit."""
    converged: bool


class _Terms(NamedTuple):
    """What turns the cost and the limits into one function."""

    scale: float
    multipliers: np.ndarray
    penalty: float


def search(measure: Callable[[Array], tuple[jax.Array, jax.Array]], size: int) -> Found:
    """Minimise `cost` over [0, 1]^size subject to `excess <= 0`, where `measure` gives the two."""

    measure = jax.jit(measure)

    def merit(shares: Array, terms: _Terms) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        cost, excess = measure(shares)
        # A log keeps a limit that is missed a hundredfold from swamping the first steps.
        excess = jnp.where(excess > 0, jnp.log1p(jnp.maximum(excess, 0)), excess)
        pressure = jnp.maximum(terms.multipliers + terms.penalty * excess, 0)
        price = jnp.sum(jnp.mean(pressure**2, axis=1)) / (2 * terms.penalty)
        return cost / terms.scale + price, (cost, excess, pressure)

    compiled = jax.jit(jax.value_and_grad(merit, has_aux=True))

    def evaluate(shares: np.ndarray) -> tuple[float, np.ndarray, tuple[np.ndarray, ...]]:
        (value, parts), gradient = jax.device_get(compiled(shares, terms))
        is_finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (float(value) if is_finite else np.inf), gradient, parts

    def by_angle(angles: np.ndarray) -> tuple[float, np.ndarray]:
        # As sin^2 of a free angle, a share can reach its bounds and never pass them.
        value, gradient, _ = evaluate(np.sin(angles) ** 2)
        return value, gradient * np.sin(2 * angles)

    shape = jax.eval_shape(measure, np.zeros(size))[1].shape
    terms = _Terms(1.0, np.zeros(shape), _FIRST_PENALTY)
    costs = np.array([evaluate(np.full(size, share))[2][0] for share in _STARTS])
    if not np.isfinite(costs).any():
        raise SolveError(
            "The cost is not finite at any constant control that was tried. Check it, and that "
            "ej.simulate runs within the bounds."
        )
    terms = terms._replace(scale=_size_of(costs))
    merits = [evaluate(np.full(size, share))[0] for share in _STARTS]
    shares, worst, converged = np.full(size, _STARTS[int(np.argmin(merits))]), np.inf, False
    for _ in with_progress(range(_ROUNDS), "Optimising, in rounds"):
        angles = np.arcsin(np.sqrt(shares))
        angles = minimise(by_angle, angles, np.eye(size), tolerance=_STALL, steps=_STEPS_A_ROUND).z
        best = np.sin(angles) ** 2
        value, gradient, (cost, excess, pressure) = evaluate(best)
        if not np.isfinite(value):
            raise SolveError("The cost has no finite gradient. Look for a root or a log of zero.")
        # What a move to the best corner of the box would gain, to first order.
        gains = np.where(gradient > 0, best, best - 1) * gradient
        miss = np.abs(pressure - terms.multipliers).max(initial=0) / terms.penalty
        scale = max(abs(float(cost)), 1e-6 * _size_of(costs))
        converged = miss <= LIMIT_SLACK and gains.sum() * terms.scale <= _MOST_GAP * scale
        if converged or (terms.penalty >= _MOST_PENALTY and miss > max(0.9 * worst, LIMIT_SLACK)):
            break
        growth = 5 if miss > max(0.3 * worst, LIMIT_SLACK) else 1
        terms = _Terms(
            scale, pressure * terms.scale / scale, min(terms.penalty * growth, _MOST_PENALTY)
        )
        # An angle has no gradient at a bound, so a share that is pulled inwards needs a push.
        is_pulled = gains > _MOST_GAP / size
        shares, worst = np.where(is_pulled, np.clip(best, 1e-3, 1 - 1e-3), best), miss
    return Found(best, float(cost), np.expm1(excess.max(axis=1)), bool(converged))


def _size_of(costs: np.ndarray) -> float:
    return float(np.median(np.abs(costs[np.isfinite(costs)]))) or 1.0
