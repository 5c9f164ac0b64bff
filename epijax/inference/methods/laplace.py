"""The Laplace approximation to a posterior, checked by importance weights."""

import numpy as np

from epijax.inference.fits.draws import (
    r0_notes,
)
from epijax.inference.fits.results import Posterior
from epijax.inference.methods.curvature import assess
from epijax.inference.methods.fit import normal_draws
from epijax.inference.methods.search import find_optimum, objective_of
from epijax.inference.methods.summary import summary_of
from epijax.inference.studies.joint import POSTERIOR
from epijax.inference.studies.study import Study, design_of

# Below this share of useful draws under importance weights, a normal law is a poor stand-in.
_LEAST_EFFICIENCY = 0.2


def laplace(study: Study, count: int, starts: int, seed: int) -> Posterior:
    design = design_of(study)
    optimum = find_optimum(design, POSTERIOR, starts=starts, seed=seed)
    curvature = assess(design, optimum)
    values, derived = normal_draws(design, optimum.z, curvature.root, count, seed)
    noise = np.random.default_rng([seed, 4]).standard_normal((500, curvature.root.shape[1]))
    function = objective_of(design, POSTERIOR, design.data.rtol)
    logs = np.array([u @ u / 2 - function(optimum.z + curvature.root @ u)[0] for u in noise])
    weights = np.exp(logs - logs.max())
    efficiency = float(weights.mean() ** 2 / np.mean(weights**2))
    poor = "The posterior is far from normal, so this approximation is poor. Sample with NUTS."
    return Posterior(
        study=study,
        method="laplace",
        seed=seed,
        draws=values,
        derived=derived,
        summary=summary_of(design, values, derived, has_chains=False),
        notes=(
            "Laplace approximation to the posterior: a normal law at its mode, on the "
            "unconstrained scale. It is quick, and not exact.",
            f"{curvature.verdict} Weighted by the true posterior, {efficiency:.0%} of its draws "
            "count.",
            *r0_notes(design, derived["r0"]),
        ),
        warnings=(*curvature.warnings, *([] if efficiency >= _LEAST_EFFICIENCY else [poor])),
        _details={"converged": curvature.converged, "starts": starts, "efficiency": efficiency},
    )
