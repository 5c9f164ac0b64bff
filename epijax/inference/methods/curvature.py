"""What the Hessian at an optimum says: the normal approximation, and where it breaks down."""

from dataclasses import dataclass

import numpy as np

from epijax.inference.methods.prior_scales import prior_scales
from epijax.inference.methods.search import Optimum, agreeing
from epijax.inference.studies.design import Design

# In units of a factor e, or of the prior's scale: flatter than this is a deviation above ten.
_FLAT = 0.01
# Differences of gradients resolve no curvature smaller than this share of the largest.
_RESOLVED = 1e-8
_LOADED = 0.02
_GAIN_LEFT = 1e-3


@dataclass(frozen=True)
class Curvature:
    root: np.ndarray
    """Columns are one standard deviation along each direction that the optimum pins down."""
    flat: np.ndarray
    """Columns are the other directions."""
    converged: bool
    verdict: str
    warnings: tuple[str, ...]


def natural_scale(design: Design) -> np.ndarray:
    """A sizeable change in each entry of `z`: one for a logarithm, else the prior's scale."""
    scale = prior_scales(design.joint)[1].copy()
    for unknown in design.joint.unknowns:
        if np.isfinite(unknown.prior.bounds).any():
            scale[design.joint.slices[unknown.name]] = 1.0
    return scale


def names_at(design: Design, is_chosen: np.ndarray) -> list[str]:
    """The unknowns that own any of the chosen entries of `z`."""
    return [name for name, own in design.joint.slices.items() if is_chosen[own].any()]


def assess(design: Design, optimum: Optimum) -> Curvature:
    scale = natural_scale(design)
    hessian = optimum.hessian * np.outer(scale, scale)
    curvatures, axes = np.linalg.eigh(hessian)
    least = max(_FLAT, _RESOLVED * curvatures.max())
    is_flat = curvatures < least
    root = scale[:, None] * axes[:, ~is_flat] / np.sqrt(curvatures[~is_flat])
    gain_left = 0.5 * float(np.sum((root.T @ optimum.gradient) ** 2))
    slope_left = float(np.abs(axes[:, is_flat].T @ (scale * optimum.gradient)).max(initial=0))
    converged = gain_left < _GAIN_LEFT and slope_left < 0.1 and curvatures.min() > -10 * least

    warnings = []
    if not converged:
        warnings.append(
            "The optimiser did not converge: the last point is not a smooth peak. Try more starts "
            "or narrower priors, or sample the posterior."
        )
    is_loose = np.linalg.norm(axes[:, is_flat], axis=1) > _LOADED
    is_far = (np.abs(optimum.z - prior_scales(design.joint)[0]) > 3) & (scale == 1)
    is_at_edge = is_loose & is_far & (np.abs(np.diag(hessian)) < least)
    if names := names_at(design, is_at_edge):
        warnings.append(
            f"At the edge of the prior's range: {', '.join(names)}. No interval is given there, "
            "and the others hold it fixed. Widen the range, simplify the model, or sample the "
            "posterior."
        )
    if names := names_at(design, is_loose & ~is_at_edge):
        warnings.append(
            f"Not determined: {', '.join(names)}. Other values fit equally well, so these "
            "estimates are arbitrary, and bands hold them fixed. See `epijax check`."
        )
    warnings += optimum.warnings
    verdict = (
        f"{'Converged' if converged else 'Not converged'}; {agreeing(optimum.others)} of "
        f"{len(optimum.others)} starts reached this optimum."
    )
    return Curvature(
        root, scale[:, None] * axes[:, is_flat], bool(converged), verdict, tuple(warnings)
    )
