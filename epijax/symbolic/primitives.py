"""What JAX's operations on single entries mean in SymPy."""

import operator
from collections.abc import Callable, Sequence

import sympy

from epijax.symbolic.rationals import with_pi
from epijax.symbolic.types import Expr, Node, Relation

SEALED_CASES = sympy.Function("piecewise", real=True)
"""Values and their conditions in turn, as in MathML. SymPy does not look inside."""
_MOST_FOLDED = 8


def either(condition: Relation, if_false: Node, if_true: Node) -> Node:
    return sympy.Piecewise((if_true, _sealed(condition)), (if_false, True))


def _sealed(condition: Relation) -> Relation:
    """SymPy would multiply out the cases within a condition, at a cost that doubles with each."""
    if len(condition.atoms(sympy.Piecewise)) <= _MOST_FOLDED:
        return condition
    return condition.replace(
        sympy.Piecewise, lambda *cases: SEALED_CASES(*(part for c in cases for part in c.args))
    )


def select(which: Node, *cases: Node) -> Node:
    if getattr(which, "is_Integer", False):
        return cases[int(which)]
    if isinstance(which, sympy.Expr):
        earlier = [(case, sympy.Eq(which, i)) for i, case in enumerate(cases[:-1])]
        return sympy.Piecewise(*earlier, (cases[-1], True))
    is_number = isinstance(cases[0], sympy.Expr)
    return either(which, *cases) if is_number else sympy.ITE(which, cases[1], cases[0])


def truncated(x: Expr) -> Expr:
    is_whole = x.is_Integer or isinstance(x, sympy.floor | sympy.ceiling)
    return x if is_whole else sympy.sign(x) * sympy.floor(sympy.Max(x, -x))


def looked_up(index: Expr, table: Sequence[Node]) -> Node:
    """The entry at an index, which is kept within the table."""

    def entry(k: Expr) -> Node:
        if k.is_number:
            return table[min(max(int(k), 0), len(table) - 1)]
        earlier = [(value, k <= place) for place, value in enumerate(table[:-1])]
        return sympy.Piecewise(*earlier, (table[-1], True))

    return by_cases(index, entry)


def by_cases(index: Expr, function: Callable[[Expr], Node]) -> Node:
    """`function(index)`, with the cases of the index taken outside, so that it stays unsealed."""
    lines = {test: _threshold(test) for test in index.atoms(sympy.Rel)}
    if not lines:
        return function(index)
    ordered = sorted(lines, key=lambda test: (str(lines[test][0]), lines[test][1], str(test)))
    chosen = ordered[len(ordered) // 2]
    (quantity, level, holds_at), outcomes = lines[chosen], []
    for outcome in (False, True):
        known = {chosen: sympy.sympify(outcome)}
        if chosen.rel_op not in ("==", "!="):
            # The quantity is then on one side of its level, which settles tests on the other.
            side = 1 if bool(holds_at(level + 1)) == outcome else -1
            for test, (other, height, at) in lines.items():
                if other == quantity and side * (level - height) > 0:
                    known[test] = at(level)
        outcomes.append(by_cases(index.xreplace(known), function))
    return outcomes[0] if outcomes[0] == outcomes[1] else select(chosen, *outcomes)


def _threshold(test: Relation) -> tuple[Expr, Expr, Callable[[Expr], Relation]]:
    """The quantity that a test compares, the level, and its outcome at each value."""
    constant, quantity = (test.lhs - test.rhs).as_coeff_Add()
    flip = -1 if quantity.could_extract_minus_sign() else 1
    return flip * quantity, -flip * constant, lambda value: test.func(flip * value + constant, 0)


def _differ(a: Relation, b: Relation) -> Relation:
    return (a & ~b) | (~a & b)


# Primitives that SymPy knows by the same name.
_SYMPY_FUNCTIONS = ("sqrt", "exp", "log", "tanh", "atan", "erf", "floor", "sign")
_SYMPY_CLASSES = ("max", "min", "lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not")
ELEMENTWISE: dict[str, Callable[..., Node]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    **{name: getattr(sympy, name) for name in _SYMPY_FUNCTIONS},
    **{name: getattr(sympy, name.title()) for name in _SYMPY_CLASSES},
    "add_any": operator.add,
    "div": operator.truediv,
    "square": lambda x: x**2,
    "rsqrt": lambda x: 1 / sympy.sqrt(x),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "logistic": lambda x: 1 / (1 + sympy.exp(-x)),
    "sin": lambda x: sympy.sin(with_pi(x)),
    "cos": lambda x: sympy.cos(with_pi(x)),
    "ceil": sympy.ceiling,
    "abs": lambda x: sympy.Max(x, -x),
    "clamp": lambda low, x, high: sympy.Min(sympy.Max(x, low), high),
    "rem": lambda x, y: sympy.sign(x) * sympy.Mod(sympy.Max(x, -x), sympy.Max(y, -y)),
    "select_n": select,
}
LOGICAL: dict[str, Callable[..., Node]] = {
    "ne": _differ,
    "xor": _differ,
    "eq": lambda a, b: ~_differ(a, b),
    **dict.fromkeys(("max", "add"), sympy.Or),
    **dict.fromkeys(("min", "mul"), sympy.And),
}
"""What these primitives mean for truth values."""
DIVISIONS: dict[str, Callable[..., Node]] = {
    "remainder": lambda x, y: x - y * sympy.floor(x / y),
    "floor_divide": lambda x, y: sympy.floor(x / y),
}
"""Functions of jax.numpy, whose own steps would hide that `t % T` repeats."""
REDUCTIONS = {
    "reduce_sum": sympy.Add,
    "reduce_prod": sympy.Mul,
    "reduce_max": sympy.Max,
    "reduce_min": sympy.Min,
    "reduce_and": sympy.And,
    "reduce_or": sympy.Or,
}
