"""One place for the batch axis of a function with a custom derivative, and of its rule.

JAX batches a `custom_jvp` function when it meets it, and the rule only when a derivative is taken.
It then assumes, without a check, that both put the batch axis in the same place. A `scan` puts it
second and a `while` loop first, so in `grad` of `vmap` members would be taken for output times.
"""

from collections.abc import Sequence
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from epijax.solvers.linear import Arrays
from epijax.support.types import Tree

_batch_first_p = Primitive("epijax_batch_first")
_batch_first_p.multiple_results = True


def batch_first(result: Tree, inputs: object) -> Tree:
    """`result`. Under a `vmap` of any of `inputs`, each of its leaves is batched along axis 0.

    Both the function and its rule must return their value through this. Tangents follow the value.
    """
    leaves, structure = jax.tree.flatten(result)
    placed = _batch_first_p.bind(*leaves, *jax.tree.leaves(inputs), count=len(leaves))
    return jax.tree.unflatten(structure, placed)


def _results(*args: Any, count: int) -> list[Any]:
    return list(args[:count])


def _jvp(primals: Arrays, tangents: Arrays, *, count: int) -> tuple[Arrays, Arrays]:
    return _batch_first_p.bind(*primals, count=count), list(tangents[:count])


def _batch(args: Arrays, axes: Sequence[int | None], *, count: int) -> tuple[Arrays, list[int]]:
    pairs = list(zip(args, axes, strict=True))
    size = next(arg.shape[axis] for arg, axis in pairs if axis is not None)
    results = [batching.bdim_at_front(arg, axis, size) for arg, axis in pairs[:count]]
    return _batch_first_p.bind(*results, *args[count:], count=count), [0] * count


_batch_first_p.def_impl(_results)
_batch_first_p.def_abstract_eval(_results)
mlir.register_lowering(_batch_first_p, lambda _, *args, count: args[:count])
ad.primitive_jvps[_batch_first_p] = _jvp
batching.primitive_batchers[_batch_first_p] = _batch
