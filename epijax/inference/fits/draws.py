"""Functions of the unknowns, evaluated over many draws with one compilation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epijax.core.schedules import Schedule
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Values
from epijax.inference.studies.study import Study
from epijax.support.batches import map_blocks
from epijax.support.errors import AnalysisError

PerDraw = Callable[[Joint, Any, Data], Any]
_BLOCK = 50


@dataclass(frozen=True)
class _OfStudy:
    function: PerDraw
    joint: Joint

    def __call__(self, draw: Any, data: Data) -> Any:
        return self.function(self.joint, draw, data)


def over_draws(function: PerDraw, study: Study, draws: Any) -> Any:
    """`function(joint, draw, data)` along the first axis of `draws`, stacked as NumPy arrays."""
    return map_blocks(
        _OfStudy(function, study._joint), draws, study._data, block=_BLOCK, label="Draws"
    )


def take(draws: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], draws)


def describe(joint: Joint, z: Any, data: Data) -> tuple[dict[str, Any], dict[str, Any]]:
    """The unknowns at a point, and what follows from them."""
    values, _ = joint.constrain(z)
    return values, derive(joint, values, data)


def derive(joint: Joint, values: Values, data: Data) -> dict[str, Any]:
    """R0, and each constant parameter or starting value that is set through another unknown."""
    inputs = joint.inputs
    params, initial = joint.model_inputs(values, data)
    derived = {
        name: params[name]
        for name in inputs.estimated[0]
        if name not in values and not isinstance(params[name], Schedule)
    }
    derived |= {f"initial_{name}": initial[name] for name, _ in inputs.fractions}
    try:
        derived["r0"] = values["r0"] if inputs.scaled_to_r0 else inputs.r0(params, initial)
    except AnalysisError:
        derived["r0"] = np.nan
    return derived
