"""A study's optimum and the normal law about it, whether its likelihood is exact or noisy."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epijax.inference.methods.curvature import Curvature, assess
from epijax.inference.methods.iterated import iterated_filtering
from epijax.inference.methods.marginal import find_centre
from epijax.inference.methods.normal import efficiency
from epijax.inference.methods.search import objective_of
from epijax.inference.studies.design import Design
from epijax.inference.studies.joint import LIKELIHOOD, POSTERIOR, Weights
from epijax.support.errors import some


@dataclass(frozen=True)
class Approximation:
    z: np.ndarray
    curvature: Curvature
    efficiency: float
    log_likelihood: float
    notes: tuple[str, ...]
    details: dict[str, Any]


def approximate(
    design: Design, weights: Weights, starts: int, seed: int, weighed: int
) -> Approximation:
    """`weighed` draws of the normal law are set against the true density."""
    if not design.joint.is_stochastic:
        optimum = find_centre(design, weights, starts=starts, seed=seed)
        curvature, exact = assess(design, optimum), objective_of(design, weights, design.data.rtol)
        if design.joint.spreads and weights != POSTERIOR:
            text = (
                f"The optimum overstates {some(design.joint.spreads)}, the spread of a hierarchy, "
                "and so pools the groups too little. Use the method 'laplace', or NUTS."
            )
            curvature = replace(curvature, warnings=(text, *curvature.warnings))
        share = efficiency(
            lambda zs: np.array([-exact(z)[0] for z in zs]),
            optimum.z,
            curvature.root,
            weighed,
            seed,
        )
        log_likelihood = -objective_of(design, LIKELIHOOD)(optimum.z)[0]
        return Approximation(optimum.z, curvature, share, log_likelihood, (), {})
    found = iterated_filtering(design, weights, starts=starts, seed=seed)
    z, estimator, curvature = found.optimum.z, found.estimator, assess(design, found.optimum)
    curvature = replace(curvature, warnings=(*found.warnings, *curvature.warnings))
    log_likelihood, error = replace(estimator, weights=LIKELIHOOD).with_error(z)
    note = (
        f"Found by iterated filtering and a fitted quadratic, with {estimator.particles:,} "
        f"particles. The Monte Carlo error is {error:.2g} in the log likelihood, and about "
        f"{found.peak.error:.1g} of a standard deviation in the estimates."
    )
    share = efficiency(estimator, z, curvature.root, weighed, seed)
    details = {"particles": estimator.particles, "log_likelihood_error": error}
    return Approximation(z, curvature, share, log_likelihood, (note,), details)
