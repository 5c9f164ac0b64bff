"""Floquet multipliers, as logarithms, since those of an epidemic easily pass e^100."""

import functools
import itertools

import numpy as np

NOISE = 1e-7
"""A logarithm this near to zero has no sign."""
_RESOLVED = 30.0
"""The range of logarithms that the eigenvalues of one matrix can hold."""
_LAPS, _MAPS_A_STEP = 3, 4
_UNCOUPLED = 1e-9


def across(maps: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The maps between planes perpendicular to the `flow` at the intervals' ends.

    This removes the multiplier 1 that a cycle has along itself. That needs each map to carry the
    flow to the flow: where one does not, the multipliers are lost, and the result is NaN.
    """
    carried = np.einsum("ijk,ik->ij", maps, np.roll(flow, 1, axis=0))
    is_lost = np.any(np.linalg.norm(carried - flow, axis=1) > np.linalg.norm(flow, axis=1))
    planes = np.linalg.qr(flow[:, :, None], mode="complete")[0][:, :, 1:]
    return (
        planes.transpose(0, 2, 1) @ maps @ np.roll(planes, 1, axis=0) * (np.nan if is_lost else 1)
    )


def transverse_pace(jacobians: np.ndarray) -> np.ndarray:
    """The intervals, for each unit of time, that a cycle's second fastest growth needs.

    The first may be that along the cycle. A long interval understates decay, and in a canard,
    where decay and growth nearly cancel, the leading multiplier would land on the wrong side of 1.
    """
    if jacobians.shape[-1] < 2 or not np.isfinite(jacobians).all():
        return np.zeros(len(jacobians))
    return np.abs(np.sort(np.linalg.eigvals(jacobians).real)[:, -2]) / 3


def exponents(maps: np.ndarray) -> np.ndarray:
    """The logarithms of the eigenvalues of the maps' product, by falling real part.

    One that is lost in the rounding of a larger one is given as that level of rounding.
    """
    if not maps.shape[-1] or not np.isfinite(maps).all():
        return np.full(maps.shape[-1], np.nan, complex)
    found = _of_product(maps)
    # Beside a huge multiplier, the product has no digits left for those near 1.
    if len(found) > 1 and found.real.max() > _RESOLVED / 3:
        found = _by_periodic_qr(maps)
    return found[np.lexsort((-found.imag, -found.real))]


def multipliers_of(groups: list[np.ndarray]) -> np.ndarray:
    """From groups of logarithms, largest first. Those lost in rounding are 0."""
    found = [np.zeros(0, complex)]
    for logs in groups:
        is_lost = logs.real < min(logs.real.max(initial=-np.inf) + 1 - _RESOLVED, -20)
        values = np.exp(np.minimum(logs.real, 700) + 1j * logs.imag)
        values.imag[np.abs(np.sin(logs.imag)) < 1e-9] = 0.0
        found.append(np.where(is_lost, 0.0, values))
    values = np.concatenate(found)
    return values[np.argsort(-np.abs(values), kind="stable")]


def _of_product(maps: np.ndarray) -> np.ndarray:
    product, log_scale = np.eye(maps.shape[-1]), 0.0
    for one in maps:
        product = one @ product
        scale = np.abs(product).max() + 1e-300
        product, log_scale = product / scale, log_scale + np.log(scale)
    values = np.linalg.eigvals(product).astype(complex)
    floor = np.exp(-_RESOLVED) * np.abs(values).max() + 1e-300
    angles = np.where(np.abs(values) > floor, np.angle(values), 0.0)
    return np.log(np.maximum(np.abs(values), floor)) + 1j * angles + log_scale


def _by_periodic_qr(maps: np.ndarray) -> np.ndarray:
    """Carry an orthogonal basis round the orbit, which parts multipliers of unlike size.

    In that basis every map is triangular. The bases at the two ends of the last lap differ only
    within blocks of like size, and each block's product is safe to form.
    """
    size = maps.shape[-1]
    groups = np.array_split(maps, -(-len(maps) // _MAPS_A_STEP))
    steps = [functools.reduce(np.matmul, group[::-1]) for group in groups]
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    for _ in range(_LAPS):
        first, triangles = basis, []
        for step in steps:
            basis, triangle = np.linalg.qr(step @ basis)
            triangles.append(triangle)
    factors = np.array([*triangles, first.T @ basis])
    cuts = [k for k in range(1, size) if np.abs(factors[-1, k:, :k]).max() < _UNCOUPLED]
    blocks = itertools.starmap(slice, itertools.pairwise([0, *cuts, size]))
    return np.concatenate([_of_product(factors[:, block, block]) for block in blocks])
