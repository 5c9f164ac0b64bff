"""The coefficients that tell on which side of a special point the new solutions lie."""

from typing import NamedTuple

import numpy as np

from epijax.analysis.continuation.family import Family, Values

DEGENERATE = "degenerate"

_CANCELLED = 1e-9


class Hopf(NamedTuple):
    frequency: float
    lyapunov: float
    criticality: str
    vector: np.ndarray
    """The eigenvector of i times the frequency, in the free entries."""


class Transcritical(NamedTuple):
    a: float
    b: float
    direction: str
    vector: np.ndarray
    """The null vector, in the free entries."""


def _eigenvectors(jacobian: np.ndarray, value: complex) -> tuple[np.ndarray, np.ndarray]:
    """Left and right. Balancing, as in `eig`, would be misled by the traces of absent entries."""
    left, _, right = np.linalg.svd(jacobian - value * np.eye(len(jacobian)))
    return left[:, -1].conj(), right[-1].conj()


def _side(terms: np.ndarray, negative: str, positive: str, noise: float = 0.0) -> str:
    if not abs(terms.sum()) > _CANCELLED * np.abs(terms).sum() + noise:
        return DEGENERATE
    return positive if terms.sum() > 0 else negative


def hopf(family: Family, x: np.ndarray, values: Values, frequency: float) -> Hopf:
    """The first Lyapunov coefficient, by Kuznetsov's projection formula.

    With J q = i w q, |q| = 1 over the whole state, and p J = i w p, p q = 1, it is
    Re p (C(q, q, q*) - 2 B(q, J^-1 B(q, q*)) + B(q*, (2 i w - J)^-1 B(q, q))) / (2 w).
    """
    jacobian = family.derivatives(x[None], values)[1][0]
    p, q = _eigenvectors(jacobian, 1j * frequency)
    q = q / np.linalg.norm(family.reduction.basis @ q)

    def form(*ways: np.ndarray) -> np.ndarray:
        return family.form(x, values, *ways)

    mean = np.linalg.lstsq(jacobian, form(q, q.conj()).real, rcond=1e-15)[0]
    double = np.linalg.solve(2j * frequency * np.eye(len(q)) - jacobian, form(q, q))
    vectors = np.array([form(q, q, q.conj()), -2 * form(q, mean), form(q.conj(), double)])
    terms = (vectors * p / (p @ q)).real / (2 * frequency)
    return Hopf(frequency, float(terms.sum()), _side(terms, "supercritical", "subcritical"), q)


def transcritical(
    family: Family, x: np.ndarray, values: Values, group: np.ndarray
) -> Transcritical | None:
    """Castillo-Chavez and Song's a and b, where the absent entries `group` begin to grow.

    With J w = 0, v J = 0, v w = 1 and the invading entries of w summing to 1, their total c follows
    c' = a c^2 / 2 + b c (p - p*). b includes the movement of the state with the first axis p.
    None unless zero is a simple eigenvalue.
    """
    _, (jacobian,), (slopes,) = family.derivatives(x[None], values)
    if not np.isfinite(jacobian).all():
        return None
    if np.count_nonzero(np.abs(np.linalg.eigvals(jacobian)) < 1e-11 * family.reduction.rate) > 1:
        return None
    v, w = _eigenvectors(jacobian, 0.0)
    w = w / w[group].sum()
    is_absent = x[family.free] == 0
    w = w / (w[is_absent & family.is_infected].sum() if family.is_infected[group].any() else 1.0)
    v = np.where(is_absent, v / (v @ w), 0.0)
    drift = np.zeros(len(w))
    inner = jacobian[np.ix_(~is_absent, ~is_absent)]
    drift[~is_absent] = -np.linalg.solve(inner, slopes[~is_absent, 0])
    # Split, so that a value of a which is only the rounding of larger terms can be told.
    parts = (np.where(is_absent, w, 0.0), np.where(is_absent, 0.0, w))
    terms = np.array([v * family.form(x, values, w, part) for part in parts])
    b = v @ family.form(x, values, w, np.append(drift, 1.0))
    noise = 1e-12 * family.reduction.rate / family.reduction.size
    side = _side(terms, "forward", "backward", noise)
    return Transcritical(float(terms.sum()), float(b), side, w)
