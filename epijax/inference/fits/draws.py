"""Functions of the unknowns, evaluated over many draws with one compilation."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epijax.core.model import system_of
from epijax.core.schedules import Schedule
from epijax.inference.studies.design import Design
from epijax.inference.studies.inputs import keyed
from epijax.inference.studies.joint import Data, Joint
from epijax.inference.studies.quantities import Lookup, Values, within
from epijax.support.batches import map_blocks
from epijax.support.checks import check_size, checked_count
from epijax.support.errors import AnalysisError, StudyError
from epijax.support.types import Array, Tree

Draws = dict[str, np.ndarray]
MAX_DRAWS = 1_000_000
_BLOCK = 50


@dataclass(frozen=True)
class _OfStudy:
    function: Callable[..., object]
    joint: Joint

    def __call__(self, draw: object, data: Data) -> object:
        return self.function(self.joint, draw, data)


def over_draws(function: Callable[..., object], design: Design, draws: np.ndarray | Draws) -> Any:
    """`function(joint, draw, data)` along the first axis of `draws`, stacked as NumPy arrays."""
    return map_blocks(
        _OfStudy(function, design.joint), draws, design.data, block=_BLOCK, label="Draws"
    )


def check_draws(count: int, each: int, what: str) -> None:
    """Refuse `count` draws of `each` unknowns or rows of data, if they would not fit in memory."""
    check_size(count * each, f"{count:,} draws of {each:,} {what}", "Take fewer draws.", StudyError)


def row_count(design: Design) -> int:
    return sum(len(rows.values) for rows in design.data.rows)


def thinned(draws: Draws, count: int | None) -> dict[str, np.ndarray]:
    flat = jax.tree.map(pool_chains, draws)
    total = len(next(iter(flat.values())))
    if count is not None:
        count = checked_count(count, "draws", 1, MAX_DRAWS, StudyError)
    return take(flat, np.linspace(0, total - 1, min(count or total, total)).round().astype(int))


def take(draws: Tree, index: int | np.ndarray | None) -> Tree:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], draws)


def describe(joint: Joint, z: Array, data: Data) -> tuple[Values, Mapping[str, object]]:
    """The unknowns at a point, and what follows from them."""
    values, _ = joint.constrain(z)
    return values, derive(joint, values, data)


def derive(joint: Joint, values: Values, data: Data) -> Mapping[str, object]:
    """R0, and each constant parameter or starting value that is set through another unknown."""
    inputs = joint.inputs
    params, initial = joint.model_inputs(values, data)
    scope = joint.scope(values, data)
    derived: dict[str, object] = {
        name: params[name]
        for name in inputs.estimated[0]
        if name not in values and not isinstance(params[name], Schedule)
    }
    derived |= {f"initial_{s.name}": initial[s.name] for s in inputs.starts.estimated if s.share_of}
    derived |= {f"initial_{name}": initial[name] for name in inputs.starts.settling}
    try:
        target = inputs.scaled_to_r0
        derived["r0"] = target[1].of(scope) if target else inputs.r0(params, initial)
    except AnalysisError:
        derived["r0"] = np.nan
    scope = {**scope, "result.r0": derived["r0"]}
    if any(lookup.key.startswith("final.") for lookup in within(joint.derived, Lookup)):
        last = system_of(inputs.model).layout.unpack(joint.solve(scope, data).states[-1])
        scope |= keyed("final", last)
    return derived | {name: term.rule.of(scope) for name, term in joint.derived}


def pool_chains(draws: np.ndarray) -> np.ndarray:
    return draws.reshape(-1, *draws.shape[2:])


def entries(design: Design, arrays: Values, leading: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each single number of the named arrays, with a label such as `weekday[Mon]`."""
    known = design.joint.axes
    for name in sorted(arrays, key=lambda key: [*known, key].index(key)):
        array = np.asarray(arrays[name])
        shape = array.shape[leading:]
        axes = known.get(name) or [map(str, range(length)) for length in shape]
        for index, labels in zip(np.ndindex(shape), itertools.product(*axes), strict=True):
            yield (f"{name}[{', '.join(labels)}]" if shape else name), array[(..., *index)]
