"""A file's mathematics as a graph in which equal formulas are one object.

Operations carry NumPy's names. Nothing here recurses, so long chains of rules are safe.
"""

import math
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from epijax.support.errors import ModelError

MAX_OPERATIONS = 50_000
_MOST_ALIVE = 6 * MAX_OPERATIONS
COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_LOGICAL = ("logical_and", "logical_or", "logical_xor", "logical_not")
_TOO_LONG = (
    f"its formulas, written out, have over {MAX_OPERATIONS:,} operations. Simplify the model."
)


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    operation: str
    """A function of NumPy, or a leaf: `number`, `truth`, `name` or `refused`."""
    operands: tuple["Formula", ...]
    value: float | str | None
    """A leaf's number or name, or why it is refused."""
    names: frozenset[str]

    @property
    def constant(self) -> float | None:
        return None if isinstance(self.value, str) else self.value

    def __add__(self, other: "Formula") -> "Formula":
        return apply("add", self, other)

    def __sub__(self, other: "Formula") -> "Formula":
        return apply("subtract", self, other)

    def __mul__(self, other: "Formula") -> "Formula":
        return apply("multiply", self, other)

    def __truediv__(self, other: "Formula") -> "Formula":
        return apply("divide", self, other)

    def __neg__(self) -> "Formula":
        return apply("negative", self)

    def __and__(self, other: "Formula") -> "Formula":
        return apply("logical_and", self, other)

    def __or__(self, other: "Formula") -> "Formula":
        return apply("logical_or", self, other)

    def __invert__(self) -> "Formula":
        return apply("logical_not", self)


_alive: weakref.WeakValueDictionary[object, Formula] = weakref.WeakValueDictionary()


def _node(operation: str, operands: tuple[Formula, ...], value: float | str | None) -> Formula:
    key = operation, tuple(map(id, operands)), repr(value)
    if (found := _alive.get(key)) is None:
        if len(_alive) > _MOST_ALIVE:
            raise ModelError(_TOO_LONG)
        names = frozenset([str(value)] if operation == "name" else [])
        for operand in operands:
            names = operand.names if names <= operand.names else names | operand.names
        found = _alive[key] = Formula(operation, operands, value, names)
    return found


def number(value: float) -> Formula:
    return _node("number", (), float(value) + 0.0)  # Adding 0 turns -0 into 0.


def truth(value: object) -> Formula:
    return _node("truth", (), bool(value))


def name(text: str) -> Formula:
    return _node("name", (), text)


def refused(cause: str) -> Formula:
    """What cannot be computed. It stops the reading only if the dynamics depend on it."""
    return _node("refused", (), cause)


ZERO, ONE, TRUE, FALSE = number(0), number(1), truth(True), truth(False)
NOW = "<time>"
TIME = name(NOW)


def _is_truth(formula: Formula) -> bool:
    return formula.operation in ("truth", *COMPARISONS, *_LOGICAL)


def as_truth(formula: Formula) -> Formula:
    if formula.operation == "where" and formula.operands[1:] == (ONE, ZERO):
        return formula.operands[0]
    return formula if _is_truth(formula) else apply("not_equal", formula, ZERO)


def as_number(formula: Formula) -> Formula:
    return where(formula, ONE, ZERO) if _is_truth(formula) else formula


def where(condition: Formula, if_true: Formula, if_false: Formula) -> Formula:
    return apply("where", condition, if_true, if_false)


def total(terms: Iterable[Formula]) -> Formula:
    return reduce(Formula.__add__, terms, ZERO)


def apply(operation: str, *given: Formula) -> Formula:
    """The operation on these operands, worked out as far as plain numbers allow."""
    tests = len(given) if operation in _LOGICAL else int(operation == "where")
    operands = (*map(as_truth, given[:tests]), *map(as_number, given[tests:]))
    if (simpler := _simplified(operation, operands)) is not None:
        return simpler
    if all(operand.constant is not None for operand in operands):
        value = _compute(operation, [operand.constant for operand in operands])
        return truth(value) if operation in (*COMPARISONS, *_LOGICAL) else number(value)
    return _node(operation, operands, None)


def _compute(operation: str, values: list[float | None]) -> float:
    with np.errstate(all="ignore"):
        return float(getattr(np, operation)(*values))


def _simplified(operation: str, operands: tuple[Formula, ...]) -> Formula | None:
    a, b = operands[0], operands[-1]
    neutral = {"add": ZERO, "multiply": ONE, "logical_and": TRUE, "logical_or": FALSE}
    absorbing = {"multiply": ZERO, "logical_and": FALSE, "logical_or": TRUE}
    if neutral.get(operation) in operands:
        return b if a is neutral[operation] else a
    if absorbing.get(operation) in operands:
        return absorbing[operation]
    match operation:
        case "where" if a is TRUE or a is FALSE or operands[1] is b:
            return operands[1] if a is TRUE else b
        case "subtract" if ZERO in operands:
            return a if b is ZERO else -b
        case "divide" | "power" if b is ONE:
            return a
        case "negative" | "logical_not" if a.operation == operation:
            return a.operands[0]
        case _ if operation in COMPARISONS and a is b:
            return truth(operation in ("equal", "less_equal", "greater_equal"))
    return None


def walk(*roots: Formula) -> list[Formula]:
    """Every part of the formulas once, each after its operands."""
    done: dict[Formula, None] = {}
    stack = list(reversed(roots))
    while stack:
        if waiting := [operand for operand in stack[-1].operands if operand not in done]:
            stack += reversed(waiting)
        else:
            done[stack.pop()] = None
        if len(done) > MAX_OPERATIONS:
            raise ModelError(_TOO_LONG)
    return list(done)


def rewritten(formula: Formula, parts: Mapping[Formula, Formula]) -> Formula:
    """With these parts replaced, all at once."""
    new: dict[Formula, Formula] = {}
    for node in walk(formula):
        operands = tuple(new[operand] for operand in node.operands)
        if node in parts or operands == node.operands:
            new[node] = parts.get(node, node)
        else:
            new[node] = apply(node.operation, *operands)
    return new[formula]


def substitute(formula: Formula, values: Mapping[str, Formula]) -> Formula:
    parts = {name(key): values[key] for key in formula.names if key in values}
    return rewritten(formula, parts) if parts else formula


def vanishes(formula: Formula, zeros: Iterable[str]) -> bool:
    """Whether it is zero once these names are, whatever the others may be."""
    known: dict[Formula, float | None] = {name(key): 0.0 for key in formula.names & set(zeros)}
    for node in walk(formula):
        values = [known[operand] for operand in node.operands]
        if not values:
            known.setdefault(node, node.constant)
        elif (
            (node.operation in ("multiply", "minimum") and 0 in values)
            or (node.operation in ("divide", "power") and values[0] == 0)
            or (node.operation == "where" and values[1:] == [0, 0])
        ):
            known[node] = 0.0
        elif node.operation == "where" and values[0] is not None:
            known[node] = values[1] if values[0] else values[2]
        else:
            known[node] = None if None in values else _compute(node.operation, values)
    return known[formula] == 0


def line(formula: Formula, variable: str) -> tuple[Formula, Formula] | None:
    """The slope and the intercept, if it is linear in the variable."""
    slopes = {name(variable): ONE}
    for node in walk(formula):
        if variable not in node.names or not node.operands:
            continue
        own = [slopes.get(operand, ZERO) for operand in node.operands]
        if node.operation in ("add", "subtract", "negative"):
            slopes[node] = apply(node.operation, *own)
        elif node.operation in ("multiply", "divide") and variable not in node.operands[1].names:
            slopes[node] = apply(node.operation, own[0], node.operands[1])
        elif node.operation == "multiply" and variable not in node.operands[0].names:
            slopes[node] = node.operands[0] * own[1]
        else:
            return None
    return slopes.get(formula, ZERO), substitute(formula, {variable: ZERO})


def is_finite_number(formula: Formula) -> bool:
    return formula.constant is not None and math.isfinite(formula.constant)
