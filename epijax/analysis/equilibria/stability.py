"""Local stability, from the Jacobian in independent coordinates."""

from typing import NamedTuple

import numpy as np

NOT_DIFFERENTIABLE, UNCONFIRMED = "not differentiable", "unconfirmed"

_MOST_HURWITZ_SIZE = 12
_ROUNDING = 1e-12


class Stability(NamedTuple):
    eigenvalues: np.ndarray
    """By decreasing real part."""
    verdict: str
    """`stable`, `unstable`, `marginal` or `undecided`."""
    type: str


class RouthHurwitz(NamedTuple):
    """For x^n + a1 x^(n-1) + ... + an: stable exactly when every minor is positive."""

    coefficients: np.ndarray
    minors: np.ndarray


def without_eigenvalues(size: int, verdict: str, type: str) -> Stability:
    return Stability(np.full(size, np.nan, complex), verdict, type)


def classify(jacobian: np.ndarray, rate: float, *, is_singular: bool = False) -> Stability:
    """A real part within rounding of zero, beside the fastest `rate`, is zero: never stable."""
    if not np.isfinite(jacobian).all():
        return without_eigenvalues(len(jacobian), "undecided", NOT_DIFFERENTIABLE)
    values = np.linalg.eigvals(jacobian).astype(complex)
    noise = _ROUNDING * max(rate, np.abs(values).max(initial=0.0))
    values.real[np.abs(values.real) <= noise] = 0.0
    # Rounding splits a repeated real eigenvalue into a pair this close to the axis.
    values.imag[np.abs(values.imag) <= np.maximum(noise, 1e-7 * np.abs(values))] = 0.0
    if is_singular and len(values):
        values[np.argmin(np.abs(values))] = 0.0
    values = values[np.lexsort((-values.imag, -values.real))]
    grows, decays, turns = (values.real > 0).any(), (values.real < 0).any(), values.imag.any()
    if (values.real == 0).any():
        return Stability(values, "unstable" if grows else "marginal", "non-hyperbolic")
    if grows and decays:
        return Stability(values, "unstable", "saddle-focus" if turns else "saddle")
    verdict = "unstable" if grows else "stable"
    return Stability(values, verdict, f"{verdict} {'focus' if turns else 'node'}")


def routh_hurwitz(eigenvalues: np.ndarray) -> RouthHurwitz | None:
    """None beyond 12 dimensions, where the minors are lost to rounding."""
    size = len(eigenvalues)
    if not 0 < size <= _MOST_HURWITZ_SIZE or not np.isfinite(eigenvalues).all():
        return None
    polynomial = np.poly(eigenvalues).real + 0.0
    rows, columns = np.indices((size, size))
    hurwitz = np.pad(polynomial, size)[size + 2 * columns - rows + 1]
    minors = [np.linalg.det(hurwitz[:k, :k]) for k in range(1, size + 1)]
    return RouthHurwitz(polynomial[1:], np.array(minors) + 0.0)
