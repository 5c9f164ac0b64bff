"""The numbers that are written into a model's equations, read from its trace."""

import os
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from epijax.core.switches.jaxprs import bind, body_of, interpret

# A constant, or the numbers that went into something which depends on the arguments.
_Value = np.ndarray | jax.Array | frozenset[float]

_JAX = os.path.dirname(jax.__file__) + os.sep
_MOST_ENTRIES = 64


def constants(function: Callable[..., dict[str, object]], *args: object) -> dict[str, list[float]]:
    """For each named output, the sorted numbers that meet the arguments on the way to it.

    Operations and their order do not count. What needs no argument is worked out first, and the
    inside of a function of JAX's is passed over, so it matters little how JAX builds either.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    inputs: list[_Value] = [frozenset() for _ in program.in_avals]
    outputs = iter(interpret(program, inputs, _constant, _apply))
    return {
        name: sorted({c for _ in jax.tree.leaves(shapes[name]) for c in _numbers(next(outputs))})
        for name in sorted(shapes)
    }


def _constant(value: jax.Array) -> _Value:
    return value


def _apply(equation: JaxprEqn, operands: list[_Value]) -> Sequence[_Value]:
    if not equation.effects and not any(isinstance(a, frozenset) for a in operands):
        return bind(equation, *operands)  # type: ignore[arg-type]
    body = body_of(equation)
    if body is not None and not _is_from_jax(body):
        return interpret(body, operands, _constant, _apply)
    if equation.primitive.name == "div" and not isinstance(operands[1], frozenset):
        # So that x / 2 and 0.5 * x are alike.
        with np.errstate(divide="ignore"):
            operands = [operands[0], 1 / np.asarray(operands[1])]
    found = frozenset().union(*map(_numbers, operands), _inside(equation, is_written=True))
    return [found] * len(equation.outvars)


def _inside(equation: JaxprEqn, is_written: bool) -> Iterator[float]:
    """Those of loops and branches. Branches count within JAX too, for `jnp.piecewise`."""
    if (body := body_of(equation)) is not None:
        is_written = not _is_from_jax(body)
    is_written |= equation.primitive.name == "cond"
    for program in jax.tree.leaves(equation.params):
        if not isinstance(program, ClosedJaxpr | Jaxpr):
            continue
        jaxpr = getattr(program, "jaxpr", program)
        if is_written:
            operands = [*jaxpr.outvars, *(var for inner in jaxpr.eqns for var in inner.invars)]
            literals = [var.val for var in operands if isinstance(var, Literal)]
            for value in [*literals, *getattr(program, "consts", ())]:
                yield from _numbers(value)
        for inner in jaxpr.eqns:
            yield from _inside(inner, is_written)


def _is_from_jax(program: ClosedJaxpr | Jaxpr) -> bool:
    return _JAX in str(getattr(program, "jaxpr", program).debug_info.func_src_info)


def _numbers(value: _Value) -> frozenset[float]:
    """Without zeros and ones, which JAX adds freely. A long table counts as one weighted sum."""
    if isinstance(value, frozenset):
        return value
    if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value).ravel()
    entries = (array.real + array.imag if np.iscomplexobj(array) else array).astype(float)
    entries = np.where(np.isfinite(entries), entries, 0.0)
    if entries.size > _MOST_ENTRIES and np.ptp(entries):
        return frozenset([float(entries @ (1.5 + np.sin(np.arange(entries.size) ** 2.0)))])
    return frozenset(np.unique(entries).tolist()) - {0.0, 1.0, -1.0}
