"""Extinction in a periodic model, by comparison with a linear system whose growth is bounded."""

import itertools
import math
from collections.abc import Sequence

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
_SLIVER = 1e-11


def periodic_comparison(premises: Premises, free: Point | None) -> Argument:
    """Show x' <= J(t) x for the infected x, and that J's Floquet multipliers are below one."""
    infected = premises.equations.infected
    empty = dict.fromkeys(infected, sympy.S.Zero)
    corner = free or empty | {
        x: supremum(x, premises.eventually) for x in premises.equations.uninfected
    }
    if premises.period is None or None in corner.values():
        raise Inconclusive("comparison: it needs a period, and bounds on the uninfected")
    jacobian = linearised(premises.field, infected, corner)
    for x, bound in zip(infected, jacobian * sympy.Matrix(infected), strict=True):
        if not decide(simplified(premises.field[x] - bound) <= 0, premises.eventually):
            raise Inconclusive(f"comparison: {x}' is not shown to stay below its linearisation")
    if (found := multiplier_beyond_one(jacobian, premises, -1)) is None:
        raise Inconclusive("comparison: the Floquet multiplier is not shown to be below 1")
    growth, pieces = found
    steps = [
        f"There x' <= J(t) x for x = ({', '.join(map(str, infected))}) (decided exactly).",
        f"Interval arithmetic bounds J(t) by a cooperative matrix on each of {pieces} parts of the "
        f"period. With rounding upward, their multiplier is at most exp({0.999 * growth:.4g}) < 1.",
        "So no solution on the attractor has infection.",
    ]
    certificate = {"J": str(jacobian.tolist()), "log_multiplier_at_most": growth}
    return Argument("comparison with a linear periodic system", steps, certificate)


def multiplier_beyond_one(
    jacobian: Matrix, premises: Premises, side: int, finest: int = _PIECES[-1]
) -> tuple[float, int] | None:
    """A bound that gives the log of the multiplier the sign `side`, and the pieces that it took."""
    coarser, switches = math.inf, premises.equations.switches
    for pieces in (count for count in _PIECES if count <= finest):
        bound = log_multiplier_bound(jacobian, premises.period, pieces, switches, lower=side > 0)
        if (shortfall := -side * bound) < 0:
            return bound, pieces
        # The bound's excess falls in proportion to the pieces, so two bounds show its limit.
        if shortfall > (coarser - shortfall) / 6:
            break
        coarser = shortfall
    return None


def log_multiplier_bound(
    jacobian: Matrix,
    period: Rational,
    pieces: int,
    switches: Sequence[float] = (),
    *,
    lower: bool = False,
) -> float:
    """An upper bound on the growth in a period of the log of any x >= 0 with x' <= J(t) x.

    Or a `lower` one on that of the log of the multiplier of a cooperative J. The period is also
    cut at `switches`, which makes the bound tighter; it holds wherever they are.
    """
    steps = _steps(jacobian, period, pieces, switches, lower)
    size, rounding = jacobian.rows, 1 / _ROUNDING if lower else _ROUNDING
    # exp(A) = exp(-s) exp((A + s) / 2^k)^(2^k), in which nothing is negative and nothing cancels.
    shift = math.ceil(np.abs(steps).max() * 2**20) / 2**20
    shifted = (steps + shift * np.eye(size)) * rounding
    halvings = max(math.ceil(math.log2(2 * shifted.sum(axis=2).max() + 1e-300)), 0)
    shifted /= 2**halvings
    factors = term = np.broadcast_to(np.eye(size), shifted.shape)
    for order in range(1, _TAYLOR_TERMS):
        term = term @ shifted / order
        factors = factors + term
    factors, logs = factors * rounding + (0 if lower else 1e-20), np.zeros(len(steps))
    for _ in range(halvings):
        factors, logs = _product(factors, factors, 2 * logs, lower)
    while len(factors) > 1:
        factors, logs = _product(factors[1::2], factors[::2], logs[1::2] + logs[::2], lower)
    vector = np.ones(size)
    for _ in range(200):
        vector = factors[0] @ vector + _UNDERFLOW
        vector = vector / vector.max()
    # Collatz and Wielandt's bounds. The lower one holds with any entries left out.
    vector = vector * (vector > 1e-12) if lower else vector
    ratios = (factors[0] @ vector)[vector > 0] / vector[vector > 0]
    if (radius := (ratios.min() if lower else ratios.max()) * rounding) < _UNDERFLOW and lower:
        return -math.inf
    parts = [math.log(radius), float(logs[0]) * math.log(2), -shift * len(steps)]
    return sum(parts) + (-1e-12 if lower else 1e-12) * sum(map(abs, parts))


def _steps(
    jacobian: Matrix, period: Rational, pieces: int, switches: Sequence[float], lower: bool
) -> np.ndarray:
    """For each piece, a cooperative bound on J times its length; zeros make up a power of two."""
    phases = np.array([0.0, *switches, period] if switches else [], float) / float(period)
    slivers = np.append(phases - _SLIVER, phases + _SLIVER)
    cuts = np.union1d(np.linspace(0, 1, pieces + 1), slivers[(slivers > 0) & (slivers < 1)])
    length, spans = enclose(period, {}), list(itertools.pairwise(cuts))
    times = [iv.mpf([first, last]) * length for first, last in spans]
    widths = [(iv.mpf(last) - iv.mpf(first)) * length for first, last in spans]
    steps = np.zeros((2 ** math.ceil(math.log2(len(spans))), *jacobian.shape))
    for (i, j), entry in jacobian.todok().items():
        if entry.has(TIME):
            values = [enclose(entry, {TIME: t}) for t in times]
        else:
            values = [enclose(entry, {})] * len(times)
        amounts = (value * width for value, width in zip(values, widths, strict=True))
        steps[: len(spans), i, j] = [float(a.a if lower else a.b) for a in amounts]
    steps = np.nextafter(steps, -np.inf if lower else np.inf)
    return np.where(np.eye(jacobian.rows, dtype=bool), steps, steps.clip(0))


def _product(
    later: np.ndarray, earlier: np.ndarray, logs: np.ndarray, lower: bool
) -> tuple[np.ndarray, ...]:
    """Products rounded outward, with the powers of two taken out and added to `logs`."""
    product = later @ earlier * (1 / _ROUNDING if lower else _ROUNDING)
    _, powers = np.frexp(product.max(axis=(1, 2)))
    scaled = np.ldexp(product, -powers[:, None, None])
    return scaled * (product > _UNDERFLOW) if lower else scaled + _UNDERFLOW, logs + powers
