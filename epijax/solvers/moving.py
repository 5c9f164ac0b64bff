"""The leaves of a solve's inputs that are being differentiated."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from epijax.solvers.linear import Arrays
from epijax.support.types import Tree


@dataclass(frozen=True)
class Moving:
    indices: tuple[int, ...]

    @classmethod
    def among(cls, tangents: object) -> tuple["Moving", Arrays]:
        """Those whose tangents are not known to be zero, and those tangents."""
        leaves = jax.tree.leaves(tangents, is_leaf=lambda leaf: isinstance(leaf, SymbolicZero))
        moves = {
            i: leaf
            for i, leaf in enumerate(leaves)
            if not isinstance(leaf, SymbolicZero) and leaf.dtype != jax.dtypes.float0
        }
        return cls(tuple(moves)), list(moves.values())

    @classmethod
    def by(cls, function: Callable[[Arrays], object], values: Arrays) -> "Moving":
        """The leaves of the function's result that its argument moves."""
        found = [cls(())]

        def rule(primals: tuple[Tree], tangents: tuple[Tree]) -> tuple[float, float]:
            found.append(cls.among(tangents)[0])
            return 0.0, 0.0

        probe = jax.custom_jvp(lambda _: 0.0)
        probe.defjvp(rule, symbolic_zeros=True)
        jax.eval_shape(lambda at: jax.jvp(lambda at: probe(function(at)), (at,), (at,)), values)
        return found[-1]

    def of(self, inputs: object) -> Arrays:
        leaves = jax.tree.leaves(inputs)
        return [leaves[i] for i in self.indices]

    def into(self, inputs: Tree, values: Arrays) -> Tree:
        leaves, structure = jax.tree.flatten(inputs)
        for i, value in zip(self.indices, values, strict=True):
            leaves[i] = value
        return jax.tree.unflatten(structure, leaves)

    def basis(self, inputs: object) -> Arrays:
        """A unit change in each entry in turn, along a leading axis of each leaf."""
        values = self.of(inputs)
        sizes = [value.size for value in values]
        columns = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
        return [
            jnp.asarray(column.reshape(len(column), *value.shape), value.dtype)
            for column, value in zip(columns, values, strict=True)
        ]
