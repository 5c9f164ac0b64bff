"""How named compartments and their strata sit in one flat state vector."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from epijax.support.errors import ModelError, unknown_name
from epijax.support.types import Array

_Array = TypeVar("_Array", np.ndarray, jax.Array, "np.ndarray | jax.Array")


@dataclass(frozen=True, eq=False)
class Layout:
    """Compartments in declared order, each a block of its strata in row-major order."""

    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    strata: Mapping[str, tuple[str, ...]]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of one compartment."""
        return tuple(len(labels) for labels in self.strata.values())

    @property
    def block(self) -> int:
        """The entries in one compartment."""
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return len(self.compartments) * self.block

    @cached_property
    def is_infected(self) -> np.ndarray:
        """A mask over the state vector."""
        return np.repeat([name in self.infected for name in self.compartments], self.block)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each entry of the state vector: `S`, or `S[child]`."""
        return tuple(label for name in self.compartments for label in self.labels_of(name))

    def labels_of(self, name: str) -> list[str]:
        """A name for each stratum of one compartment or flow."""
        if not self.strata:
            return [name]
        return [f"{name}[{', '.join(cell)}]" for cell in itertools.product(*self.strata.values())]

    def labels_for(self, name: str, shape: tuple[int, ...]) -> list[str]:
        """A name for each entry of an array: by stratum where one axis fits, else by place."""
        if shape in ((), self.shape):
            return self.labels_of(name) if shape else [name]
        fitting = [[own for own in self.strata.values() if len(own) == n] for n in shape]
        axes = [f[0] if len(f) == 1 else range(n) for f, n in zip(fitting, shape, strict=True)]
        return [f"{name}[{', '.join(map(str, cell))}]" for cell in itertools.product(*axes)]

    def axis(self, name: str) -> int:
        return list(self.strata).index(name)

    def with_labels(self, inside: str, text: str) -> np.ndarray:
        """The strata that have every label `inside` the brackets of `text`."""
        mask, axes = np.ones(self.shape, bool), dict(enumerate(self.strata.values()))
        parts = inside.split(",") if inside.strip() else []
        while parts:
            # A label may hold commas of its own, as in "[0,5)".
            guesses = [(n, ",".join(parts[:n]).strip()) for n in range(len(parts), 0, -1)]
            found = [(n, label, i) for n, label in guesses for i in axes if label in axes[i]]
            if not found:
                known = [label for labels in axes.values() for label in labels]
                raise ModelError(f"In {text!r}: {unknown_name('stratum', parts[0].strip(), known)}")
            used, label, axis = found[0]
            mask &= np.indices(self.shape)[axis] == axes.pop(axis).index(label)
            parts = parts[used:]
        return mask

    def total(self, arrays: Mapping[str, _Array], masks: Mapping[str, np.ndarray]) -> _Array:
        """The sum of what `System.select` chose, from arrays whose last axes are the strata."""
        axes = tuple(range(-len(self.shape), 0))
        kept = {name: np.broadcast_to(mask, arrays[name].shape) for name, mask in masks.items()}
        first, *rest = (arrays[name].sum(axis=axes, where=mask) for name, mask in kept.items())
        return sum(rest, first)

    def indices(self, compartment: str) -> np.ndarray:
        return self.compartments.index(compartment) * self.block + np.arange(self.block)

    def pack(self, values: Mapping[str, Array]) -> jax.Array:
        """The state vector, from an array for each compartment."""
        return jnp.concatenate([jnp.ravel(values[name]) for name in self.compartments])

    def unpack(self, x: _Array) -> dict[str, _Array]:
        """An array for each compartment, from state vectors on the last axis."""
        stacked = x.reshape(*x.shape[:-1], len(self.compartments), *self.shape)
        parts: Any
        if isinstance(stacked, np.ndarray):
            # With the ellipsis, a single entry stays an array.
            rows = np.moveaxis(stacked, x.ndim - 1, 0)
            parts = [rows[i, ...] for i in range(len(rows))]
        else:
            # Unlike slices, these are transposed without padding each part to the whole size.
            parts = jnp.unstack(stacked, axis=x.ndim - 1)
        return dict(zip(self.compartments, parts, strict=True))
