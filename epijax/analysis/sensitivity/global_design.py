"""The inputs that a global sensitivity analysis varies, and an output at samples of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import jax
import numpy as np

from epijax.core.model import Model, system_of
from epijax.core.types import Compartments, Overrides, Params
from epijax.core.values import names_given, param_shape
from epijax.support.arrays import as_floats, is_traced
from epijax.support.batches import map_blocks
from epijax.support.errors import AnalysisError, EpijaxError, ModelError
from epijax.support.progress import with_progress
from epijax.support.types import Array, Tree

MAX_INPUTS = 500
MAX_VALUES = 50_000_000
_SAMPLES_AT_ONCE = 64

Output = Callable[..., Any]
"""`output(model, params=, initial=)`: a number, an array, or a dict of them."""
Outputs = np.ndarray | dict[str, np.ndarray]
_Inputs = tuple[Params, Compartments]
"""Parameters, and starting values."""


@dataclass(frozen=True)
class _Range:
    name: str
    is_initial: bool
    shape: tuple[int, ...]
    is_free: np.ndarray
    """Which entries vary. Those whose bounds are equal do not."""
    quantile: Callable[[np.ndarray], Array]


class Design:
    """Maps the unit cube to the model's inputs. Each entry of an array is an input of its own."""

    def __init__(self, model: Model, ranges: object, params: Overrides, initial: Overrides) -> None:
        system = system_of(model)
        self._model, self._system = model, system
        self._fixed = system.resolve(params, initial)
        self._given = names_given(params, initial)
        if is_traced(self._fixed):
            raise AnalysisError("Global sensitivity cannot be found inside jit, vmap or grad.")
        if not isinstance(ranges, Mapping) or not ranges:
            raise ModelError("`vary` must give what varies, such as {'beta': (0.2, 0.6)}.")
        self._ranges = [self._range(name, bounds) for name, bounds in ranges.items()]
        self.labels = tuple(
            label
            for own in self._ranges
            for label in compress(system.layout.labels_for(own.name, own.shape), own.is_free.flat)
        )
        if len(self.labels) > MAX_INPUTS:
            raise ModelError(
                f"{len(self.labels):,} numbers vary, above the limit of {MAX_INPUTS}. Vary one "
                "factor on an array in place of its entries."
            )

    def evaluate(self, output: Output, cube: np.ndarray) -> tuple[np.ndarray, Outputs]:
        """The inputs at each row of `cube`, and the output there with samples on its first axis."""
        rows: _Inputs = ({}, {})
        columns: list[np.ndarray] = []
        for own in self._ranges:
            shares = np.full((len(cube), *own.shape), 0.5)
            used = sum(column.shape[1] for column in columns)
            is_free = own.is_free.ravel()
            shares.reshape(len(cube), -1)[:, is_free] = cube[:, used : used + is_free.sum()]
            with jax.numpy_rank_promotion("allow"):
                values = np.asarray(as_floats(own.quantile(shares), f"The samples of {own.name!r}"))
            if own.is_initial and values.min() < 0:
                raise ModelError(f"The range of {own.name!r} reaches below zero. Keep it above.")
            rows[own.is_initial][own.name.removeprefix("initial.")] = values
            columns.append(values.reshape(len(cube), -1)[:, is_free])
        inputs, outputs = np.hstack(columns), self._outputs(output, rows, len(cube))
        is_bad = ~np.isfinite(as_columns(outputs)).all(axis=1)
        if is_bad.any():
            example = zip(self.labels, inputs[is_bad][0], strict=True)
            raise AnalysisError(
                f"The output is not finite at {is_bad.sum():,} of {len(cube):,} samples, such as "
                f"{', '.join(f'{label} = {value:.6g}' for label, value in example)}. Call it there "
                "to see why, and narrow the ranges."
            )
        return inputs, outputs

    def _outputs(self, output: Output, rows: _Inputs, count: int) -> Outputs:
        if not callable(output):
            raise ModelError("`output` must be a function (model, params=, initial=), as ej.r0 is.")

        # Made, and so traced, anew each time, since `output` may read variables that have changed.
        def call(row: _Inputs, fixed: _Inputs) -> Any:
            given = self._given.union(*row)
            params, initial = self._system.follow(fixed[0] | row[0], fixed[1] | row[1], given)
            return output(self._model, params=params, initial=initial)

        def row(i: int) -> _Inputs:
            return jax.tree.map(lambda leaf: leaf[i], rows)

        try:
            shapes = jax.eval_shape(call, row(0), self._fixed)
        except (TypeError, jax.errors.JAXIndexError, EpijaxError):
            # What JAX cannot trace runs in plain Python, where a true mistake shows again.
            found = [call(row(i), self._fixed) for i in with_progress(range(count), "Samples")]
            return _checked(jax.tree.map(lambda *values: np.array(values), *found))
        if count * sum(leaf.size for leaf in jax.tree.leaves(_checked(shapes))) > MAX_VALUES:
            raise ModelError(f"That is over {MAX_VALUES:,} values. Use fewer samples or outputs.")
        return map_blocks(call, rows, self._fixed, block=_SAMPLES_AT_ONCE, label="Samples")

    def _range(self, name: str, bounds: object) -> _Range:
        system, (params, initial) = self._system, self._fixed
        argument, key = system.locate(name)
        is_initial = argument == "initial"
        shape = initial[key].shape if is_initial else param_shape(params[name])
        if quantile := getattr(bounds, "ppf", None) or getattr(bounds, "icdf", None):
            return _Range(name, is_initial, shape, np.ones(shape, bool), quantile)
        if not isinstance(bounds, list | tuple) or len(bounds) != 2 or any(map(callable, bounds)):
            raise ModelError(
                f"The range of {name!r} must be (low, high), or a SciPy or numpyro distribution."
            )
        resolve = system.resolve_initial if is_initial else system.resolve_params
        low, high = (np.asarray(resolve({key: end})[key]) for end in bounds)
        if np.any(low > high) or np.all(low == high):
            raise ModelError(f"The range of {name!r} is {bounds}. Give low below high.")
        return _Range(name, is_initial, shape, low < high, lambda u: low + u * (high - low))


def as_columns(outputs: Outputs) -> np.ndarray:
    """Every number of the output as a column of samples."""
    leaves = jax.tree.leaves(outputs)
    return np.hstack([np.reshape(leaf, (len(leaf), -1)) for leaf in leaves]).astype(float)


def _checked(outputs: Tree) -> Tree:
    parts = list(outputs.values()) if isinstance(outputs, dict) else [outputs]
    kinds = [getattr(part, "dtype", np.dtype(object)) for part in parts]
    if not kinds or not all(kind.kind in "biuf" for kind in kinds):
        raise ModelError("`output` must return a real number, an array, or a dict of them.")
    return outputs
