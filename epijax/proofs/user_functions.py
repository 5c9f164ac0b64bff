"""The user's own region and Lyapunov candidate: JAX functions, checked and turned into formulas."""

import inspect
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
import sympy

from epijax.core.calls import value_at
from epijax.core.namespace import Namespace
from epijax.core.system import System
from epijax.core.tracing import users_code
from epijax.core.types import Params, State, Time
from epijax.proofs.premises import star
from epijax.support.errors import ModelError
from epijax.support.types import Array
from epijax.symbolic.equations import Equations
from epijax.symbolic.translate import NoSymbolicForm, translate
from epijax.symbolic.types import Expr, Relation

_NOISE = 1e-11


def _bound(function: Callable[..., object], system: System) -> Callable[..., object]:
    """`function(y, p[, e])`, as a function of flat states and the parameters in order."""

    def call(states: list[jax.Array], values: Iterable[jax.Array]) -> object:
        y, *others = (Namespace("compartment", system.layout.unpack(x)) for x in states)
        p = Namespace("parameter", dict(zip(system.param_names, values, strict=True)))
        with jax.numpy_rank_promotion("allow"):
            return function(y, p, *others)

    return call


def region_relations(region: object, system: System, equations: Equations) -> list[Relation]:
    """The conditions that `region(y, p)` returns, with symbols for the parameters."""
    example = "lambda y, p: [y.S + y.I + y.R <= p.A / p.d]"
    if not callable(region):
        raise ModelError(f"`region` must be a function that returns inequalities, as in {example}.")
    call, states = _bound(region, system), np.array(equations.states, object)
    with users_code("The region", "y, p"):
        try:
            parts = translate(lambda x, *values: call([x], values), states, *equations.arguments)
        except NoSymbolicForm as reason:
            raise ModelError(f"it must be linear inequalities, but {reason}.") from None
    conditions = [entry for part in parts for entry in part.flat]
    if not conditions or any(isinstance(condition, sympy.Expr) for condition in conditions):
        raise ModelError(f"The region must return inequalities, as in {example}.")
    return [part for condition in conditions for part in sympy.And.make_args(condition)]


class Candidate:
    """A function `V(y, p)`, or `V(y, p, e)` of an equilibrium `e` too, and its rate by autodiff."""

    def __init__(self, function: object, system: System, params: Params) -> None:
        if not callable(function):
            raise ModelError("`lyapunov` must be a function, such as lambda y, p: y.E + 2 * y.I.")
        required = [
            p for p in inspect.signature(function).parameters.values() if p.default is p.empty
        ]
        self.system, self.params, self.needs_equilibrium = system, params, len(required) == 3
        call = _bound(function, system)

        def value(x: jax.Array, rest: jax.Array, *values: jax.Array) -> jax.Array:
            return jnp.asarray(call([x, rest][: 1 + self.needs_equilibrium], values), float)

        self._value: Callable[..., jax.Array] = value
        self._gradient, x = jax.grad(value), np.ones(system.layout.size)
        with users_code("The Lyapunov function", "y, p"):
            shape = jax.eval_shape(value, x, x, *self._values(0.0)).shape
        if shape != ():
            raise ModelError(f"The Lyapunov function gives shape {shape}. Sum it to one number.")

    def _values(self, t: Time) -> list[Array]:
        return [value_at(value, t) for value in self.params.values()]

    def formula(self, equations: Equations) -> Expr:
        """V in the states, their `star` symbols, the parameters and t; or `NoSymbolicForm`."""
        points = (np.array(s, object) for s in (equations.states, [*map(star, equations.states)]))
        (value,) = translate(self._value, *points, *equations.arguments)
        return sympy.sympify(value.item())

    def worst(self, ts: np.ndarray, xs: np.ndarray, rest: np.ndarray) -> tuple[int, float] | None:
        """The point at which V' is most clearly positive, beyond rounding, and V' there."""

        def rate(t: Time, x: State) -> tuple[jax.Array, jax.Array]:
            field = self.system.vector_field(t, x, self.params)
            slopes, rise = jax.jvp(lambda at: self._gradient(at, rest, *self._values(t)), [x], [x])
            flows = sum(jnp.abs(r).sum() for r in self.system.rates(t, x, self.params).values())
            drift = jax.jacfwd(lambda s: self._value(x, rest, *self._values(s)))(t)
            size = flows * jnp.max(jnp.abs(slopes) + jnp.abs(rise)) + jnp.abs(drift)
            # A logarithm of a negative number has a finite slope, but V has no rate there.
            is_defined = jnp.isfinite(self._value(x, rest, *self._values(t)))
            return jnp.where(is_defined, slopes @ field + drift, jnp.nan), size

        rates, sizes = map(np.asarray, jax.jit(jax.vmap(rate))(ts, xs))
        with np.errstate(all="ignore"):
            clarity = np.where(np.isfinite(rates / sizes), rates / sizes, 0.0)
        best = int(np.argmax(clarity))
        return (best, float(rates[best])) if clarity[best] > _NOISE else None
