"""Names for SymPy's values, in closed forms and in proofs."""

from typing import TypeAlias

import sympy

Expr: TypeAlias = sympy.Expr
Symbol: TypeAlias = sympy.Symbol
Rational: TypeAlias = sympy.Rational
Matrix: TypeAlias = sympy.Matrix
Relation: TypeAlias = sympy.logic.boolalg.Boolean  # Or several, joined by And, Or and Not.
Node: TypeAlias = sympy.Basic  # An expression or a relation.
Field: TypeAlias = dict[Symbol, Expr]  # A formula for each state, such as its rate of change.
Point: TypeAlias = dict[Symbol, Expr]  # What to put in place of each symbol, exactly.
FloatPoint: TypeAlias = dict[Symbol, float]
