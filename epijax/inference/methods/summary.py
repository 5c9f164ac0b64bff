"""The table of a posterior's draws."""

import numpy as np

from epijax.inference.fits.draws import (
    Draws,
    entries,
)
from epijax.inference.fits.results import COLUMNS, Summary
from epijax.inference.methods.diagnostics import convergence
from epijax.inference.studies.design import Design
from epijax.support.quantiles import interval_of


def summary_of(design: Design, values: Draws, derived: Draws, *, has_chains: bool) -> Summary:
    def row(draws: np.ndarray) -> dict[str, float | None]:
        numbers = interval_of(draws.ravel()) | {"sd": draws.std()}
        result = dict.fromkeys(COLUMNS) | {key: float(value) for key, value in numbers.items()}
        return result | (convergence(draws) if has_chains else {})

    groups = {"parameters": values, "derived": derived}
    return {
        group: {label: row(draws) for label, draws in entries(design, arrays, 2)}
        for group, arrays in groups.items()
    }
