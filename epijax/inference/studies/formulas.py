"""From the syntax tree of an expression to a rule that computes it."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from epijax.core.calls import value_at
from epijax.core.layout import Layout
from epijax.inference.studies.combined import Time
from epijax.inference.studies.expressions import ARGUMENTS, FUNCTIONS, parse, unreadable
from epijax.inference.studies.quantities import (
    NOW,
    Apply,
    Axes,
    Fixed,
    Lookup,
    Rule,
    Term,
    Values,
    within,
)
from epijax.support.errors import ModelError, StudyError, some, unknown_name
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
class Now:
    """The rule of `t`."""

    def of(self, values: Values) -> Time:
        return Time(np.zeros(()))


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
    return made_of(terms, rule, shape, axes)


def made_of(terms: Sequence[Term], rule: Rule, shape: tuple[int, ...], axes: Axes) -> Term:
    starts = frozenset[str]().union(*(term.starts for term in terms))
    unpinned = frozenset[str]().union(*(term.unpinned for term in terms))
    return Term(rule, shape, axes, any(term.varies for term in terms), starts, unpinned)


def cells_read(rule: Rule) -> set[int]:
    """The strata that a rule reads along the solution; none, if it reads some array whole."""

    def is_solved(part: Rule) -> bool:
        return isinstance(part, Lookup) and part.key.startswith(("state.", "flow."))

    picked = [
        part.function.cells
        for part in within(rule, Apply)
        if isinstance(part.function, _Total) and is_solved(part.arguments[0])
    ]
    is_whole = len(picked) < sum(map(is_solved, within(rule, Lookup)))
    return set() if is_whole else {cell for cells in picked for cell in cells}


def times_named(rules: object) -> list[Rule]:
    """What is compared with `t` or subtracted from it, and the times in `at`."""
    tests = [_OPERATORS[op] for op in (ast.Sub, ast.Lt, ast.LtE, ast.Gt, ast.GtE)]
    pairs = [part.arguments for part in within(rules, Apply) if part.function in tests]
    others = [part for pair in pairs if Now() in pair for part in pair]
    return [*others, *(part.time for part in within(rules, _At))]


def read_later(rules: object) -> tuple[Rule, ...]:
    """What `at` reads at any time but the start."""
    return tuple(part.rule for part in within(rules, _At) if part.time != number(0).rule)


@dataclass(frozen=True)
class Formula:
    """Reads the expressions of one place in a study. `what` names that place in errors."""

    what: str
    layout: Layout
    named: Callable[[str], Term]
    warn: Callable[[str], None]
    measured: Mapping[str, str] = field(default_factory=dict)
    """The key of each compartment or flow that is read along the solution."""
    stratum: str = ""
    """The labels that a name with strata takes, if it has none of its own."""
    acts_later: bool = False
    """Whether the place acts after the start, so that a compartment could be taken to vary."""
    cells: tuple[int, ...] = ()
    """The strata that a compartment takes if it has no labels, where they are not `stratum`."""
    is_summed: bool = False
    """Within `sum`, compartments keep their strata."""
    moment: Literal["start", "later", None] = None
    """Within `at`, whether its time is zero."""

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
            return replace(self, measured=last, moment=None).term(arguments[0], text)
        if name == "at":
            return self._at(arguments[0], self.term(arguments[1], text), text)
        is_total = name in ("sum", "mean")
        inner = replace(self, is_summed=True) if is_total else self
        terms = [inner.term(argument, text) for argument in arguments]
        whole = applied(FUNCTIONS[name][0], terms, self.what)
        if is_total and not whole.shape:
            self._doubt_total_of_one(name, whole)
        return replace(whole, shape=(), axes=()) if is_total else whole

    def _doubt_total_of_one(self, name: str, term: Term) -> None:
        functions = [part.function for part in within(term.rule, Apply)]
        if name == "mean" and any(isinstance(f, _Total) and len(f.cells) > 1 for f in functions):
            self.warn(
                f"{self.what}: a label adds up its strata, so `mean` is given one number and "
                "returns it. Divide by the number of strata instead."
            )
        elif term.varies:
            self.warn(
                f"{self.what}: `{name}` runs over strata and entries, not over time, so here it "
                f"changes nothing. Write the {name} over time as a number."
            )

    def _at(self, node: ast.expr, time: Term, text: str) -> Term:
        if time.varies or time.shape:
            raise StudyError(f"{self.what}: `at` needs one time, as in at(beta, 30).")
        if time.rule == number(0).rule:
            starts = {k: f"start.{k}" for k in self.measured if k in self.layout.compartments}
            term = replace(self, measured={**self.measured, **starts}, moment="start").term(
                node, text
            )
        else:
            term = replace(self, moment="later").term(node, text)
        return replace(term, rule=_At(term.rule, time.rule), varies=False, unpinned=frozenset())

    def _read_when_meant(self, name: str) -> Term:
        """A name, unless it would be read at another time than the text seems to say."""
        key = self.measured.get(name, "")
        term = Term(Lookup(key), self.layout.shape) if key else self.named(name)
        if (self.moment == "later" and (key or term.starts)) or (
            self.moment and key.startswith("flow.")
        ):
            raise StudyError(
                f"{self.what}: `at` cannot follow {name} in time, since that needs the solution. "
                "For a starting value, write at(S, 0). In `derived`, final(S) is the last one."
            )
        if self.moment or not term.unpinned:
            return term
        read = some(sorted(term.unpinned))
        if self.measured:
            self.warn(
                f"{self.what}: {name} is computed once, from the starting values of {read}. To "
                "follow them in time, write its expression in its place. If the start is meant, "
                f"write at({name}, 0)."
            )
        elif self.acts_later:
            self.warn(
                f"{self.what} takes the starting value of {read}, and does not follow it in time. "
                "What depends on the state belongs in the model, or in what a stream measures. If "
                f"the start is meant, write at({name}, 0)."
            )
        return term

    def _name(self, name: str, labels: str | None) -> Term:
        is_state, term = name in self.measured, self._read_when_meant(name)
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
            return replace(term, rule=rule, shape=term.shape[1:], axes=term.axes[1:])
        cells = self._cells(name, labels, term.shape, has_strata)
        if len(cells) > 1 and not is_state:
            raise StudyError(f"{self.what}: {name}[{labels}] is several numbers. Add a label.")
        return replace(term, rule=Apply(_Total(cells), (term.rule,)), shape=(), axes=())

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
            if self.stratum and not self.is_summed:
                # The stream's own label holds along each axis that `labels` leave open.
                own = self.layout.with_labels(self.stratum, self.stratum)
                named = tuple(i for i in range(mask.ndim) if np.diff(mask, axis=i).any())
                mask = mask & own.any(axis=named, keepdims=True)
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
