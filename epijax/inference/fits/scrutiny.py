"""What may be wrong with a fit, whichever method made it and however well that converged."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from epijax.analysis.question import ask
from epijax.analysis.thresholds.diagnosis import doubts, has_unusual_routes
from epijax.analysis.thresholds.reproduction import invasion
from epijax.core.errors import StudyError
from epijax.inference.fits.draws import take
from epijax.inference.fits.results import Fitted

_Fitted = TypeVar("_Fitted", bound=Fitted)


def scrutinised(fit: _Fitted) -> _Fitted:
    """With warnings that it misses its data, or that its R0 may not be the one meant."""
    try:
        found = fit.predictive()._misfit()
    except StudyError as error:
        found = [str(error)]
    model = fit.study.model
    if has_unusual_routes(model) and np.isfinite(fit.derived["r0"]).all():
        params, initial = take(fit.model_inputs(draws=1), 0)
        question = ask(model, params, initial, at=0.0)
        found += doubts(question, invasion(question))
    return replace(fit, warnings=(*fit.warnings, *found))
