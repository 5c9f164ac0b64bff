"""Bounds on a smooth function over a span of time, by interval arithmetic.

They tell where a switch cannot be, so that no window is missed for being short. Rounding is not
directed: they guide a search, and prove nothing.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, JaxprEqn

from epijax.core.switches.jaxprs import bind, body_of, interpret

_RISING = ("add", "add_any", "concatenate", "select_n", "pad", "dynamic_update_slice")
_TURNING_AT_ZERO = ("integer_pow", "square", "abs", "cosh", "log", "sqrt", "rsqrt", "pow")
_FIRST_TURN = {"cos": 0.0, "sin": jnp.pi / 2}


class Bounds(NamedTuple):
    low: jax.Array
    high: jax.Array

    @classmethod
    def exactly(cls, value: jax.Array) -> "Bounds":
        return cls(value, value)

    @property
    def ends(self) -> list[jax.Array]:
        return [self.low] if self.low is self.high else [self.low, self.high]


def enclose(function: ClosedJaxpr, first: jax.Array, last: jax.Array) -> Bounds:
    """The range of a traced function of time alone, or a wider one."""
    with jax.numpy_rank_promotion("allow"):
        return interpret(function, [Bounds(first, last)], Bounds.exactly, _apply)[0]


def _apply(equation: JaxprEqn, inputs: list[Bounds]) -> list[Bounds]:
    name, samples = equation.primitive.name, [bounds.ends for bounds in inputs]
    varying = sum(len(own) > 1 for own in samples)
    if not varying:
        return [*map(Bounds.exactly, bind(equation, *(bounds.low for bounds in inputs)))]
    if (body := body_of(equation)) is not None:
        return interpret(body, inputs, Bounds.exactly, _apply)
    if name == "dot_general":
        return [_product(equation, *inputs)]
    if name in _RISING or varying > 2:
        lows, highs = (bind(equation, *ends) for ends in zip(*inputs, strict=True))
        return [*map(Bounds, lows, highs)]
    # The rest are monotone in each operand, between the turning points that are added here.
    samples[0] += [jnp.clip(turn, *inputs[0]) for turn in _turning_points(name, inputs[0])]
    corners = [bind(equation, *corner) for corner in itertools.product(*samples)]
    found = [
        Bounds(functools.reduce(jnp.fmin, values), functools.reduce(jnp.fmax, values))
        for values in zip(*corners, strict=True)
    ]
    if name == "div":
        has_pole = (inputs[1].low < 0) & (inputs[1].high > 0)
        low, high = found[0]
        return [Bounds(jnp.where(has_pole, -jnp.inf, low), jnp.where(has_pole, jnp.inf, high))]
    return found


def _turning_points(name: str, bounds: Bounds) -> list[jax.Array]:
    if name in _FIRST_TURN:
        turn = _FIRST_TURN[name] + jnp.pi * jnp.ceil((bounds.low - _FIRST_TURN[name]) / jnp.pi)
        return [turn, turn + jnp.pi]
    return [jnp.zeros_like(bounds.low)] if name in _TURNING_AT_ZERO else []


def _product(equation: JaxprEqn, left: Bounds, right: Bounds) -> Bounds:
    (a, da), (b, db) = (((low + high) / 2, (high - low) / 2) for low, high in (left, right))
    middle = bind(equation, a, b)[0]
    radius = bind(equation, jnp.abs(a) + da, db)[0] + bind(equation, da, jnp.abs(b))[0]
    return Bounds(middle - radius, middle + radius)
