"""`ej.fit`: the optimum of a study, with intervals from the Hessian."""

from typing import Literal

import numpy as np

from epijax.inference.fits.draws import Draws, describe, entries, over_draws, r0_notes, take
from epijax.inference.fits.goodness_of_fit import with_fit_warnings
from epijax.inference.fits.results import COLUMNS, Fit, Summary
from epijax.inference.methods.curvature import Curvature, assess
from epijax.inference.methods.search import find_optimum, objective_of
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
    optimum = find_optimum(design, weights_of(method), starts=starts, seed=seed)
    curvature = assess(design, optimum)
    values, derived = normal_draws(design, optimum.z, curvature.root, _NORMAL_DRAWS, seed)
    point, point_derived = take(over_draws(describe, design, optimum.z[None]), 0)
    log_likelihood = -objective_of(design, LIKELIHOOD)(optimum.z)[0]
    return Fit(
        study=study,
        method=method,
        seed=seed,
        draws=values,
        derived=derived,
        summary=_summary(design, optimum.z, curvature),
        notes=(
            f"{_METHODS[method][1]} estimate, with approximate intervals from the Hessian.",
            f"{curvature.verdict} The log likelihood is {log_likelihood:.3f}.",
            *r0_notes(design, point_derived["r0"]),
        ),
        warnings=curvature.warnings,
        _details={
            "converged": curvature.converged,
            "starts": starts,
            "log_likelihood": log_likelihood,
            "estimates": {
                k: np.asarray(v).tolist() for k, v in sorted((point | point_derived).items())
            },
        },
    )


def normal_draws(
    design: Design, z: np.ndarray, root: np.ndarray, count: int, seed: int
) -> tuple[Draws, Draws]:
    """The unknowns and derived values, as one chain, under a normal law on `z`."""
    noise = np.random.default_rng([seed, 3]).standard_normal((count, root.shape[1]))
    return take(over_draws(describe, design, z + noise @ root.T), None)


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
