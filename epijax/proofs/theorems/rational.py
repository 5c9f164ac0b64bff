"""A model's equations as rational functions, with a name for each sine and cosine of time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.checker.schema import ModelText
from epijax.proofs.theorems.formulas import R0, evident_sign, ordered, text, texts
from epijax.proofs.theorems.referee import Unproved
from epijax.symbolic.equations import TIME, Equations


@dataclass(frozen=True)
class RationalModel:
    """`fixed` are the parameters that had to keep their values for the rates to be rational."""

    name: str
    field: dict[Symbol, Expr]
    new: dict[Symbol, Expr]
    values: dict[Symbol, Expr]
    start: dict[Symbol, Expr]
    waves: dict[Symbol, Expr]
    fixed: dict[Symbol, Expr]
    renamed: dict[Symbol, Symbol]
    """For each symbol of the trace, one whose name the checker can read."""

    @property
    def text(self) -> ModelText:
        return {
            "name": self.name,
            "parameters": [text(p) for p in self.values if p not in self.fixed],
            "waves": [*map(text, self.waves)],
            "equations": texts(self.field),
            "infected": [*map(text, self.new)],
            "new_infections": texts(self.new),
        }

    def fresh(self, name: str, *taken: Symbol) -> Symbol:
        return fresh_symbol(name, {*self.field, *self.values, *self.waves, *taken})


def fresh_symbol(name: str, taken: set[Symbol]) -> Symbol:
    name = re.sub(r"\W", "_", name)
    name = f"x{name}" if name[0].isdigit() else name
    while Symbol(name) in {*taken, R0, TIME} or name.endswith("_star"):
        name += "_"
    return Symbol(name)


def readable_symbols(equations: Equations) -> dict[Symbol, Symbol]:
    """For each state and parameter, a symbol whose name the checker can read."""
    renamed: dict[Symbol, Symbol] = {}
    for x in (*equations.states, *equations.values):
        others = {*equations.states, *equations.values, *renamed.values()} - {x}
        renamed[x] = fresh_symbol(x.name, others)
    return renamed


def rational_model(
    name: str, equations: Equations, start: Mapping[Symbol, Expr], period: Expr | None
) -> RationalModel:
    """Raise `Unproved` if a rate is not a quotient of polynomials in states and parameters."""
    renamed = readable_symbols(equations)
    values = {renamed[p]: value for p, value in equations.values.items()}
    rates = [*equations.field.values(), *(equations.new_infections[x] for x in equations.infected)]
    formulas = sympy.Tuple(*rates).xreplace(renamed)
    formulas = _unguarded(formulas, [p for p, value in values.items() if value < 0])

    waves: dict[Symbol, Expr] = {}
    for wave in sorted(formulas.atoms(sympy.sin, sympy.cos), key=str):
        speed = wave.args[0].diff(TIME)
        if period is None or speed == 0 or not wave.free_symbols <= {TIME, *values}:
            continue
        turns = sympy.simplify(speed * period.xreplace(renamed) / (2 * sympy.pi))
        if turns.is_Integer:  # For every value of the parameters, not only at these.
            waves[fresh_symbol(f"{wave.func}_t", {*renamed.values(), *waves})] = wave
    formulas = formulas.xreplace({wave: symbol for symbol, wave in waves.items()})

    fixed = {p: value for p, value in values.items() if value < 0 and formulas.has(p)}
    for power in formulas.atoms(sympy.Pow):
        fixed |= {p: values[p] for p in ordered(power.exp.free_symbols) if p in values}
    for part in _irrational_parts(formulas.xreplace(fixed)):
        zeros = {p: values[p] for p in ordered(part.free_symbols) if values.get(p) == 0}
        fixed |= zeros
    formulas = formulas.xreplace(fixed)
    if parts := _irrational_parts(formulas):
        cause = "are neither constant nor sines and cosines with the declared period"
        cause = cause if parts[0].has(TIME) else "are not all rational functions"
        raise Unproved(f"the rates {cause}: one holds {text(parts[0]):.80}")
    states = [renamed[x] for x in equations.states]
    return RationalModel(
        name,
        dict(zip(states, formulas, strict=False)),
        dict(zip((renamed[x] for x in equations.infected), formulas[len(states) :], strict=True)),
        {p: value for p, value in values.items() if value >= 0 or p in fixed},
        {renamed[x]: value for x, value in start.items()},
        waves,
        fixed,
        renamed,
    )


def _unguarded(formulas: sympy.Tuple, negative: Sequence[Symbol]) -> sympy.Tuple:
    """Without the guards against dividing by zero and against negative compartments.

    The checker asks that no divisor be zero on the starts, so there the guards do nothing.
    """

    def is_sum(node: Expr) -> bool:
        return node.is_polynomial() and not node.has(TIME, *negative) and evident_sign(node) == 1

    divisors = {p.base for p in formulas.atoms(sympy.Pow) if p.exp.is_negative and is_sum(p.base)}
    settled = {
        test: test.func(*(sympy.S.One if side in divisors else side for side in test.args))
        for test in formulas.atoms(Relational)
        if 0 in test.args and divisors & set(test.args)
    }
    floors = [node for node in formulas.atoms(sympy.Max) if len(node.args) == 2 and 0 in node.args]
    settled |= {node: sum(node.args) for node in floors if is_sum(sum(node.args))}
    plain = formulas.xreplace(settled)
    left = {p.base for p in plain.atoms(sympy.Pow) if p.exp.is_negative}
    return plain if divisors <= left else formulas


def _irrational_parts(formulas: sympy.Tuple) -> list[Expr]:
    """The terms that hold anything but names, fractions, sums, products and whole powers."""

    def is_plain(node: sympy.Basic) -> bool:
        is_leaf = node.is_Rational or (node.is_Symbol and node != TIME)
        return is_leaf or node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)

    terms = [term for formula in formulas for term in sympy.Add.make_args(formula)]
    return [term for term in terms if not all(map(is_plain, sympy.preorder_traversal(term)))]
