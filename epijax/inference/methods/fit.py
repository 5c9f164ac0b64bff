"""`ej.fit`: the optimum of a study, with intervals from the Hessian."""

from typing import Literal

import numpy as np

from epijax.inference.fits.draws import describe, entries, over_draws, take
from epijax.inference.fits.goodness_of_fit import with_fit_warnings
from epijax.inference.fits.reproduction import r0_notes, together
from epijax.inference.fits.results import COLUMNS, Fit, Summary
from epijax.inference.methods.approximation import approximate
from epijax.inference.methods.curvature import Curvature
from epijax.inference.methods.normal import normal_draws
from epijax.inference.studies.design import Design
from epijax.inference.studies.file import StudyLike, as_study
from epijax.inference.studies.joint import LIKELIHOOD, MAP, Weights
from epijax.inference.studies.study import Study, design_of
from epijax.support.errors import StudyError, unknown_name, warn
from epijax.support.progress import takes_progress
from epijax.support.quantiles import Z95

_METHODS = {"map": (MAP, "Maximum a posteriori"), "mle": (LIKELIHOOD, "Maximum likelihood")}
_NORMAL_DRAWS = 1000
_STEP = 1e-3
# Laxer than for Laplace's method, since an optimum's intervals are known to be rough.
_WEIGHED_DRAWS, _LEAST_EFFICIENCY = 200, 0.05
_POOR = (
    "The density is far from normal about the optimum, so the intervals and bands are rough. "
    "Sample with NUTS."
)


@takes_progress
def fit(
    study: StudyLike,
    *,
    method: Literal["map", "mle"] = "map",
    starts: int = 8,
    seed: int = 0,
    progress: bool = True,
) -> Fit:
    """Maximise the posterior density (`map`) or the likelihood (`mle`) by L-BFGS.

    Under `mle`, priors only bound the unknowns and scatter the starts. Intervals come from the
    Hessian on the unconstrained scale (the logarithm, for a positive unknown), so they respect the
    bounds. `.converged` gives the verdict, and any problem is also a warning.

    A stochastic study is climbed by iterated filtering, and its Hessian is that of a quadratic
    fitted to particle filters about the optimum.
    """
    result = with_fit_warnings(_optimise(as_study(study), method, starts, seed))
    warn(*result.warnings)
    return result


def weights_of(method: str) -> Weights:
    if method not in _METHODS:
        raise StudyError(
            f"{unknown_name('method', method, _METHODS)} For a posterior, use ej.sample."
        )
    return _METHODS[method][0]


def _optimise(study: Study, method: str, starts: int, seed: int) -> Fit:
    design = design_of(study)
    optimum = approximate(design, weights_of(method), starts, seed, _WEIGHED_DRAWS)
    curvature, share, log_likelihood = optimum.curvature, optimum.efficiency, optimum.log_likelihood
    normal = normal_draws(study, optimum.z, curvature.root, _NORMAL_DRAWS, seed)
    warnings = (*curvature.warnings, *normal.warnings)
    point, point_derived = take(over_draws(describe, design, optimum.z[None]), 0)
    return Fit(
        study=study,
        method=method,
        seed=seed,
        draws=normal.values,
        derived=normal.derived,
        summary=_summary(design, optimum.z, curvature),
        notes=(
            f"{_METHODS[method][1]} estimate, with approximate intervals from the Hessian.",
            f"{curvature.verdict} The log likelihood is {log_likelihood:.3f}.",
            *optimum.notes,
            *r0_notes(design, normal.values, point_derived["r0"]),
        ),
        warnings=warnings or (_POOR,) * (share < _LEAST_EFFICIENCY),
        _details={
            "converged": curvature.converged,
            "starts": starts,
            "efficiency": share,
            "log_likelihood": log_likelihood,
            **optimum.details,
            "estimates": {
                k: np.asarray(v).tolist()
                for k, v in sorted(together(design, point, point_derived).items())
            },
        },
    )


def _summary(design: Design, z: np.ndarray, curvature: Curvature) -> Summary:
    """Deviations by the delta method, and each interval along that number's steepest direction."""

    def numbers(points: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        groups = zip(("parameters", "derived"), over_draws(describe, design, points), strict=True)
        return {(group, k): v for group, arrays in groups for k, v in entries(design, arrays, 1)}

    directions, pinned = np.hstack([curvature.root, curvature.flat]).T, curvature.root.shape[1]
    near = numbers(np.vstack([z + _STEP * directions, z - _STEP * directions, z]))
    slopes = np.nan_to_num([(v[: len(z)] - v[len(z) : -1]) / (2 * _STEP) for v in near.values()])
    sds = np.linalg.norm(slopes[:, :pinned], axis=1)
    reach = Z95 * (slopes[:, :pinned] / np.where(sds > 0, sds, 1)[:, None]) @ curvature.root.T
    far = numbers(np.vstack([z - reach, z + reach]))
    summary: Summary = {"parameters": {}, "derived": {}}
    for i, ((group, label), values) in enumerate(near.items()):
        row = dict.fromkeys(COLUMNS) | {"mean": values[-1], "median": values[-1]}
        drift = np.linalg.norm(slopes[i, pinned:])
        if np.isfinite(values[-1]) and drift <= 0.1 * sds[i] and sds[i] > 0:
            ends = far[group, label]
            row |= {"sd": sds[i], "lower": ends[i], "upper": ends[len(sds) + i]}
        summary[group][label] = row
    return summary
