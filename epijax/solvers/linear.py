"""A linear map that brings its own transpose.

JAX gets reverse mode by transposing forward mode, and cannot transpose a `while` loop. Its own
`linear_call` has no rule for `vmap`, so this is a small primitive that has one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from epijax.support.types import Tree

Arrays = list[jax.Array]
Flat = Callable[[Sequence[jax.Array], Sequence[jax.Array]], Arrays]

_linear_p = Primitive("epijax_linear_map")
_linear_p.multiple_results = True


def linear_map(
    forward: Callable[[Tree, Arrays], jax.Array],
    backward: Callable[[Tree, jax.Array], Arrays],
    point: Tree,
    vectors: Arrays,
    like: jax.Array,
) -> jax.Array:
    """`forward(point, vectors)`: an array linear in `vectors`, transposed by `backward`.

    It has the shape of `like`, so that only the direction that is used need be traced.
    """
    leaves, structure = jax.tree.flatten(point)
    (result,) = _linear_p.bind(
        *leaves,
        *vectors,
        forward=lambda at, vs: [forward(jax.tree.unflatten(structure, at), list(vs))],
        backward=lambda at, ws: backward(jax.tree.unflatten(structure, at), ws[0]),
        fixed=len(leaves),
        shape=jax.core.ShapedArray(like.shape, like.dtype),
    )
    return result


def _apply(*args: jax.Array, forward: Flat, fixed: int, **_: object) -> Arrays:
    return forward(args[:fixed], args[fixed:])


def _shapes(*_: object, shape: object, **__: object) -> Sequence[object]:
    return [shape]


def _transpose(
    weights: Arrays, *args: jax.Array, backward: Flat, fixed: int, **_: object
) -> Sequence[object]:
    pulled = backward(args[:fixed], [ad.instantiate_zeros(weight) for weight in weights])
    return [None] * fixed + [
        value if ad.is_undefined_primal(arg) else None
        for arg, value in zip(args[fixed:], pulled, strict=True)
    ]


def _jvp(primals: Arrays, tangents: Arrays, **params: Any) -> tuple[Arrays, Arrays]:
    changes = tuple(ad.instantiate_zeros(tangent) for tangent in tangents)
    return jax.jvp(lambda *args: _apply(*args, **params), tuple(primals), changes)


def _batch(
    args: Arrays,
    axes: Sequence[int | None],
    *,
    forward: Flat,
    backward: Flat,
    fixed: int,
    shape: jax.core.ShapedArray,
) -> tuple[Arrays, list[int]]:
    size = next(arg.shape[axis] for arg, axis in zip(args, axes, strict=True) if axis is not None)
    vectors = [
        batching.bdim_at_front(arg, axis, size)
        for arg, axis in zip(args[fixed:], axes[fixed:], strict=True)
    ]

    def mapped(function: Flat) -> Flat:
        return lambda at, vs: jax.vmap(function, (tuple(axes[:fixed]), 0))(tuple(at), vs)

    results = _linear_p.bind(
        *args[:fixed],
        *vectors,
        forward=mapped(forward),
        backward=mapped(backward),
        fixed=fixed,
        shape=shape.update(shape=(size, *shape.shape)),
    )
    return results, [0] * len(results)


_linear_p.def_impl(_apply)
_linear_p.def_abstract_eval(_shapes)
mlir.register_lowering(_linear_p, mlir.lower_fun(_apply, multiple_results=True))
ad.primitive_jvps[_linear_p] = _jvp
ad.primitive_transposes[_linear_p] = _transpose
batching.primitive_batchers[_linear_p] = _batch
