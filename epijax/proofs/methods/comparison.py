"""Extinction in a periodic model, by comparison with a linear system whose growth is bounded."""

import math

import numpy as np
import sympy

from epijax.proofs.claims import Argument, Inconclusive
from epijax.proofs.exact.decide import decide, supremum
from epijax.proofs.exact.intervals import enclose, iv
from epijax.proofs.exact.regions import simplified
from epijax.proofs.methods.uninfected import linearised
from epijax.proofs.premises import Premises
from epijax.symbolic.equations import TIME
from epijax.symbolic.types import Matrix, Point, Rational

_PIECES = (64, 512, 4096)
_TAYLOR_TERMS = 20
# Sums and products of non-negative floats lose far less than these, relatively and by underflow.
_ROUNDING = 1 + 1e-12
_UNDERFLOW = 1e-150


def periodic_comparison(premises: Premises, free: Point | None) -> Argument:
    """Show x' <= J(t) x for the infected x, and that J's Floquet multipliers are below one."""
    infected = premises.equations.infected
    empty = dict.fromkeys(infected, sympy.S.Zero)
    corner = free or empty | {
        x: supremum(x, premises.eventually) for x in premises.equations.uninfected
    }
    jacobian = linearised(premises.field, infected, corner)
    for x, bound in zip(infected, jacobian * sympy.Matrix(infected), strict=True):
        if not decide(simplified(premises.field[x] - bound) <= 0, premises.eventually):
            raise Inconclusive(f"comparison: {x}' is not shown to stay below its linearisation")
    coarser = math.inf
    for pieces in _PIECES:
        if (growth := log_multiplier_bound(jacobian, premises.period, pieces)) < 0:
            break
        # The bound's excess falls in proportion to the pieces, so two bounds show its limit.
        if pieces == _PIECES[-1] or growth > (coarser - growth) / 6:
            raise Inconclusive("comparison: the Floquet multiplier is not shown to be below 1")
        coarser = growth
    steps = [
        f"There x' <= J(t) x for x = ({', '.join(map(str, infected))}) (decided exactly).",
        f"Interval arithmetic bounds J(t) by a cooperative matrix on each of {pieces} parts of the "
        f"period. With rounding upward, their multiplier is at most exp({growth:.4g}) < 1.",
        "So no solution on the attractor has infection.",
    ]
    certificate = {"J": str(jacobian.tolist()), "log_multiplier_at_most": growth}
    return Argument("comparison with a linear periodic system", steps, certificate)


def log_multiplier_bound(jacobian: Matrix, period: Rational, pieces: int) -> float:
    """An upper bound on the growth in a period of the log of any x >= 0 with x' <= J(t) x."""
    size, width = jacobian.rows, enclose(period, {}) / pieces
    steps = np.empty((pieces, size, size))
    for i, j in np.ndindex(size, size):
        times = [
            iv.mpf([k, k + 1]) * width for k in range(pieces if jacobian[i, j].has(TIME) else 1)
        ]
        steps[:, i, j] = [float((enclose(jacobian[i, j], {TIME: t}) * width).b) for t in times]
    steps = np.nextafter(steps, np.inf)
    steps = np.where(np.eye(size, dtype=bool), steps, steps.clip(0))
    # exp(A) = exp(-s) exp((A + s) / 2^k)^(2^k), in which nothing is negative and nothing cancels.
    shift = math.ceil(np.abs(steps).max() * 2**20) / 2**20
    shifted = (steps + shift * np.eye(size)) * _ROUNDING
    halvings = max(math.ceil(math.log2(2 * shifted.sum(axis=2).max() + 1e-300)), 0)
    shifted /= 2**halvings
    factors = term = np.broadcast_to(np.eye(size), shifted.shape)
    for order in range(1, _TAYLOR_TERMS):
        term = term @ shifted / order
        factors = factors + term
    factors, logs = factors * _ROUNDING + 1e-20, np.zeros(pieces)
    for _ in range(halvings):
        factors, logs = _product(factors, factors, 2 * logs)
    while len(factors) > 1:
        factors, logs = _product(factors[1::2], factors[::2], logs[1::2] + logs[::2])
    vector = np.ones(size)
    for _ in range(200):
        vector = factors[0] @ vector
        vector = vector / vector.max() + _UNDERFLOW
    radius = (factors[0] @ vector / vector).max() * _ROUNDING  # Collatz and Wielandt's bound.
    parts = [math.log(radius), float(logs[0]) * math.log(2), -shift * pieces]
    return sum(parts) + 1e-12 * sum(map(abs, parts))


def _product(later: np.ndarray, earlier: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, ...]:
    """Products rounded upward, with the powers of two taken out and added to `logs`."""
    product = later @ earlier * _ROUNDING
    _, powers = np.frexp(product.max(axis=(1, 2)))
    return np.ldexp(product, -powers[:, None, None]) + _UNDERFLOW, logs + powers
