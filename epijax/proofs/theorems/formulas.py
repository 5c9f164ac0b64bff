"""Small tools for SymPy formulas: their text, their terms, and their signs at a point."""

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational
from sympy.printing.str import StrPrinter

from epijax.symbolic.equations import TIME

Point = Mapping[Symbol, Expr]
Field = Mapping[Symbol, Expr]
ZERO, ONE = sympy.S.Zero, sympy.S.One
R0 = Symbol("R0")
BELOW, AT_MOST, ABOVE = R0 < 1, R0 <= 1, R0 > 1


class _Printer(StrPrinter):
    def _print_Relational(self, relation: Relational) -> str:
        sign = "=" if relation.rel_op == "==" else relation.rel_op
        return f"{self._print(relation.lhs)} {sign} {self._print(relation.rhs)}"

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if power.exp.is_Integer and power.exp < -1:
            return f"1/{self._print(1 / power)}"
        return super()._print_Pow(power, rational)

    def _print_Derivative(self, rate: sympy.Derivative) -> str:
        inner = self._print(rate.expr)
        return f"{inner}'" if rate.expr.is_Symbol else f"({inner})'"

    def _print_MatrixBase(self, matrix: sympy.Matrix) -> str:
        return self._print(matrix.tolist())

    def _print_Tuple(self, entries: sympy.Tuple) -> str:
        return ", ".join(map(self._print, entries))


def text(formula: object) -> str:
    """As people and the checker read it."""
    return _Printer().doprint(formula)


def texts(formulas: Mapping[Symbol, Expr]) -> dict[str, str]:
    return {text(key): text(formula) for key, formula in formulas.items()}


def equation(left: object, right: object) -> Relational:
    return sympy.Eq(left, right, evaluate=False)


def dot(form: Expr) -> Expr:
    """The derivative in time, for display."""
    return sympy.Derivative(form, TIME)


def star(x: Symbol) -> Symbol:
    return Symbol(f"{x}_star")


def ordered(symbols: Iterable[Symbol]) -> list[Symbol]:
    return sorted(symbols, key=str)


def rate_of(form: Expr, field: Field) -> Expr:
    return sympy.Add(*(form.diff(x) * f for x, f in field.items() if form.has(x)))


def gap_of(relation: Relational) -> Expr:
    """What the relation says is positive, non-negative or zero."""
    return relation.rhs - relation.lhs if "<" in relation.rel_op else relation.lhs - relation.rhs


def terms_of(formula: Expr, states: Collection[Symbol]) -> dict[Expr, Expr]:
    """The coefficient of each shape in the states. Denominators are not multiplied out."""
    return dict(_terms(formula, frozenset(states)))


@functools.lru_cache(maxsize=4096)
def _terms(formula: Expr, states: frozenset[Symbol]) -> tuple[tuple[Expr, Expr], ...]:
    def spread(node: Expr) -> list[Expr]:
        if node.free_symbols.isdisjoint(states):
            return [node]
        if node.is_Add:
            return [part for arg in node.args for part in spread(arg)]
        if node.is_Mul or (node.is_Pow and node.exp > 0):
            factors = node.args if node.is_Mul else [node.base] * int(node.exp)
            return [sympy.Mul(*parts) for parts in itertools.product(*map(spread, factors))]
        return [node]

    sums: dict[Expr, Expr] = {}
    for part in spread(formula):
        coefficient, shape = part.as_independent(*states, as_Add=False)
        sums[shape] = sums.get(shape, ZERO) + coefficient
    return tuple((shape, k) for shape, k in sums.items() if sympy.expand(k) != 0)


def collected(formula: Expr, states: Collection[Symbol]) -> Expr:
    return sympy.Add(*(k * shape for shape, k in terms_of(formula, states).items()))


def evident_sign(formula: Expr) -> int | None:
    """1, 0 or -1 if the coefficients alone give the sign for positive symbols, or else None."""
    if formula.is_number:
        return int(sympy.sign(formula)) if formula.is_real else None
    if formula.is_Symbol:
        return 1
    if formula.is_Pow:
        sign = evident_sign(formula.base)
        return sign and sign ** abs(int(formula.exp))
    signs = [evident_sign(arg) for arg in formula.args]
    if formula.is_Mul:
        return None if None in signs else int(sympy.Mul(*signs))
    if len(set(signs)) == 1 and None not in signs:
        return signs[0]
    top, bottom = (sympy.expand(part) for part in sympy.fraction(sympy.together(formula)))
    sides = [{bool(k > 0) for k in part.as_coefficients_dict().values()} for part in (top, bottom)]
    if top == 0:
        return 0
    return None if any(len(side) > 1 for side in sides) else 1 if sides[0] == sides[1] else -1


def factored(formula: Expr, point: Point, ranges: Sequence[Expr] = ()) -> Expr:
    """Factored, with each sum positive at `point`, and with `ranges` such as 1 - q kept whole."""
    numbers, parts = ONE, ONE
    for factor in sympy.Mul.make_args(sympy.factor(formula)):
        base, power = factor.as_base_exp()
        if base.is_Add and base.xreplace(point).is_negative:
            base, numbers = -base, numbers * (-1) ** power
        if base.is_number:
            numbers *= factor
        else:
            parts *= (_regrouped(base, ranges) if base.is_Add else base) ** power
    # Numbers come last, since SymPy multiplies a number into a lone sum.
    return parts * numbers


def _regrouped(total: Expr, ranges: Sequence[Expr]) -> Expr:
    """As a + b g for one of the ranges g, if then no term of a or b has a minus."""
    for gap in ranges if evident_sign(total) is None else ():
        for p in ordered(gap.free_symbols & total.free_symbols):
            if gap.diff(p).has(p) or total.diff(p).has(p):
                continue
            slope, rest = gap.diff(p), gap.xreplace({p: ZERO})
            for b in (total.diff(p) / slope, total.xreplace({p: ZERO}) / (rest or slope)):
                a, b = sympy.expand(total - b * gap), sympy.expand(b)
                parts = [*sympy.Add.make_args(a), *sympy.Add.make_args(b)]
                if all(sympy.denom(x) == 1 and not x.could_extract_minus_sign() for x in parts):
                    return sympy.factor(a) + sympy.factor(b) * gap
    return total


def doubtful_factors(formula: Expr) -> list[Expr]:
    """The irreducible factors, above and below the line, whose sign is not evident."""
    if evident_sign(formula) is not None:
        return []
    bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(sympy.factor(formula))]
    return [base for base in bases if evident_sign(base) is None]


def inequality(gap: Expr, *, strict: bool) -> Relational:
    """`gap` > 0 or >= 0, with its negative terms moved to the other side."""
    parts = sympy.Add.make_args(sympy.expand(gap))
    small = -sympy.Add(*(part for part in parts if part.could_extract_minus_sign()))
    large = sympy.expand(gap) + small
    if small.is_number:
        return (sympy.Gt if strict else sympy.Ge)(large, small)
    return (sympy.Lt if strict else sympy.Le)(small, large)
