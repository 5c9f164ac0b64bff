"""How named compartments and their strata sit in one flat state vector."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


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

    def indices(self, compartment: str) -> np.ndarray:
        return self.compartments.index(compartment) * self.block + np.arange(self.block)

    def pack(self, values: Mapping[str, Any]) -> jax.Array:
        """The state vector, from an array for each compartment."""
        return jnp.concatenate([jnp.ravel(values[name]) for name in self.compartments])

    def unpack(self, x: Any) -> dict[str, Any]:
        """An array for each compartment, from state vectors on the last axis."""
        return {
            name: x[..., i * self.block : (i + 1) * self.block].reshape(x.shape[:-1] + self.shape)
            for i, name in enumerate(self.compartments)
        }
