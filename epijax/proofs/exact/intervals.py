"""Interval arithmetic: enclosures of formulas, and of the exact roots of equations."""

import functools
import operator
from dataclasses import dataclass
from typing import Any

import mpmath
import sympy
from mpmath.ctx_iv import MPIntervalContext, ivmpf

from epijax.proofs.claims import Inconclusive
from epijax.symbolic.equations import BRANCHING
from epijax.symbolic.types import Expr, Field, FloatPoint, Matrix, Point, Rational, Relation, Symbol

Box = dict[Symbol, ivmpf]
_DIGITS = 60
RADIUS = sympy.Rational(1, 10**30)

iv = MPIntervalContext()
iv.dps = _DIGITS
_FUNCTIONS = {sympy.exp: iv.exp, sympy.log: iv.log, sympy.sin: iv.sin, sympy.cos: iv.cos}
_FUNCTIONS[sympy.tanh] = lambda x: 1 - 2 / (iv.exp(2 * x) + 1)


def enclose(node: Expr, box: Box) -> ivmpf:
    """An interval that holds every value of `node` on the box, or `Inconclusive`."""
    if node in box:
        return box[node]
    if node.is_Rational:
        return iv.mpf(node.p) / node.q
    if node in (sympy.pi, sympy.E):
        return +(iv.pi if node is sympy.pi else iv.e)
    if isinstance(node, sympy.Piecewise):
        cases = [enclose(case, box) for case, _ in _possible_cases(node, box)]
        return iv.mpf([min(case.a for case in cases), max(case.b for case in cases)])
    parts = [enclose(argument, box) for argument in node.args]
    if node.is_Add or node.is_Mul:
        return functools.reduce(operator.add if node.is_Add else operator.mul, parts)
    if node.is_Pow and node.exp.is_Integer and (node.exp > 0 or sign(parts[0])):
        return parts[0] ** int(node.exp)
    if node.is_Pow and parts[0].a > 0:
        return iv.exp(parts[1] * iv.log(parts[0]))
    if node.is_Pow and parts[0].a == 0 and parts[1].a > 0:
        top = iv.exp(parts[1] * iv.log(parts[0].b)).b if parts[0].b > 0 else 0
        return iv.mpf([0, top])
    if isinstance(node, sympy.floor | sympy.ceiling | sympy.sign):
        return iv.mpf([int(node.func(end)) for end in ends(parts[0])])
    if isinstance(node, sympy.Min | sympy.Max):
        pick = min if isinstance(node, sympy.Min) else max
        return iv.mpf([pick(part.a for part in parts), pick(part.b for part in parts)])
    if type(node) in _FUNCTIONS and (not isinstance(node, sympy.log) or parts[0].a > 0):
        return _FUNCTIONS[type(node)](parts[0])
    raise Inconclusive(f"interval arithmetic cannot bound {node}")


def sign(interval: ivmpf) -> int:
    """1 or -1 if the whole interval has that sign, and otherwise 0."""
    return 1 if interval.a > 0 else -1 if interval.b < 0 else 0


def ends(interval: ivmpf) -> tuple[Rational, Rational]:
    """The interval's ends, as exact rationals."""
    low, high = (sympy.Rational(*mpmath.libmp.to_rational(end)) for end in interval._mpi_)
    return low, high


def smooth_on(expression: Expr, box: Box) -> Expr:
    """The one branch that `expression` takes throughout the box, or `Inconclusive`."""
    if isinstance(expression, sympy.Piecewise):
        branches = [case for case, _ in _possible_cases(expression, box)]
    elif isinstance(expression, sympy.Min | sympy.Max):
        whole = enclose(expression, box)
        branches = [case for case in expression.args if not sign(enclose(case, box) - whole)]
    elif expression.has(*BRANCHING):
        return expression.func(*(smooth_on(argument, box) for argument in expression.args))
    else:
        return expression
    if len(branches) > 1:
        raise Inconclusive(f"the equilibrium lies on a corner of {expression}")
    return smooth_on(branches[0], box)


def _possible_cases(node: Expr, box: Box) -> list[tuple[Expr, Relation]]:
    def settled(test: Relation) -> Relation:
        side = sign(enclose(test.lhs - test.rhs, box))
        return test.func(side, 0) if side else test

    cases = []
    for case, condition in node.args:
        condition = condition.xreplace({r: settled(r) for r in condition.atoms(sympy.Rel)})
        cases += [] if condition is sympy.false else [(case, condition)]
        if condition is sympy.true:
            break
    return cases


@dataclass(frozen=True)
class Root:
    """An exact solution of some equations: the only one within `RADIUS` (relative) of `middle`.

    `is_rational` says that it is `middle` itself. Entries that are zero are exactly zero.
    """

    middle: Point
    is_rational: bool

    @property
    def box(self) -> Box:
        factor = 1 + iv.mpf([-1, 1]) * enclose(RADIUS, {})
        return {x: enclose(value, {}) * factor for x, value in self.middle.items()}

    def near(self, names: Point) -> list[Relation]:
        """Constraints on the symbols `names[x]` that the root satisfies."""
        slack = 0 if self.is_rational else 2 * RADIUS
        bounds = [(name, self.middle[x], slack * abs(self.middle[x])) for x, name in names.items()]
        return [sympy.And(name >= mid - gap, name <= mid + gap) for name, mid, gap in bounds]


def certified_root(field: Field, guess: FloatPoint, within: float = 1e-7) -> Root:
    """The equilibrium near `guess`, shown to exist and be isolated by Krawczyk's test."""
    zeros = {x: sympy.S.Zero for x in field if guess[x] == 0}
    unknowns = [x for x in field if x not in zeros]
    if not unknowns or any(sympy.cancel(field[x].xreplace(zeros)) != 0 for x in zeros):
        raise Inconclusive("the endemic state's empty compartments are not exactly empty")
    rough = {x: guess[x] * iv.mpf([1 - within, 1 + within]) for x in unknowns}
    rates = sympy.Matrix([smooth_on(field[x].xreplace(zeros), rough) for x in unknowns])
    slopes = rates.jacobian(unknowns)
    with mpmath.workdps(_DIGITS):
        rate_at, slope_at = (
            sympy.lambdify(unknowns, m, "mpmath", dummify=True) for m in (rates, slopes)
        )
        point = mpmath.matrix([guess[x] for x in unknowns])
        try:
            for _ in range(8):
                inverse = mpmath.inverse(slope_at(*point))
                point -= inverse * rate_at(*point)
            middle = {x: sympy.Rational(str(v)) for x, v in zip(unknowns, point, strict=True)}
        except (ZeroDivisionError, TypeError):
            raise Inconclusive("the endemic state is degenerate") from None
    simple = {x: value.limit_denominator(10**25) for x, value in middle.items()}
    is_rational = all(rate.xreplace(simple) == 0 for rate in rates)
    root = Root(simple if is_rational else middle, is_rational)
    is_inside = all(root.box[x] in rough[x] for x in unknowns)
    if not (is_inside and _contracts(rates, slopes, iv.matrix(inverse), root)):
        raise Inconclusive("the endemic state could not be enclosed")
    return Root({x: (zeros | root.middle)[x] for x in field}, is_rational)


def enclose_matrix(matrix: Matrix, box: Box) -> Any:
    return iv.matrix([[enclose(entry, box) for entry in row] for row in matrix.tolist()])


def _contracts(rates: Matrix, slopes: Matrix, inverse: Any, root: Root) -> bool:
    unknowns = list(root.middle)
    box, centre = root.box, {x: enclose(root.middle[x], {}) for x in unknowns}
    offsets = iv.matrix([box[x] - centre[x] for x in unknowns])
    leftover = iv.eye(len(unknowns)) - inverse * enclose_matrix(slopes, box)
    moved = leftover * offsets - inverse * enclose_matrix(rates, centre)
    return all(abs(moved[i]).b < (offsets[i].b / 2).a for i in range(len(unknowns)))


def is_hurwitz(matrix: Any) -> bool:
    """Whether Routh's table proves that every eigenvalue of an interval matrix has Re < 0."""
    return routh_sign(matrix) > 0


def routh_sign(matrix: Any) -> int:
    """1 if every eigenvalue has Re < 0, -1 if one has Re > 0, and 0 if the table shows neither."""
    size, power, coefficients = matrix.rows, matrix, [iv.mpf(1)]
    for k in range(1, size + 1):  # Faddeev and LeVerrier's recursion.
        coefficients.append(-sum(power[i, i] for i in range(size)) / k)
        power = matrix * (power + coefficients[-1] * iv.eye(size))
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower:
        if sign(lower[0]) <= 0:
            return sign(lower[0])
        pairs = zip(upper[1:], [*lower[1:], 0], strict=False)
        upper, lower = lower, [a - upper[0] * b / lower[0] for a, b in pairs]
    return 1
