"""The search for weights that make a sum of functions negative on a convex region.

Linear programs on sampled points propose the weights; only an exact check accepts them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from epijax.proofs.claims import Inconclusive
from epijax.proofs.exact.decide import Answer
from epijax.symbolic.rationals import rounded
from epijax.symbolic.types import Rational, Symbol

_ROUNDS = 40
_EXACT_CHECKS = 6
_CUTS = 30
_SMALLEST_MARGIN = 1e-10


def search_weights(
    terms: Callable[[np.ndarray], np.ndarray],
    signs: Sequence[int | None],
    points: np.ndarray,
    check: Callable[[list[Rational]], Answer],
    variables: Sequence[Symbol],
    rng: np.random.Generator,
) -> list[Rational]:
    """Rational weights w that pass `check`, with `terms(points) @ w < 0`; or `Inconclusive`.

    Each of `signs` is 1 for a positive weight, 0 for a non-negative one and None for any.
    """

    def finite(candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            values = terms(candidates)
        keep = np.isfinite(values).all(axis=1)
        return candidates[keep], values[keep]

    points, values = finite(points)
    if not len(points):
        raise Inconclusive("no points of the region could be sampled")
    scale = np.median(np.abs(values), axis=0) + 1e-6 * np.abs(values).mean(axis=0) + 1e-300
    cuts, checks = values[:: max(len(values) // 200, 1)], 0
    for _ in range(_ROUNDS):
        weights, margin = _best_weights(cuts / scale, signs)
        if margin < _SMALLEST_MARGIN:
            raise Inconclusive("no weights make its derivative negative on the region")
        weights = weights / scale
        worst, worst_values = points, values
        for _ in range(8):  # Climb from the worst points, by steps towards other points.
            order = np.argsort(-_excess(worst_values, weights, scale))[:_CUTS]
            base = np.repeat(worst[order], 20, axis=0)
            step = 10 ** rng.uniform(-4, 0, (len(base), 1))
            moved, moved_values = finite(base + step * (rng.choice(points, len(base)) - base))
            worst = np.vstack([worst[order], moved])
            worst_values = np.vstack([worst_values[order], moved_values])
        excess, sampled = (_excess(v, weights, scale) for v in (worst_values, values))
        new = [worst_values[np.argsort(-excess)[:_CUTS]], values[np.argsort(-sampled)[:_CUTS]]]
        cuts = np.vstack([cuts, *new])
        if excess.max() > -margin / 4:
            continue
        digits = int(np.ceil(-np.log10(margin))) + 3
        exact = [rounded(weight, digits) for weight in weights / np.abs(weights).max()]
        if answer := check(exact):
            return exact
        if answer.point is None:
            raise Inconclusive(
                "weights fit every sampled point, but the exact check could not finish"
            )
        if (checks := checks + 1) == _EXACT_CHECKS:
            break
        found, found_values = finite(np.array([[float(answer.point.get(x, 0)) for x in variables]]))
        points, values = np.vstack([points, found]), np.vstack([values, found_values])
        cuts = np.vstack([cuts, found_values])
    raise Inconclusive("the search for weights did not settle")


def _excess(values: np.ndarray, weights: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return values @ weights / (np.abs(values / scale).max(axis=1) + 1e-300)


def _best_weights(rows: np.ndarray, signs: Sequence[int | None]) -> tuple[np.ndarray, float]:
    """Maximise the margin m in rows @ w <= -m, for rows and weights of size one."""
    from scipy.optimize import linprog

    rows = rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)
    positive = -np.eye(len(signs))[[sign == 1 for sign in signs]]
    rows = np.vstack([rows, positive])
    result = linprog(
        np.append(np.zeros(len(signs)), -1),
        np.column_stack([rows, np.ones(len(rows))]),
        np.zeros(len(rows)),
        bounds=[*((-1 if sign is None else 0, 1) for sign in signs), (0, 1)],
    )
    return (result.x[:-1], result.x[-1]) if result.success else (np.zeros(len(signs)), 0.0)
