"""Functions of the unknowns, evaluated over many draws with one compilation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from epijax.core.errors import AnalysisError
from epijax.core.schedules import Schedule
from epijax.inference.joint import Data, Joint
from epijax.inference.quantities import Values
from epijax.inference.study import Study

PerDraw = Callable[[Joint, Any, Data], Any]
_BLOCK = 50


def over_draws(function: PerDraw, study: Study, draws: Any) -> Any:
    """`function(joint, draw, data)` along the first axis of `draws`, stacked as NumPy arrays."""
    count = len(jax.tree.leaves(draws)[0])
    data, blocks = jax.device_put(study.data), []
    for first in range(0, count, _BLOCK):
        # The last block repeats its last draw, so that every block has one shape.
        chosen = np.minimum(first + np.arange(_BLOCK), count - 1)
        blocks.append(_map_block(function, study.joint, take(draws, chosen), data))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


@partial(jax.jit, static_argnums=(0, 1))
def _map_block(function: PerDraw, joint: Joint, block: Any, data: Data) -> Any:
    return jax.lax.map(lambda draw: function(joint, draw, data), block)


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
