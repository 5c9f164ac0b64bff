"""The Laplace approximation to a posterior, checked by importance weights and the fitted curve."""

from epijax.inference.fits.reproduction import r0_notes
from epijax.inference.fits.results import Posterior
from epijax.inference.methods.approximation import approximate
from epijax.inference.methods.normal import normal_draws
from epijax.inference.methods.summary import summary_of
from epijax.inference.studies.joint import POSTERIOR
from epijax.inference.studies.study import Study, design_of

# Below this share of useful draws under importance weights, a normal law is a poor stand-in.
_LEAST_EFFICIENCY = 0.2
_WEIGHED_DRAWS = 500


def laplace(study: Study, count: int, starts: int, seed: int) -> Posterior:
    design = design_of(study)
    optimum = approximate(design, POSTERIOR, starts, seed, _WEIGHED_DRAWS)
    curvature, share = optimum.curvature, optimum.efficiency
    normal = normal_draws(study, optimum.z, curvature.root, count, seed)
    values, derived = normal.values, normal.derived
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
            f"{curvature.verdict} Weighted by the true posterior, {share:.0%} of its draws count.",
            *optimum.notes,
            *r0_notes(design, values, derived["r0"]),
        ),
        warnings=(*curvature.warnings, *(normal.warnings or [poor] * (share < _LEAST_EFFICIENCY))),
        _details={
            "converged": curvature.converged,
            "starts": starts,
            "efficiency": share,
            **optimum.details,
        },
    )
