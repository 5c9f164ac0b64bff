"""libsbml's syntax trees as formulas. Whatever is not listed here is refused by name."""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise

import libsbml

from epijax.sbml import formulas as fm
from epijax.sbml.formulas import ONE, ZERO, Formula, apply, number, refused
from epijax.support.errors import ModelError

_DEEPEST_CALLS = 50
_LARGEST_FACTORIAL = 170
_Builder = Callable[..., Formula]


def _chain(comparison: str) -> _Builder:
    return lambda *xs: reduce(Formula.__and__, (apply(comparison, *p) for p in pairwise(xs)))


def _fold(operation: str, *empty: Formula) -> _Builder:
    return lambda *xs: reduce(partial(apply, operation), xs, *empty)


def _piecewise(*parts: Formula) -> Formula:
    result = parts[-1] if len(parts) % 2 else number(math.nan)
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        result = fm.where(condition, value, result)
    return result


def _root(degree: Formula, x: Formula) -> Formula:
    return apply("sqrt", x) if degree.constant == 2 else apply("power", x, ONE / degree)


def _factorial(x: Formula) -> Formula:
    if x.constant not in range(_LARGEST_FACTORIAL + 1):
        return refused("it takes a factorial that is not of a plain whole number. Write it out.")
    return number(math.factorial(int(x.constant or 0)))


_PLAIN = ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{key}h": f"{value}h" for key, value in _RECIPROCALS.items()}
_OF_ONE: dict[str, _Builder] = {
    **{key: partial(apply, key) for key in _PLAIN},
    **{f"arc{key}": partial(apply, f"arc{key}") for key in _RECIPROCALS.values()},
    **{key: partial(lambda f, x: ONE / apply(f, x), f) for key, f in _RECIPROCALS.items()},
    **{
        f"arc{k}": partial(lambda f, x: apply(f, ONE / x), f"arc{f}")
        for k, f in _RECIPROCALS.items()
    },
    "ceiling": partial(apply, "ceil"),
    "ln": partial(apply, "log"),
    "factorial": _factorial,
}
_RELATIONS = {"LT": "less", "LEQ": "less_equal", "GT": "greater", "GEQ": "greater_equal"}
# The fewest operands, the most, and the formula.
_BY_NAME: dict[str, tuple[int, float, _Builder]] = {
    **{f"FUNCTION_{key.upper()}": (1, 1, builder) for key, builder in _OF_ONE.items()},
    **{f"RELATIONAL_{key}": (2, math.inf, _chain(test)) for key, test in _RELATIONS.items()},
    "RELATIONAL_EQ": (2, math.inf, _chain("equal")),
    "RELATIONAL_NEQ": (2, 2, _chain("not_equal")),
    "PLUS": (0, math.inf, _fold("add", ZERO)),
    "TIMES": (0, math.inf, _fold("multiply", ONE)),
    "MINUS": (1, 2, lambda a, b=None: -a if b is None else a - b),
    "DIVIDE": (2, 2, Formula.__truediv__),
    "POWER": (2, 2, partial(apply, "power")),
    "FUNCTION_POWER": (2, 2, partial(apply, "power")),
    "FUNCTION_ROOT": (2, 2, _root),
    "FUNCTION_LOG": (2, 2, lambda base, x: apply("log", x) / apply("log", base)),
    "FUNCTION_MAX": (1, math.inf, _fold("maximum")),
    "FUNCTION_MIN": (1, math.inf, _fold("minimum")),
    "FUNCTION_REM": (2, 2, partial(apply, "fmod")),
    "FUNCTION_QUOTIENT": (2, 2, lambda a, b: apply("trunc", a / b)),
    "FUNCTION_PIECEWISE": (1, math.inf, _piecewise),
    "LOGICAL_AND": (0, math.inf, _fold("logical_and", fm.TRUE)),
    "LOGICAL_OR": (0, math.inf, _fold("logical_or", fm.FALSE)),
    "LOGICAL_XOR": (0, math.inf, _fold("logical_xor", fm.FALSE)),
    "LOGICAL_NOT": (1, 1, Formula.__invert__),
    "LOGICAL_IMPLIES": (2, 2, lambda a, b: ~a | b),
    "CONSTANT_TRUE": (0, 0, lambda: fm.TRUE),
    "CONSTANT_FALSE": (0, 0, lambda: fm.FALSE),
    "CONSTANT_E": (0, 0, lambda: number(math.e)),
    "CONSTANT_PI": (0, 0, lambda: number(math.pi)),
    "NAME_AVOGADRO": (0, 0, lambda: number(6.02214179e23)),  # The value that SBML fixes.
    "NAME_TIME": (0, 0, lambda: fm.TIME),
}
_UNDERSTOOD = {getattr(libsbml, f"AST_{key}"): entry for key, entry in _BY_NAME.items()}
_RATE_OF = "uses rateOf, which epijax does not read. Write out that rate of change."
_REMEDIES = {
    libsbml.AST_FUNCTION_DELAY: (
        "uses delay, and epijax solves no delay equations. Replace it by a chain of stages."
    ),
    libsbml.AST_FUNCTION_RATE_OF: _RATE_OF,
}
# COPASI writes these as functions with a stand-in body, and their meaning in an annotation.
_ANNOTATED = {
    "wiki/Derivative": _RATE_OF,
    "sbml.org/annotations/distribution": "draws a random number. Replace it by a parameter.",
}


class Translator:
    """Turns a model's mathematics into formulas, with its function definitions written out."""

    def __init__(self, model: libsbml.Model) -> None:
        self._definitions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, Formula] = {}
        self._open: list[str] = []

    def __call__(self, tree: libsbml.ASTNode | None, place: str) -> Formula:
        if tree is None:
            return refused(f"{place} has no formula. Give it one.")
        order, stack = [], [tree]
        while stack:
            order.append(node := stack.pop())
            stack += [node.getChild(i) for i in range(node.getNumChildren())]
        done: list[Formula] = []
        for node in reversed(order):
            first = len(done) - node.getNumChildren()
            done[first:] = [self._formula(node, done[first:], place)]
        return fm.as_number(done[0])

    def _formula(self, node: libsbml.ASTNode, operands: list[Formula], place: str) -> Formula:
        kind = node.getType()
        if node.isNumber():
            if math.isnan(node.getValue()):
                return refused(f"{place} holds notanumber. Give it a value.")
            if kind == libsbml.AST_REAL_E:  # libsbml's own product is off in the last digit.
                return number(float(f"{node.getMantissa():.17f}e{node.getExponent()}"))
            return number(node.getValue())
        if kind == libsbml.AST_NAME:
            return fm.name(node.getName())
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), operands, place)
        label = node.getName() or node.getOperatorName() or node.getDefinitionURLString()
        if kind not in _UNDERSTOOD:
            cause = _REMEDIES.get(kind, f"uses {label}, which epijax does not read. Write it out.")
            return refused(f"{place} {cause}")
        fewest, most, builder = _UNDERSTOOD[kind]
        if not fewest <= len(operands) <= most:
            return refused(f"{place} gives {label} {len(operands)} arguments. Correct it.")
        return builder(*operands)

    def _call(self, called: str, operands: list[Formula], place: str) -> Formula:
        if (definition := self._definitions.get(called)) is None:
            return refused(f"{place} calls {called!r}, which the file does not define. Define it.")
        arguments = [definition.getArgument(i) for i in range(definition.getNumArguments())]
        if len(arguments) != len(operands):
            return refused(f"{place} gives {called!r} {len(operands)} arguments. Correct it.")
        if called not in self._bodies:
            self._bodies[called] = self._body(definition)
        names = [argument.getName() for argument in arguments]
        if strays := self._bodies[called].names - {*names, fm.NOW}:
            return refused(f"function {called!r} reads {min(strays)!r}. Make that an argument.")
        return fm.substitute(self._bodies[called], dict(zip(names, operands, strict=True)))

    def _body(self, definition: libsbml.FunctionDefinition) -> Formula:
        place = f"function {definition.getId()!r}"
        for mark, cause in _ANNOTATED.items():
            if mark in definition.getAnnotationString():
                return refused(f"{place} {cause}")
        if place in self._open or len(self._open) >= _DEEPEST_CALLS:
            raise ModelError(
                f"{place} calls itself, or lies over {_DEEPEST_CALLS} calls deep. Write it out."
            )
        self._open.append(place)
        body = self(definition.getBody(), place)
        self._open.pop()
        return body
