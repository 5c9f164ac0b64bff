"""Floquet multipliers, as logarithms, since those of an epidemic easily pass e^100."""

import numpy as np

NOISE = 1e-7
"""A logarithm this near to zero has no sign."""
_RESOLVED = 30.0
"""The range of logarithms that the eigenvalues of one matrix can hold."""
_MOST_PARTS = 24


def across(maps: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The maps between planes perpendicular to the `flow` at the intervals' ends.

    This removes the multiplier 1 that a cycle has along itself.
    """
    planes = np.linalg.qr(flow[:, :, None], mode="complete")[0][:, :, 1:]
    return planes.transpose(0, 2, 1) @ maps @ np.roll(planes, 1, axis=0)


def exponents(maps: np.ndarray) -> np.ndarray:
    """The logarithms of the eigenvalues of the maps' product, by falling real part.

    One that is lost in the rounding of the largest is given as that level of rounding.
    """
    if not maps.shape[-1] or not np.isfinite(maps).all():
        return np.full(maps.shape[-1], np.nan, complex)
    found = _in_parts(maps, 1)
    # Beside a huge multiplier, those near 1 are resolved only as roots.
    parts = min(int(found[0].real / (_RESOLVED / 3)) + 1, _MOST_PARTS, len(maps))
    return _in_parts(maps, parts) if parts > 1 else found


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


def _in_parts(maps: np.ndarray, parts: int) -> np.ndarray:
    """The cyclic matrix of partial products has the multipliers' roots as its eigenvalues."""
    size, log_scale = maps.shape[-1], 0.0
    cyclic = np.zeros((parts, size, parts, size))
    for part, group in enumerate(np.array_split(maps, parts)):
        product = np.eye(size)
        for one in group:
            product = one @ product
            scale = np.abs(product).max() + 1e-300
            product, log_scale = product / scale, log_scale + np.log(scale)
        cyclic[(part + 1) % parts, :, part] = product
    roots = np.linalg.eigvals(cyclic.reshape(parts * size, -1)).astype(complex)
    roots = roots[np.abs(parts * np.angle(roots) - 1e-6) <= np.pi]
    lengths = np.maximum(np.abs(roots), np.exp(-_RESOLVED) * np.abs(roots).max() + 1e-300)
    found = parts * (np.log(lengths) + 1j * np.angle(roots)) + log_scale
    found = found[np.lexsort((-found.imag, -found.real))][:size]
    return np.pad(found, (0, size - len(found)), mode="edge")
