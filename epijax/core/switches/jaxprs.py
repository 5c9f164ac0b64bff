"""Running a traced function one operation at a time, under other rules than its own."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar, cast

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

Value = TypeVar("Value")

_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "checkpoint": "jaxpr", "remat2": "jaxpr"}
_CUSTOM_CALLS = ("closed_call", "core_call", "custom_jvp_call", "custom_vjp_call")


def interpret(
    program: ClosedJaxpr | Jaxpr,
    inputs: Sequence[Value],
    constant: Callable[[jax.Array], Value],
    apply: Callable[[JaxprEqn, list[Value]], Sequence[Value]],
) -> list[Value]:
    """The outputs, where `apply` gives each operation's and `constant` wraps the numbers."""
    jaxpr, consts = getattr(program, "jaxpr", program), getattr(program, "consts", ())
    known = [*map(constant, consts), *inputs]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], known, strict=True))

    def read(var: Var | Literal) -> Value:
        return constant(var.val) if isinstance(var, Literal) else values[var]

    for equation in jaxpr.eqns:
        results = apply(equation, [read(var) for var in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]


def bind(equation: JaxprEqn, *operands: jax.Array) -> list[jax.Array]:
    """The operation as it was traced."""
    primitive = equation.primitive
    with equation.ctx.manager:
        results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(results) if primitive.multiple_results else [results]


def result_of(equation: JaxprEqn) -> jax.core.ShapedArray:
    """The shape and type of an operation's one result."""
    return cast(jax.core.ShapedArray, equation.outvars[0].aval)


def body_of(equation: JaxprEqn) -> ClosedJaxpr | Jaxpr | None:
    """The function that an operation calls once, if that is all it does."""
    if has_own_derivative(equation):
        return equation.params["call_jaxpr"]
    return equation.params.get(_CALLS.get(equation.primitive.name, ""))


def has_own_derivative(equation: JaxprEqn) -> bool:
    return equation.primitive.name in _CUSTOM_CALLS


def numbers_in(jaxpr: Jaxpr) -> Iterator[bytes]:
    """Literals and the constants of inner `jit`s, which a jaxpr's text leaves out."""
    operands = [*jaxpr.outvars, *(var for equation in jaxpr.eqns for var in equation.invars)]
    yield from (np.asarray(var.val).tobytes() for var in operands if isinstance(var, Literal))
    for inner in jax.tree.leaves([equation.params for equation in jaxpr.eqns]):
        yield from (np.asarray(const).tobytes() for const in getattr(inner, "consts", ()))
        if hasattr(inner, "eqns"):
            yield from numbers_in(inner.jaxpr if hasattr(inner, "jaxpr") else inner)
