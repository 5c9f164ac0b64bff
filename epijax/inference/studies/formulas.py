"""From the syntax tree of an expression to a rule that computes it."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.calls import value_at
from epijax.core.layout import Layout
from epijax.inference.studies.expressions import ARGUMENTS, FUNCTIONS, parse, unreadable
from epijax.inference.studies.quantities import NOW, Apply, Fixed, Lookup, Rule, Term, Values
from epijax.support.errors import ModelError, StudyError, unknown_name
from epijax.support.types import Array

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: jnp.add,
    ast.Sub: jnp.subtract,
    ast.Mult: jnp.multiply,
    ast.Div: jnp.divide,
    ast.Pow: jnp.power,
    ast.USub: jnp.negative,
    ast.UAdd: jnp.positive,
    ast.Lt: jnp.less,
    ast.LtE: jnp.less_equal,
    ast.Gt: jnp.greater,
    ast.GtE: jnp.greater_equal,
}


@dataclass(frozen=True)
class _Total:
    cells: tuple[int, ...]

    def __call__(self, array: Array) -> jax.Array:
        return jnp.sum(jnp.ravel(array)[np.array(self.cells)])


@dataclass(frozen=True)
class _Entry:
    index: int

    def __call__(self, array: Array) -> Array:
        return array[self.index]


@dataclass(frozen=True)
class _At:
    rule: Rule
    time: Rule

    def of(self, values: Values) -> jax.Array:
        time = value_at(self.time.of(values), 0.0)
        return value_at(self.rule.of({**values, NOW: time}), time)


def stack(*parts: Array) -> jax.Array:
    return jnp.stack(jnp.broadcast_arrays(*parts))


def number(value: float) -> Term:
    return Term(Fixed((float(value),), ()))


def applied(function: Callable[..., Any], terms: Sequence[Term], what: str) -> Term:
    """An elementwise function of terms."""
    try:
        shape = np.broadcast_shapes(*(term.shape for term in terms))
    except ValueError:
        shapes = " and ".join(str(term.shape) for term in terms)
        raise StudyError(f"{what} combines shapes {shapes}. Pick entries, as in x[0].") from None
    axes = next((term.axes for term in terms if term.shape == shape and term.axes), ())
    rule = Apply(function, tuple(term.rule for term in terms))
    return Term(rule, shape, axes, any(term.varies for term in terms))


@dataclass(frozen=True)
class Formula:
    """Reads the expressions of one place in a study. `what` names that place in errors."""

    what: str
    layout: Layout
    named: Callable[[str], Term]
    measured: Mapping[str, str] = field(default_factory=dict)
    """The key of each compartment or flow that is read along the solution."""
    stratum: str = ""
    """The labels that a name with strata takes, if it has none of its own."""
    cells: tuple[int, ...] = ()
    """The strata that a compartment takes if it has no labels, where they are not `stratum`."""
    is_summed: bool = False
    """Within `sum`, compartments keep their strata."""

    def read(self, text: str) -> Term:
        return self.term(parse(text, self.what), text)

    def term(self, node: ast.expr, text: str) -> Term:
        def each(*operands: ast.expr) -> list[Term]:
            return [self.term(operand, text) for operand in operands]

        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return number(value)
            case ast.Constant(value=str() as name):
                return self._name(name, None)
            case ast.Subscript(
                value=ast.Constant(value=str() as name), slice=ast.Constant(value=str() as labels)
            ):
                return self._name(name, labels)
            case ast.List(elts=items) if items:
                whole = applied(stack, each(*items), self.what)
                return replace(whole, shape=(len(items), *whole.shape), axes=())
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return applied(_OPERATORS[type(op)], each(operand), self.what)
            case (
                ast.BinOp(op=op, left=left, right=right)
                | ast.Compare(ops=[op], left=left, comparators=[right])
            ) if type(op) in _OPERATORS:
                return applied(_OPERATORS[type(op)], each(left, right), self.what)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, text)
        raise unreadable(text, self.what)

    def _call(self, name: str, arguments: list[ast.expr], text: str) -> Term:
        if name not in ARGUMENTS:
            hint = " A prior stands alone: name it in `estimate`." if name[0].isupper() else ""
            raise StudyError(f"{self.what}: {unknown_name('function', name, ARGUMENTS)}{hint}")
        if len(arguments) != ARGUMENTS[name]:
            raise StudyError(f"{self.what}: {name} takes {ARGUMENTS[name]}, not {len(arguments)}.")
        if name == "final":
            last = {compartment: f"final.{compartment}" for compartment in self.layout.compartments}
            return replace(self, measured=last).term(arguments[0], text)
        is_total = name in ("sum", "mean")
        inner = replace(self, is_summed=True) if is_total else self
        terms = [inner.term(argument, text) for argument in arguments]
        if name == "at":
            if terms[1].varies or terms[1].shape:
                raise StudyError(f"{self.what}: `at` needs one time, as in at(beta, 30).")
            return replace(terms[0], rule=_At(terms[0].rule, terms[1].rule), varies=False)
        whole = applied(FUNCTIONS[name][0], terms, self.what)
        return replace(whole, shape=(), axes=()) if is_total else whole

    def _name(self, name: str, labels: str | None) -> Term:
        is_state = name in self.measured
        term = (
            Term(Lookup(self.measured[name]), self.layout.shape) if is_state else self.named(name)
        )
        has_strata = len(term.shape) == len(self.layout.shape) > 0 and all(
            length in (1, full) for length, full in zip(term.shape, self.layout.shape, strict=True)
        )
        if labels is None:
            if self.is_summed or not has_strata or not (is_state or self.stratum):
                return term
            if is_state and self.cells:
                return Term(Apply(_Total(self.cells), (term.rule,)))
            labels = self.stratum
        known = {label for axis in self.layout.strata.values() for label in axis}
        if labels.strip().isdecimal() and not is_state and not (has_strata and labels in known):
            if not term.shape or int(labels) >= term.shape[0]:
                raise StudyError(f"{self.what}: {name} has shape {term.shape}, so no [{labels}].")
            rule = Apply(_Entry(int(labels)), (term.rule,))
            return Term(rule, term.shape[1:], term.axes[1:], term.varies)
        cells = self._cells(name, labels, term.shape, has_strata)
        if len(cells) > 1 and not is_state:
            raise StudyError(f"{self.what}: {name}[{labels}] is several numbers. Add a label.")
        return Term(Apply(_Total(cells), (term.rule,)), varies=term.varies)

    def _cells(
        self, name: str, labels: str, shape: tuple[int, ...], has_strata: bool
    ) -> tuple[int, ...]:
        if not has_strata:
            raise StudyError(
                f"{self.what}: {name} has shape {shape}, not that of the strata, so it takes no "
                "label. Entries are counted from 0, as in x[0]."
            )
        try:
            mask = self.layout.with_labels(labels, f"{name}[{labels}]")
        except ModelError as error:
            raise StudyError(f"{self.what}: {error}") from None
        shared = tuple(i for i, length in enumerate(shape) if length == 1)
        return tuple(np.flatnonzero(mask.any(axis=shared)).tolist())


@dataclass(frozen=True)
class Placed:
    """Gives a value its place's shape, and makes it NaN, so rejected, outside its place's range."""

    shape: tuple[int, ...]
    low: float = -math.inf
    high: float = math.inf

    def __call__(self, value: Array) -> jax.Array:
        value = jnp.broadcast_to(value, self.shape)
        if (self.low, self.high) == (-math.inf, math.inf):
            return value
        return value * jnp.where((self.low <= value) & (value <= self.high), 1.0, jnp.nan)
