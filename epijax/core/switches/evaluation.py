"""One pass through a function of (t, x, arguments), with its modes read off or held."""

import enum
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

from epijax.core.switches.jaxprs import bind, body_of, has_own_derivative, interpret, result_of
from epijax.core.switches.modes import BENDS, JUMPS, MIXED, UNLOCATED, Margins
from epijax.support.types import Array, Scalar

# A short loop, as over a list of campaigns, is written out so that its switches can be seen.
_LONGEST_LOOP = 64
# Each entry of a term in time costs a mode, which a seasonal contact matrix would not repay.
_LARGEST_TERM = 64


class Dependence(enum.IntEnum):
    """What a value changes with while the modes hold."""

    NOTHING = 0
    TIME = 1
    STATE = 2


@dataclass(frozen=True, eq=False)
class Value:
    array: jax.Array
    dependence: Dependence = Dependence.NOTHING
    number: Hashable = None
    """For a number in the trace, what another must share to be the same."""
    terms: tuple["Value", ...] = ()
    """For a value that changes with the state, the functions of time alone that went into it."""

    @property
    def label(self) -> Hashable:
        return self.number or self


class Evaluation:
    """With no `held` modes, each is read off at `t`. Otherwise only the one numbered `crossed` is.

    Only what depends on time alone has modes. A corner in the state is left to error control.
    Without an `x`, whatever depends on the state is skipped, and holds a placeholder.
    """

    def __init__(
        self,
        program: ClosedJaxpr,
        t: Scalar,
        x: "Array | None",
        arguments: Sequence[Array],
        held: jax.Array | None = None,
        crossed: jax.Array | None = None,
    ) -> None:
        self._held, self._crossed, self._dtype = held, crossed, jnp.result_type(float)
        self._modes: list[tuple[jax.Array, np.ndarray, Callable[[jax.Array], Margins]]] = []
        self._known: dict[Hashable, list[Value]] = {}
        self._watched: set[Hashable] = set()
        self.count = 0
        self.unlocated: set[str] = set()
        self._has_state = x is not None
        time = jnp.asarray(t, self._dtype)
        state = time if x is None else jnp.asarray(x)
        inputs = [Value(time, Dependence.TIME), Value(state, Dependence.STATE)]
        with jax.numpy_rank_promotion("allow"):
            self.outputs = self._run(
                program, [*inputs, *(Value(jnp.asarray(a)) for a in arguments)]
            )

    def modes(self) -> jax.Array:
        return jnp.concatenate([mode.ravel() for mode, _, _ in self._modes])

    def margins(self) -> jax.Array:
        return jnp.concatenate([margin.ravel() for _, margin in self._margins])

    def owners(self) -> np.ndarray:
        """The number of each margin's mode."""
        return np.concatenate([numbers.ravel() for numbers, _ in self._margins])

    @cached_property
    def _margins(self) -> list[tuple[np.ndarray, jax.Array]]:
        with jax.numpy_rank_promotion("allow"):
            return [
                (numbers, jnp.broadcast_to(margin, mode.shape))
                for mode, numbers, margins in self._modes
                for margin in margins(mode)
            ]

    def _hold(
        self,
        shape: tuple[int, ...],
        outcome: Callable[[], jax.Array],
        margins: Callable[[jax.Array], Margins],
    ) -> jax.Array:
        numbers = self.count + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        if self._held is None:
            mode = jnp.broadcast_to(outcome(), shape)
        else:
            mode = self._held[self.count : self.count + numbers.size].reshape(shape)
            if self._crossed is not None:
                mode = jnp.where(numbers == self._crossed, outcome(), mode)
        self.count += numbers.size
        self._modes.append((jax.lax.stop_gradient(mode.astype(self._dtype)), numbers, margins))
        return self._modes[-1][0]

    def _run(self, program: ClosedJaxpr | Jaxpr, inputs: Sequence[Value]) -> list[Value]:
        return interpret(program, inputs, _constant, self._apply)

    def _apply(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        """What is written twice, as `t % 365` often is, is computed once and has one mode."""
        labels = tuple(value.label for value in inputs)
        if any(value.dependence == Dependence.STATE for value in inputs):
            return self._mixed(equation, inputs)
        key = equation.primitive, tuple(equation.params.items()), labels
        if key not in self._known:
            self._known[key] = self._compute(equation, inputs)
        return self._known[key]

    def _mixed(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        """An operation on the state, which passes on the terms in time that it reads."""
        terms, body = _terms_in(inputs), body_of(equation)
        if terms and body is not None and not has_own_derivative(equation):
            return self._run(body, inputs)
        if watch := MIXED.get(equation.primitive.name):
            for term in terms:
                if (watch, term) not in self._watched:
                    self._watched.add((watch, term))
                    watch(self._hold, term.array)
        return [
            replace(value, terms=_terms_in([value, *terms]))
            if value.dependence == Dependence.STATE
            else value
            for value in self._compute(equation, inputs)
        ]

    def _compute(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        name, kinds = equation.primitive.name, [value.dependence for value in inputs]
        dependence, operands = max(kinds, default=Dependence.NOTHING), [v.array for v in inputs]
        if Dependence.TIME in kinds:
            if (body := body_of(equation)) is not None:
                called = equation.params.get("name")
                is_kept = has_own_derivative(equation) and dependence == Dependence.STATE
                if called == "searchsorted" and kinds == [Dependence.NOTHING, Dependence.TIME]:
                    name = called
                elif not is_kept and called != "gentle_exp":
                    return self._run(body, inputs)
            elif name == "cond":
                return self._branches(equation, inputs)
            elif name == "scan" and 0 < equation.params["length"] <= _LONGEST_LOOP:
                return self._loop(equation, inputs)
        if dependence == Dependence.STATE and not self._has_state:
            return [Value(operands[0], dependence)] * len(equation.outvars)
        if dependence == Dependence.TIME:
            is_scaling = name == "div" and kinds[1] == Dependence.NOTHING
            rule = None if is_scaling else JUMPS.get(name) or BENDS.get(name)
            if rule and (result := rule(self._hold, equation, *operands)) is not None:
                aval = result_of(equation)
                result = jnp.broadcast_to(result.astype(aval.dtype), aval.shape)
                return [Value(result, Dependence.NOTHING if name in JUMPS else dependence)]
        results = bind(equation, *operands)
        is_discrete = any(not jnp.issubdtype(result.dtype, jnp.inexact) for result in results)
        if dependence == Dependence.TIME and (is_discrete or name in UNLOCATED):
            self.unlocated.add(name)
            dependence = Dependence.STATE
        return [Value(result, dependence) for result in results]

    def _branches(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        """Every branch is run, as under `vmap`."""
        index, *operands = inputs
        results = [self._run(branch, operands) for branch in equation.params["branches"]]
        return [self._derived(jax.lax.select_n, index, *own) for own in zip(*results, strict=True)]

    def _loop(self, equation: JaxprEqn, inputs: list[Value]) -> list[Value]:
        if "ft_in" in equation.params:  # Newer versions of JAX group the operands instead.
            fixed, carried, _ = map(len, equation.params["ft_in"].unpack())
        else:
            fixed, carried = equation.params["num_consts"], equation.params["num_carry"]
        carry, rows, kept = inputs[fixed : fixed + carried], inputs[fixed + carried :], {}
        for i in range(equation.params["length"])[:: -1 if equation.params["reverse"] else 1]:
            row = [self._derived(operator.itemgetter(i), value) for value in rows]
            results = self._run(equation.params["jaxpr"], [*inputs[:fixed], *carry, *row])
            carry, kept[i] = results[:carried], results[carried:]
        columns = zip(*(kept[i] for i in sorted(kept)), strict=True)
        return [*carry, *(self._derived(lambda *own: jnp.stack(own), *own) for own in columns)]

    def _derived(self, function: Callable[..., jax.Array], *inputs: Value) -> Value:
        dependence = max(value.dependence for value in inputs)
        terms = _terms_in(inputs) if dependence == Dependence.STATE else ()
        if dependence == Dependence.STATE and not self._has_state:
            return Value(inputs[0].array, dependence, terms=terms)
        return Value(function(*(value.array for value in inputs)), dependence, terms=terms)


def _terms_in(values: Sequence[Value]) -> tuple[Value, ...]:
    own = [
        value
        for value in values
        if value.dependence == Dependence.TIME
        and value.array.size <= _LARGEST_TERM
        and jnp.issubdtype(value.array.dtype, jnp.floating)
    ]
    return tuple(dict.fromkeys([*own, *(term for value in values for term in value.terms)]))


def _constant(array: Array) -> Value:
    is_number = np.ndim(array) == 0 and not isinstance(array, jax.Array)
    return Value(
        jnp.asarray(array),
        number=(np.asarray(array).tobytes(), jax.typeof(array)) if is_number else None,
    )
