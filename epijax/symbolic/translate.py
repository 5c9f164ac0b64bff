"""A JAX function as SymPy expressions: its jaxpr, run on arrays of symbols."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import cast

import jax
import numpy as np
import sympy
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from numpy.typing import ArrayLike

from epijax.symbolic import primitives
from epijax.symbolic.primitives import DIVISIONS, ELEMENTWISE, LOGICAL, REDUCTIONS, either, select
from epijax.symbolic.rationals import exact
from epijax.symbolic.types import Node

AxisPair = tuple[Sequence[int], Sequence[int]]
Outputs = np.ndarray | list[np.ndarray] | list[Node]
_MOST_OPERATIONS = 50_000
_LARGEST_EXPRESSION = 20_000


class NoSymbolicForm(Exception):
    """The function cannot be written as formulas. The message says why, as a clause."""


# Primitives that only move entries about, and which of their operands hold the entries.
_MOVES = {
    **dict.fromkeys(("gather", "dynamic_slice", "rev", "split", "tile", "unstack"), slice(1)),
    **dict.fromkeys(("pad", "dynamic_update_slice"), slice(2)),
    "scatter": slice(0, 3, 2),
}
_CALLS = (
    "jit",
    "pjit",
    "closed_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "remat2",
    "checkpoint",
)


def translate(
    function: Callable[..., object], *arguments: np.ndarray, may_seal: bool = False
) -> list[np.ndarray]:
    """The leaves of `function(*arguments)`, for object arrays of SymPy expressions.

    Operations are those of the real numbers, and constants become rationals by `exact`. With
    `may_seal`, they may hold `SEALED_CASES`, which can be written out but not reasoned about.
    """
    traced = jax.make_jaxpr(function)(*(np.ones(argument.shape) for argument in arguments))
    results = _Interpreter().run(traced, arguments)
    size: Callable[[Node], int] = functools.cache(lambda node: 1 + sum(map(size, node.args)))
    if any(size(entry) > _LARGEST_EXPRESSION for result in results for entry in result.flat):
        raise NoSymbolicForm("its formulas are too long")
    entries = (entry for result in results for entry in result.flat)
    if not may_seal and any(entry.has(primitives.SEALED_CASES) for entry in entries):
        raise NoSymbolicForm("one of its conditions holds too many cases")
    return results


def constants(values: ArrayLike) -> np.ndarray:
    """An array of numbers as an object array of exact ones."""
    values = np.asarray(values)
    if values.size > _MOST_OPERATIONS:
        raise NoSymbolicForm("it holds too large an array")
    return _each(sympy.sympify if values.dtype.kind in "biu" else exact, values)


def _aval(var: Var | Literal) -> ShapedArray:
    return cast(ShapedArray, var.aval)


def _each(function: Callable[..., Node], *arrays: np.ndarray) -> np.ndarray:
    # NumPy would report the floating-point flags that SymPy's own arithmetic leaves set.
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


class _Interpreter:
    def __init__(self) -> None:
        self.operations = 0

    def run(
        self, program: ClosedJaxpr | Jaxpr, arguments: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        jaxpr = getattr(program, "jaxpr", program)
        consts = map(constants, getattr(program, "consts", ()))
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *arguments], strict=True))

        def read(var: Var | Literal) -> np.ndarray:
            return constants(var.val) if isinstance(var, Literal) else values[var]

        for equation in jaxpr.eqns:
            self.operations += sum(_aval(var).size for var in equation.outvars)
            if self.operations > _MOST_OPERATIONS:
                raise NoSymbolicForm("it has too many operations")
            try:
                results = self.apply(equation, [read(var) for var in equation.invars])
            except (TypeError, ValueError, NotImplementedError, RecursionError):
                raise _unsupported(equation) from None
            results = results if equation.primitive.multiple_results else [results]
            for var, result in zip(equation.outvars, results, strict=True):
                values[var] = np.asarray(result, object).reshape(_aval(var).shape)
        return [read(var) for var in jaxpr.outvars]

    def apply(self, equation: JaxprEqn, operands: list[np.ndarray]) -> Outputs:
        name, options = equation.primitive.name, equation.params
        kinds = {_aval(var).dtype.kind for var in equation.invars}
        if name in _CALLS and options.get("name") in DIVISIONS and len(operands) == 2:
            return [_each(DIVISIONS[options["name"]], *operands)]
        if name in _CALLS:
            return self.run(options.get("jaxpr") or options["call_jaxpr"], operands)
        if name == "cond":
            branches = [self.run(branch, operands[1:]) for branch in options["branches"]]
            return [_each(select, operands[0], *cases) for cases in zip(*branches, strict=True)]
        if not equation.outvars:  # A debugging print.
            return []
        if name == "div" and _aval(equation.outvars[0]).dtype.kind != "f":
            return _each(lambda x, y: sympy.Integer(int(int(x) / sympy.Integer(int(y)))), *operands)
        if name in LOGICAL and kinds == {"b"}:
            return _each(LOGICAL[name], *operands)
        if name in ("and", "or", "not") and kinds != {"b"}:  # On the bits of integers.
            raise _unsupported(equation)
        if name == "lt" and kinds == {"i"}:  # As JAX asks of every index, to wrap it round.
            return _each(lambda x, y: primitives.by_cases(x, lambda k: k < y), *operands)
        if name in ELEMENTWISE:
            return _each(ELEMENTWISE[name], *operands)
        if name in REDUCTIONS:
            return _reduce(REDUCTIONS[name], operands[0], options["axes"])
        if name == "dynamic_slice" and any(start.item().free_symbols for start in operands[1:]):
            return _look_up(equation, *operands)
        if name in _MOVES:
            return _move(equation, operands)
        return _array_operation(equation, operands)


def _array_operation(equation: JaxprEqn, operands: list[np.ndarray]) -> Outputs:
    options, shape = equation.params, _aval(equation.outvars[0]).shape
    match equation.primitive.name, operands:
        case "squeeze" | "copy" | "copy_p" | "stop_gradient" | "device_put" | "name", [x]:
            return operands if equation.primitive.multiple_results else x
        case "reshape", [x] if options["dimensions"] is None:
            return x
        case "convert_element_type", [x]:
            return _convert(x, equation)
        case "integer_pow", [x]:
            return _each(lambda entry: entry ** options["y"], x)
        case "broadcast_in_dim", [x]:
            sizes = dict(zip(options["broadcast_dimensions"], x.shape, strict=True))
            return np.broadcast_to(x.reshape([sizes.get(i, 1) for i in range(len(shape))]), shape)
        case "slice", [x]:
            strides = options["strides"] or [1] * x.ndim
            return x[tuple(map(slice, options["start_indices"], options["limit_indices"], strides))]
        case "transpose", [x]:
            return x.transpose(options["permutation"])
        case "concatenate", _:
            return np.concatenate(operands, options["dimension"])
        case "stack", _:
            return np.stack(operands, options["axis"])
        case "iota", _:
            return constants(np.indices(shape)[options["dimension"]])
        case "cumsum", [x] if not options["reverse"]:
            return np.cumsum(x, options["axis"])
        case "dot_general", [x, y]:
            return _dot(x, y, *options["dimension_numbers"])
        case "scatter-add", [x, indices, updates]:
            return x + _scattered(equation, x, indices, updates)
    raise _unsupported(equation)


def _unsupported(equation: JaxprEqn) -> NoSymbolicForm:
    return NoSymbolicForm(f"its JAX operation `{equation.primitive.name}` has no symbolic form")


def _convert(x: np.ndarray, equation: JaxprEqn) -> np.ndarray:
    old, new = _aval(equation.invars[0]).dtype.kind, _aval(equation.outvars[0]).dtype.kind
    if old == "b" and new != "b":
        return _each(lambda condition: either(condition, 0, 1), x)
    if new == "b" and old != "b":
        return _each(lambda entry: sympy.Ne(entry, 0), x)
    if old == "f" and new != "f":
        return _each(primitives.truncated, x)
    return x


def _reduce(combine: Callable[..., Node], x: np.ndarray, axes: Sequence[int]) -> list[Node]:
    count = math.prod(x.shape[axis] for axis in axes)
    kept = [size for axis, size in enumerate(x.shape) if axis not in axes]
    rows = np.moveaxis(x, axes, range(-len(axes), 0)).reshape(math.prod(kept), count)
    return [combine(*row) for row in rows]


def _dot(x: np.ndarray, y: np.ndarray, contracted: AxisPair, batched: AxisPair) -> np.ndarray:
    def as_matrices(array: np.ndarray, summed: Sequence[int], batch: Sequence[int]) -> np.ndarray:
        free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        sizes = [math.prod(array.shape[a] for a in group) for group in (batch, free, summed)]
        return array.transpose([*batch, *free, *summed]).reshape(sizes)

    left, right = map(as_matrices, (x, y), contracted, batched)
    return left @ right.transpose(0, 2, 1)


def _move(equation: JaxprEqn, operands: list[np.ndarray]) -> Outputs:
    """Let JAX move the entries' serial numbers. The indices must be constants."""
    holders = range(len(operands))[_MOVES[equation.primitive.name]]
    entries: list[Node] = []
    numbers = []
    for i, (operand, var) in enumerate(zip(operands, equation.invars, strict=True)):
        if i in holders:
            serial = len(entries) + np.arange(operand.size, dtype=float)
            numbers.append(serial.reshape(operand.shape))
            entries.extend(operand.flat)
        else:
            numbers.append(operand.astype(_aval(var).dtype))
    options = dict(equation.params)
    if options.get("fill_value") is not None:  # What an index beyond the array gives.
        entries.append(constants(options["fill_value"]).item())
        options["fill_value"] = len(entries) - 1
    moved = equation.primitive.bind(*numbers, **options)
    return jax.tree.map(lambda serial: _each(lambda k: entries[int(k)], np.asarray(serial)), moved)


def _look_up(
    equation: JaxprEqn, table: np.ndarray, row: np.ndarray, *columns: np.ndarray
) -> np.ndarray:
    """A row of a table, chosen by a formula, as in a schedule of steps."""
    last = len(table) - equation.params["slice_sizes"][0]
    rows = [np.asarray(_move(equation, [table, constants(k), *columns])) for k in range(last + 1)]
    return _each(lambda *cases: primitives.looked_up(row.item(), cases), *rows)


def _scattered(
    equation: JaxprEqn, x: np.ndarray, indices: np.ndarray, updates: np.ndarray
) -> np.ndarray:
    """What `scatter-add` adds, which is linear in the updates."""
    where = indices.astype(_aval(equation.invars[1]).dtype)
    zeros, added = np.zeros(x.shape, _aval(equation.invars[0]).dtype), np.zeros(x.shape, object)
    for unit, update in zip(np.eye(updates.size, dtype=zeros.dtype), updates.flat, strict=True):
        hits = equation.primitive.bind(zeros, where, unit.reshape(updates.shape), **equation.params)
        added = added + constants(hits) * update
    return added
