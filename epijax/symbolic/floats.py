"""Formulas as quick functions of floats, for cross-checks. They prove nothing."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import sympy

from epijax.symbolic.types import Expr

FloatFunction = Callable[[Sequence[float]], np.ndarray]


def float_function(expressions: Sequence[Expr], inputs: Sequence[Expr]) -> FloatFunction:
    """From the values of `inputs` to those of `expressions`, or all NaN where one has none."""
    # Users' names never reach the code that SymPy generates.
    names = {entry: sympy.Symbol(f"x{k}") for k, entry in enumerate(inputs)}
    renamed = [sympy.sympify(e).xreplace(names | {sympy.zoo: sympy.nan}) for e in expressions]
    function = sympy.lambdify(list(names.values()), renamed, "math", docstring_limit=0)

    def call(values: Sequence[float]) -> np.ndarray:
        try:
            return np.array(function(*values), float)
        except (ArithmeticError, ValueError, TypeError):
            return np.full(len(expressions), math.nan)

    return call
