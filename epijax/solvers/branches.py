"""Rates that branch on the state, and the derivatives of a run that this spoils.

Only switches in time are located. When the state crosses a threshold, the time of that crossing
moves with every input, and no derivative holds its effect. A jump in a rate thus spoils first
derivatives, and a corner spoils second ones.
"""

import enum
from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

from epijax.core.switches.jaxprs import body_of, has_own_derivative, interpret
from epijax.core.system import System
from epijax.core.types import Params
from epijax.support.arrays import is_traced
from epijax.support.errors import some, warn
from epijax.support.types import Array, Tree

_JUMP, _CORNER = 0, 1
_COMPARISONS = {**dict.fromkeys(("lt", "le", "gt", "ge"), _JUMP), "min": _CORNER, "max": _CORNER}
_STAIRS = ("floor", "ceil", "round", "rem")
_AT_ZERO = {"sign": _JUMP, "abs": _CORNER}
# These compare inside, but what they return is continuous.
_CONTINUOUS_CALLS = ("_interp", "relu")
_SIGNED = ("sub", "neg", "log", "sin", "cos")
_COPIES = ("convert_element_type", "broadcast_in_dim", "copy")
_LARGEST_GUARD = 1e-9


class _Kind(enum.IntEnum):
    GUARD = 0
    """A number so near zero that a comparison with it only keeps a rate defined."""
    FIXED = 1
    STATE = 2
    SIGNED = 3
    """Reads the state, and may change sign."""


def with_branch_warnings(system: System, t: Array, params: Params, states: jax.Array) -> jax.Array:
    """The same states, which warn when a derivative that cannot be trusted is taken of them."""
    texts = branch_warnings(system, t, params)
    return _warning(texts, states) if any(texts) else states


def branch_warnings(system: System, t: Array, params: Params) -> tuple[str, ...]:
    """What to say of first derivatives, and of second ones. Each is empty if they are right."""

    def rates(x: jax.Array) -> list[jax.Array]:
        found = system.rates(t, x, params)
        return [found[name] for name in system.routes]

    program = jax.make_jaxpr(rates)(np.zeros(system.layout.size))
    results = _followed(program, [(_Kind.STATE, frozenset())])
    flows = [
        [name for name, (_, orders) in zip(system.routes, results, strict=True) if order in orders]
        for order in (_JUMP, _CORNER)
    ]
    faults = (
        "compares the state with a threshold. If the rate jumps there, every derivative of a run "
        "that crosses it is wrong. Write a jump as a steep sigmoid, and a corner with jnp.minimum.",
        "has a corner in the state. Second derivatives of a run that passes it are wrong. Smooth "
        "it, as with jax.nn.softplus, or take differences of the gradient.",
    )
    return tuple(
        f"In model {system.name!r}, the rate of {some([*map(repr, own)])} {fault}" if own else ""
        for own, fault in zip(flows, faults, strict=True)
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _warning(texts: tuple[str, ...], value: Tree) -> Tree:
    """The value. Its first derivative gives the first warning, and so on."""
    return value


@_warning.defjvp
def _warning_jvp(
    texts: tuple[str, ...], primals: tuple[Tree], tangents: tuple[Tree]
) -> tuple[Tree, Tree]:
    warn(*filter(None, texts[:1]))
    return _warning(texts[1:], *primals), tangents[0]


_Value = tuple[_Kind, frozenset[int]]
"""What it reads, and the kinds of branch that it has passed."""


def _followed(program: ClosedJaxpr | Jaxpr, inputs: Sequence[_Value]) -> list[_Value]:
    return interpret(program, inputs, _constant, _apply)


def _constant(value: jax.Array) -> _Value:
    is_number = not is_traced(value) and np.ndim(value) == 0
    is_guard = is_number and abs(float(value)) <= _LARGEST_GUARD
    return _Kind.GUARD if is_guard else _Kind.FIXED, frozenset()


def _apply(equation: JaxprEqn, operands: list[_Value]) -> list[_Value]:
    name, kinds = equation.primitive.name, {kind for kind, _ in operands}
    kind, passed = max(kinds, default=_Kind.FIXED), {a for _, own in operands for a in own}
    if kind < _Kind.STATE:
        return [(kind if name in _COPIES else _Kind.FIXED, frozenset())] * len(equation.outvars)
    body = body_of(equation)
    if _is_continuous_call(equation):
        passed.add(_CORNER)
    elif body is not None and not has_own_derivative(equation):
        return _followed(body, operands)
    elif name in _COMPARISONS and kinds != {_Kind.STATE, _Kind.GUARD}:
        passed.add(_COMPARISONS[name])
    elif name in _AT_ZERO and kind is _Kind.SIGNED:
        passed.add(_AT_ZERO[name])
    elif name in _STAIRS:
        passed.add(_JUMP)
    return [(_Kind.SIGNED if name in _SIGNED else kind, frozenset(passed))] * len(equation.outvars)


def _is_continuous_call(equation: JaxprEqn) -> bool:
    body = body_of(equation) if has_own_derivative(equation) else None
    inside = getattr(body, "jaxpr", body).eqns if body is not None else []
    return any(own.params.get("name") in _CONTINUOUS_CALLS for own in (equation, *inside))
