"""Each operation that is not smooth, as a smooth one under a held mode.

A mode is an operation's discrete outcome: the truth of a comparison, the whole part in a remainder,
the larger of two numbers. Its margins are smooth, and stay at or above zero while it holds.

A steep smooth operation has a mode too, its order of magnitude. That changes no value, but makes a
solver stop on the flank of a spike that it would otherwise step over.
"""

import functools
from collections.abc import Callable
from typing import Protocol

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from epijax.core.switches.jaxprs import bind, result_of

Margins = tuple[jax.Array, ...]

# A steep operation changes by e^8 between stops, from e^-28 to e^28.
_LEVEL_HEIGHT, _LEVELS = 8.0, 4
_HIGHEST_GENTLE_POWER = 4
_MOST_COMPARED = 64
_FLANK = 2.0


class Hold(Protocol):
    def __call__(
        self,
        shape: tuple[int, ...],
        outcome: Callable[[], jax.Array],
        margins: Callable[[jax.Array], Margins],
    ) -> jax.Array:
        """The mode in force, as floats. `outcome` is computed only where none is held."""


Rule = Callable[..., jax.Array | None]
"""From `hold`, the operation and its operands to its value, or None if it has no modes."""


@jax.jit
def gentle_exp(x: jax.Array) -> jax.Array:
    """An exponential that is known to make no spike, and so costs no search."""
    return jnp.exp(x)


def _exceeds(hold: Hold, a: jax.Array, b: jax.Array | float) -> jax.Array:
    def margins(mode: jax.Array) -> Margins:
        return (jnp.where(mode > 0, a - b, b - a),)

    return hold(jnp.broadcast_shapes(jnp.shape(a), jnp.shape(b)), lambda: a > b, margins) > 0


def _comparison(hold: Hold, equation: JaxprEqn, a: jax.Array, b: jax.Array) -> jax.Array:
    name = equation.primitive.name
    if equation.invars[0] is equation.invars[1]:
        # A test for NaN, which fails the solve however it comes out.
        return jnp.full(result_of(equation).shape, name in ("eq", "le", "ge"))

    def margins(mode: jax.Array) -> Margins:
        if name in ("eq", "ne"):
            is_equal = (mode > 0) == (name == "eq")
            return jnp.where(is_equal, a - b, jnp.inf), jnp.where(is_equal, b - a, jnp.inf)
        return (jnp.where((mode > 0) == (name in ("gt", "ge")), a - b, b - a),)

    return hold(result_of(equation).shape, lambda: bind(equation, a, b)[0], margins)


def _rounding(below: float, above: float) -> Rule:
    def rule(hold: Hold, equation: JaxprEqn, x: jax.Array) -> jax.Array:
        return hold(x.shape, lambda: bind(equation, x)[0], lambda k: (x - k + below, k + above - x))

    return rule


def _whole_part(hold: Hold, x: jax.Array) -> jax.Array:
    return hold(x.shape, lambda: jnp.trunc(x), lambda k: (x - k + (k <= 0), k + (k >= 0) - x))


def _conversion(hold: Hold, equation: JaxprEqn, x: jax.Array) -> jax.Array | None:
    dtype = equation.params["new_dtype"]
    if jnp.issubdtype(dtype, jnp.inexact):
        return None
    return _sign(hold, equation, x) if dtype == jnp.bool_ else _whole_part(hold, x)


def _remainder(hold: Hold, equation: JaxprEqn, a: jax.Array, b: jax.Array) -> jax.Array:
    return a - _whole_part(hold, a / b) * b


def _sign(hold: Hold, equation: JaxprEqn, x: jax.Array) -> jax.Array:
    def margins(sign: jax.Array) -> Margins:
        return jnp.where(sign >= 0, x, jnp.inf), jnp.where(sign <= 0, -x, jnp.inf)

    return hold(x.shape, lambda: jnp.sign(x), margins)


def _absolute(hold: Hold, equation: JaxprEqn, x: jax.Array) -> jax.Array:
    return jnp.where(_exceeds(hold, -x, 0.0), -x, x)


def _maximum(hold: Hold, equation: JaxprEqn, a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.where(_exceeds(hold, a, b), a, b)


def _minimum(hold: Hold, equation: JaxprEqn, a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.where(_exceeds(hold, a, b), b, a)


def _clamp(
    hold: Hold, equation: JaxprEqn, low: jax.Array, x: jax.Array, high: jax.Array
) -> jax.Array:
    return _minimum(hold, equation, _maximum(hold, equation, x, low), high)


def _extreme(of_two: Callable[..., jax.Array]) -> Rule:
    def rule(hold: Hold, equation: JaxprEqn, x: jax.Array) -> jax.Array | None:
        axes = equation.params["axes"]
        rows = jnp.moveaxis(x, axes, range(len(axes))).reshape(-1, *result_of(equation).shape)
        if len(rows) > _MOST_COMPARED:
            return None
        return functools.reduce(functools.partial(of_two, hold, equation), rows)

    return rule


def _look_up(hold: Hold, equation: JaxprEqn, table: jax.Array, x: jax.Array) -> jax.Array:
    def margins(place: jax.Array) -> Margins:
        edges = jnp.pad(table.astype(x.dtype), 1, constant_values=(-jnp.inf, jnp.inf))
        return x - edges[place.astype(int)], edges[place.astype(int) + 1] - x

    return hold(result_of(equation).shape, lambda: bind(equation, table, x)[0], margins)


def _level(hold: Hold, shape: tuple[int, ...], logarithm: Callable[[], jax.Array]) -> None:
    def height() -> jax.Array:
        return logarithm() / _LEVEL_HEIGHT + 0.5

    def margins(level: jax.Array) -> Margins:
        above = height() - level
        below = jnp.where(level < _LEVELS, 1 - above, jnp.inf)
        return jnp.where(level > -_LEVELS, above, jnp.inf), below

    hold(shape, lambda: jnp.clip(jnp.floor(height()), -_LEVELS, _LEVELS), margins)


def _steep(logarithm: Callable[..., jax.Array]) -> Rule:
    def rule(hold: Hold, equation: JaxprEqn, *operands: jax.Array) -> jax.Array:
        fixed = jax.lax.stop_gradient(operands)
        _level(hold, result_of(equation).shape, lambda: logarithm(*fixed))
        return bind(equation, *operands)[0]

    return rule


def _log_size(x: jax.Array) -> jax.Array:
    return jnp.log(jnp.abs(x))


def _integer_power(hold: Hold, equation: JaxprEqn, x: jax.Array) -> jax.Array | None:
    if 0 <= (power := equation.params["y"]) <= _HIGHEST_GENTLE_POWER:
        return None
    return _steep(lambda base: power * _log_size(base))(hold, equation, x)


def _sigmoid(hold: Hold, equation: JaxprEqn, x: jax.Array) -> jax.Array:
    # The middle alone would miss a spike whose argument only comes near it, as in tanh(x^2).
    _exceeds(hold, jax.lax.stop_gradient(x)[..., None], jnp.array([-_FLANK, 0.0, _FLANK], x.dtype))
    return bind(equation, x)[0]


def _side(hold: Hold, x: jax.Array) -> None:
    _exceeds(hold, jax.lax.stop_gradient(x), 0.0)


def _size(hold: Hold, x: jax.Array) -> None:
    _level(hold, x.shape, lambda: jax.lax.stop_gradient(x))


JUMPS: dict[str, Rule] = {
    **dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne"), _comparison),
    "floor": _rounding(0.0, 1.0),
    "ceil": _rounding(1.0, 0.0),
    "round": _rounding(0.5, 0.5),
    "convert_element_type": _conversion,
    "sign": _sign,
    "searchsorted": _look_up,
    "is_finite": lambda hold, equation, x: jnp.ones(x.shape, bool),
}
"""Operations whose value is constant while their modes hold."""

BENDS: dict[str, Rule] = {
    "rem": _remainder,
    "abs": _absolute,
    "max": _maximum,
    "min": _minimum,
    "clamp": _clamp,
    "reduce_max": _extreme(_maximum),
    "reduce_min": _extreme(_minimum),
    **dict.fromkeys(("exp", "exp2", "expm1", "cosh"), _steep(lambda x: x)),
    "pow": _steep(lambda base, power: power * _log_size(base)),
    "integer_pow": _integer_power,
    "div": _steep(lambda _, denominator: _log_size(denominator)),
    **dict.fromkeys(("logistic", "tanh", "erf", "erfc", "atan"), _sigmoid),
}
"""Operations whose value goes on changing with time."""

MIXED: dict[str, Callable[[Hold, jax.Array], None]] = {
    **dict.fromkeys(("lt", "le", "gt", "ge", "sign", "abs", "max", "min", "clamp"), _side),
    **dict.fromkeys(("reduce_max", "reduce_min", "custom_jvp_call"), _side),
    "exp": _size,
}
"""For an operation on both the state and the time, the mode of each term in time that it reads.

Its own switch is out of reach, but that of max(0, S g(t)) is where g changes sign.
"""

UNLOCATED = frozenset(
    {"reduce_max", "reduce_min", "cummax", "cummin", "sort", "top_k", "atan2"}
    | {"scan", "while", "pure_callback", "io_callback"}
)
"""Operations that may hide a switch, where no rule applies. So may any with a discrete result."""
