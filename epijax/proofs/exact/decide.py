"""Exact decisions of statements about real numbers, by z3.

Rational functions, roots, minima, maxima and cases are exact. Any other function becomes a new
variable, bound only by inequalities that the function obeys, so what is proved is true, but a
point that z3 offers need not be a real counterexample. A quotient by zero may have any value.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import sympy
import z3

from epijax.symbolic.stopwatch import processor_limit
from epijax.symbolic.types import Expr, Node, Point, Rational, Relation

QUICK = 2.0
THOROUGH = 8.0
HUGE = sympy.Integer(10) ** 30
"""Stands for "some constant" in a bound whose size does not matter."""
_HIGHEST_ROOT = 10
_serial = itertools.count()
unanswered: list[float] = []
"""The limit of each question that z3 gave up in this process, so that a verdict can say so."""

_FOLDS: dict[type, Callable[..., z3.ExprRef]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.And: z3.And,
    sympy.Or: z3.Or,
    sympy.Min: lambda a, b: z3.If(a <= b, a, b),
    sympy.Max: lambda a, b: z3.If(a >= b, a, b),
}
_RELATIONS: dict[type, Callable[..., z3.BoolRef]] = {
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
}


@dataclass(frozen=True)
class Answer:
    """`holds` only if it is proved. Otherwise `point` is where it may fail, if z3 found one."""

    holds: bool
    point: Point | None = None

    def __bool__(self) -> bool:
        return self.holds


def decide(statement: Relation | bool, given: Iterable[Relation], seconds: float = QUICK) -> Answer:
    """Whether `statement` is true at every real point that satisfies all of `given`.

    z3 may use `seconds` of processor time.
    """
    if sympy.sympify(statement) is sympy.true:
        return Answer(True)
    encode = _Encoder()
    parts = [*map(sympy.sympify, (*given, statement))]
    *premises, conclusion = map(encode, parts)
    formulas = [*premises, z3.Not(conclusion), *encode.side_conditions]
    # nlsat is quick or hopeless according to its order of variables, so try more than one.
    for share, solver in _solvers():
        solver.add(formulas)
        with processor_limit(seconds * share, solver.interrupt):
            outcome = solver.check()
        if outcome == z3.unsat:
            return Answer(True)
        if outcome == z3.sat:
            model = solver.model()
            symbols = set().union(*(part.free_symbols for part in parts))
            values = {x: model.eval(encode(x), model_completion=True) for x in symbols}
            return Answer(False, {x: _rational(value) for x, value in values.items()})
    unanswered.append(seconds)
    return Answer(False)


def is_exact(node: Node) -> bool:
    """Whether z3 sees it as it is, where no divisor is zero, so that its points are real ones."""
    functions = node.atoms(sympy.Function) - node.atoms(sympy.Piecewise)
    powers = [power.exp for power in node.atoms(sympy.Pow)]
    return not (functions or node.has(sympy.NumberSymbol)) and all(k.is_Integer for k in powers)


def supremum(objective: Expr, given: Iterable[Relation]) -> Rational | None:
    """The least upper bound of a linear objective under linear constraints, or None."""
    encode, program = _Encoder(), z3.Optimize()
    program.add([encode(constraint) for constraint in given])
    handle = program.maximize(encode(objective))
    if program.check() != z3.sat:
        return None
    infinite, value, _ = (sympy.Rational(str(part)) for part in handle.upper_values())
    return None if infinite else value


def _solvers() -> Iterable[tuple[float, z3.Solver]]:
    yield 0.25, z3.Tactic("qfnra-nlsat").solver()
    yield 0.25, z3.SimpleSolver()
    yield 0.5, z3.SolverFor("QF_NRA")


def _rational(value: z3.ExprRef) -> Rational:
    value = value.approx(30) if z3.is_algebraic_value(value) else value
    return sympy.Rational(value.numerator_as_long(), value.denominator_as_long())


@functools.lru_cache(maxsize=4096)
def _encoded(node: Node) -> tuple[z3.ExprRef, list[z3.BoolRef]]:
    """The node in z3's terms, and what binds the new variables in it."""
    encoder = _Encoder()
    return encoder.encode(node), encoder.side_conditions


@functools.cache
def _name(node: Node) -> str:
    return f"v{next(_serial)}"


class _Encoder:
    def __init__(self) -> None:
        self.side_conditions: list[z3.BoolRef] = []

    def __call__(self, node: Node) -> z3.ExprRef:
        formula, conditions = _encoded(sympy.sympify(node))
        self.side_conditions += conditions
        return formula

    def encode(self, node: Node) -> z3.ExprRef:
        if node.is_Rational:
            return z3.RealVal(str(node))
        if node.is_Symbol:
            return z3.Real(_name(node))
        if node is sympy.true or node is sympy.false:
            return z3.BoolVal(bool(node))
        if type(node) in _FOLDS:
            return functools.reduce(_FOLDS[type(node)], map(self, node.args))
        if type(node) in _RELATIONS:
            return self._relation(_RELATIONS[type(node)], node)
        if isinstance(node, sympy.Not):
            return z3.Not(self(node.args[0]))
        if isinstance(node, sympy.ITE):
            return z3.If(*map(self, node.args))
        if isinstance(node, sympy.Piecewise):
            value = z3.Real(_name(node))
            for case, condition in reversed(node.args):
                value = z3.If(self(condition), self(case), value)
            return z3.simplify(value)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return z3.Product([self(node.base)] * int(node.exp))
        if not isinstance(node, sympy.Expr):
            return z3.Bool(_name(node))
        value = z3.Real(_name(node))
        self.side_conditions += self._bounds(node, value)
        return value

    def _relation(self, compare: Callable[..., z3.BoolRef], node: Node) -> z3.ExprRef:
        """With denominators cleared, since a variable for each would slow z3 greatly."""
        gap = node.lhs - node.rhs
        whole = {part: sympy.Dummy() for part in gap.atoms(sympy.Function, sympy.Min, sympy.Max)}
        parts = sympy.together(gap.xreplace(whole)).as_numer_denom()
        above, below = (self(part.xreplace({v: k for k, v in whole.items()})) for part in parts)
        if parts[1].is_Rational:
            return compare(above, 0)
        return z3.If(
            below > 0, compare(above, 0), z3.If(below < 0, compare(0, above), z3.Bool(_name(node)))
        )

    def _bounds(self, node: Node, y: z3.ExprRef) -> list[z3.BoolRef]:
        """What is known of `y`, the value of `node`."""
        if node.is_Pow and node.exp.is_Rational and node.exp < 0:
            inverse = self(node.base**-node.exp)
            return [z3.Or(inverse == 0, y * inverse == 1)]
        if node.is_Pow and node.exp.is_Rational and max(node.exp.p, node.exp.q) <= _HIGHEST_ROOT:
            base, power = self(node.base), self(node.base**node.exp.p)
            return [z3.Implies(base >= 0, z3.And(y >= 0, z3.Product([y] * node.exp.q) == power))]
        if node.is_number and (value := sympy.N(node, 40)).is_Float:
            middle = sympy.Rational(value)
            return [abs(y - self(middle)) <= self(abs(middle) / 10**30)]
        if node.is_Pow:
            base, exponent = self(node.base), self(node.exp)
            return [
                z3.Implies(base > 0, y > 0),
                z3.Implies(z3.And(base == 0, exponent > 0), y == 0),
            ]
        if isinstance(node, sympy.sin | sympy.cos):
            return [y >= -1, y <= 1]
        if isinstance(node, sympy.floor | sympy.ceiling):
            gap = (self(node.args[0]) - y) * (1 if isinstance(node, sympy.floor) else -1)
            return [gap >= 0, gap < 1]
        if isinstance(node, sympy.exp):
            u = self(node.exp)
            return [y > 0, z3.If(u == 0, y == 1, z3.And(y > 1 + u, y * (1 - u) < 1))]
        if isinstance(node, sympy.log):
            u = self(node.args[0])
            return [z3.Implies(u > 0, z3.If(u == 1, y == 0, z3.And(y < u - 1, u * y > u - 1)))]
        if isinstance(node, sympy.tanh):
            u = self(node.args[0])
            between = z3.If(u > 0, z3.And(y > 0, y < u), z3.And(y < 0, y > u))
            return [y > -1, y < 1, z3.If(u == 0, y == 0, between)]
        return []
