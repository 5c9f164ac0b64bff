"""Where the priors lie in the unconstrained space, and how wide they are."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from epijax.inference.studies.joint import Joint
from epijax.inference.studies.quantities import Unknown

# Offsets from the current centre, dense near it and reaching any plausible scale.
_OFFSETS = np.sinh(np.linspace(-30, 30, 2401)) * 1e-4
_WIDEST_ON_LOG_SCALE = 3.0


@functools.lru_cache(maxsize=64)
def prior_scales(joint: Joint) -> tuple[np.ndarray, np.ndarray]:
    """The median and the standard deviation (from quantiles) of each entry of `z`.

    They come from the density on a grid, which compiles far faster than the priors' samplers.
    """

    @jax.jit
    def densities(centre: jax.Array) -> jax.Array:
        result = []
        for unknown in joint.unknowns:
            own = centre[joint.slices[unknown.name]]
            density = functools.partial(_log_density, unknown)
            if unknown.distribution.event_dim == 0:
                result.append(jax.vmap(density)(own[None, :] + _OFFSETS[:, None]).T)
            else:
                moves = np.eye(math.prod(unknown.free_shape))[:, None, :] * _OFFSETS[None, :, None]
                result.append(jax.vmap(jax.vmap(density))(own[None, None] + moves).sum(axis=2))
        return jnp.concatenate(result)

    centre = np.zeros(joint.size)
    for _ in range(4):
        log_density = np.nan_to_num(densities(centre), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        mass = np.exp(log_density - log_density.max(axis=1, keepdims=True)) * np.gradient(_OFFSETS)
        below = (np.cumsum(mass, axis=1) - mass / 2) / mass.sum(axis=1, keepdims=True)
        low, middle, high = np.transpose([np.interp([0.16, 0.5, 0.84], b, _OFFSETS) for b in below])
        centre = centre + middle
    scale = (high - low) / 2
    for unknown in joint.unknowns:
        if np.isfinite(unknown.prior.bounds).any():
            own = joint.slices[unknown.name]
            scale[own] = np.minimum(scale[own], _WIDEST_ON_LOG_SCALE)
    return centre, scale


def _log_density(unknown: Unknown, free: jax.Array) -> jax.Array:
    free = free.reshape(unknown.free_shape)
    value = unknown.transform(free)
    log_jacobian = unknown.transform.log_abs_det_jacobian(free, value)
    return (unknown.distribution.log_prob(value) + log_jacobian).ravel()
