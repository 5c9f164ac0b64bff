"""The user's assumptions, parsed and never evaluated, and those that stand in their absence."""

import ast
import itertools
import operator
import re
from collections.abc import Iterable, Mapping, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.formulas import gap_of, text
from epijax.support.errors import AnalysisError, brief, unknown_name

_MOST_CHARACTERS = 300
_MOST_POWER = 12
_MOST_TERMS = 200
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}


def parse_assumptions(assume: object, parameters: Iterable[Symbol]) -> list[Relational]:
    """Relations from texts such as "gamma = 0", "0 <= q <= 1" or "B < mu, c > 0"."""
    given = [] if assume is None else [assume] if isinstance(assume, str) else assume
    if not isinstance(given, list | tuple) or not all(isinstance(entry, str) for entry in given):
        raise AnalysisError(
            f'`assume` must be text such as "gamma = 0", or a list of texts, not {brief(assume)}.'
        )
    names = {p.name: p for p in parameters}
    parts = [part.strip() for entry in given for part in re.split(r",|;|\band\b", entry)]
    return [relation for part in parts if part for relation in _relations(part, names)]


def _relations(written: str, names: Mapping[str, Symbol]) -> list[Relational]:
    refusal = AnalysisError(
        f"Cannot read the assumption {brief(written)}. Compare parameters and numbers with <, <=, "
        f"=, >= or >, using + - * / and whole powers up to {_MOST_POWER}, as in 0 <= q <= 1."
    )
    if len(written) > _MOST_CHARACTERS or re.search(r"[\d.][eE][-+]?\d{3}", written):
        raise refusal
    # A prefix lets a parameter be called lambda.
    source = re.sub(r"(?<![<>=!])=(?!=)", "==", _NAME.sub(r"_\g<0>", written)).replace("^", "**")

    def formula(node: ast.expr) -> Expr:
        literal = ast.get_source_segment(source, node) or ""
        match node:
            case ast.Name() if literal[1:] in names:
                return names[literal[1:]]
            case ast.Name():
                raise AnalysisError(
                    f"In the assumption {brief(written)}: "
                    + unknown_name("parameter", literal[1:], names)
                )
            case ast.Constant() if re.fullmatch(r"[\d.]+([eE][-+]?\d+)?", literal):
                return sympy.Rational(literal)
            case ast.UnaryOp(ast.USub(), operand):
                return -formula(operand)
            case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if power <= _MOST_POWER:
                base = formula(left)
                size = (1 + sympy.count_ops(base)) ** min(power, 3)
                if "**" not in (ast.get_source_segment(source, left) or "") and size < _MOST_TERMS:
                    return base**power
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](formula(left), formula(right))
        raise refusal

    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError):
        raise refusal from None
    if not isinstance(tree, ast.Compare) or any(type(op) not in _RELATIONS for op in tree.ops):
        raise refusal
    values = [formula(node) for node in (tree.left, *tree.comparators)]
    relations = []
    for (left, right), op in zip(itertools.pairwise(values), tree.ops, strict=True):
        if (left - right).is_number or (left - right).has(sympy.zoo, sympy.nan):
            raise refusal
        relation = sympy.Rel(left, right, _RELATIONS[type(op)], evaluate=False)
        relations.append(relation.reversed if left.is_number else relation)
    return relations


def default_signs(values: Mapping[Symbol, Expr], given: Sequence[Relational]) -> list[Relational]:
    """Positive, or non-negative if its value is 0, for each parameter whose sign is not given."""
    signed = {r.lhs for r in given if r.lhs.is_Symbol and r.rhs == 0}
    return [p > 0 if value > 0 else p >= 0 for p, value in values.items() if p not in signed]


def solved(relations: Sequence[Relational]) -> tuple[dict[Symbol, Expr], list[Relational]]:
    """The equations as values of parameters, in terms of the others; and the inequalities."""
    values: dict[Symbol, Expr] = {}
    for relation in [r for r in relations if r.rel_op == "=="]:
        gap = sympy.numer(sympy.together(gap_of(relation).xreplace(values)))
        if sympy.expand(gap) == 0:
            continue
        candidates = sorted(gap.free_symbols, key=lambda p: (p != relation.lhs, p.name))
        name = next((p for p in candidates if sympy.degree(gap, p) == 1), None)
        if name is None:
            raise AnalysisError(
                f"The assumption {text(relation)} contradicts the others, or is linear in no "
                "parameter. Write it as NAME = FORMULA."
            )
        value = sympy.cancel(-gap.xreplace({name: 0}) / gap.diff(name))
        values = {p: v.xreplace({name: value}) for p, v in values.items()} | {name: value}
    return values, [r for r in relations if r.rel_op != "=="]
