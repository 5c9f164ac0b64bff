"""What may be wrong with a fit, whichever method made it and however well that converged."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from epijax.analysis.problem import pose
from epijax.analysis.thresholds.diagnosis import definition_warnings, has_unusual_routes
from epijax.analysis.thresholds.reproduction import invasion
from epijax.core.model import system_of
from epijax.inference.fits.draws import take, thinned
from epijax.inference.fits.results import Fitted
from epijax.inference.studies.design import Design
from epijax.inference.studies.strains import step_warnings
from epijax.inference.studies.study import design_of
from epijax.solvers.branches import branch_warnings
from epijax.support.errors import StudyError

_Fitted = TypeVar("_Fitted", bound=Fitted)
BANDS_MISS = (
    "The normal approximation fails: its bands do not follow the fitted curve, so forecasts and "
    "intervals from it are unreliable. Sample with NUTS."
)


def with_fit_warnings(fit: _Fitted) -> _Fitted:
    """With its study's warnings, and those that it misses its data or has an unusual R0."""
    try:
        # Such bands say nothing of the model, whose best curve has been judged in their place.
        found = [] if BANDS_MISS in fit.warnings else fit.predictive()._misfit()
    except StudyError as error:
        found = [str(error)]
    typical = {name: np.median(v, axis=0) for name, v in thinned(fit.draws, 200).items()}
    found += step_warnings(design_of(fit.study), typical)
    # NUTS corrects for a wrong gradient.
    found += [] if fit.method == "nuts" else jump_warnings(design_of(fit.study))
    model = fit.study.model
    if has_unusual_routes(system_of(model)) and np.isfinite(fit.derived["r0"]).all():
        params, initial = take(fit.model_inputs(draws=1), 0)
        problem = pose(model, params, initial, at=0.0)
        found += definition_warnings(problem, invasion(problem))
    return replace(fit, warnings=(*fit.study.warnings, *fit.warnings, *found))


def jump_warnings(design: Design) -> list[str]:
    """For a method that trusts the gradient. Those for a chain take none."""
    if design.joint.is_stochastic:
        return []
    system = system_of(design.joint.inputs.model)
    jump = branch_warnings(system, np.zeros(()), system.default_params)[0]
    return [f"{jump} These estimates and intervals rest on such derivatives."] if jump else []
