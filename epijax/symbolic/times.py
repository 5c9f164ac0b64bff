"""How formulas depend on the time: whether they repeat, and how late they still switch."""

import math
from collections.abc import Iterable

import sympy

from epijax.symbolic.equations import TIME
from epijax.symbolic.types import Expr, Node, Rational

_ROUNDING = 1e-14
_LATER = sympy.Dummy(positive=True)


def tuned(rate: Expr, period: Rational) -> Expr:
    """With each frequency that is a multiple of pi / period, but for rounding, made exactly so."""

    def retuned(wave: Expr) -> Expr:
        (angle,) = wave.args
        frequency = angle.diff(TIME)
        halves = float(frequency * period / sympy.pi) if frequency.is_number else 0.0
        if not (halves and math.isclose(halves, round(halves), rel_tol=_ROUNDING)):
            return wave
        exact = round(halves) * sympy.pi / period
        return wave if exact == frequency else wave.func(exact * TIME + angle.subs(TIME, 0))

    return rate.replace(lambda node: isinstance(node, sympy.sin | sympy.cos), retuned)


def repeats(rate: Expr, period: Rational) -> bool:
    """Whether f(t + period) = f(t) is an identity for t > 0. False means only not shown."""
    return _shifted(rate, period) == _shifted(rate, sympy.S.Zero)


def _shifted(node: Node, shift: Rational) -> Node:
    """At t + shift, expanded from the leaves up, so that whole turns and whole numbers cancel."""
    if node == TIME:
        return _LATER + shift
    if not node.has(TIME):
        return node
    parts = [_shifted(part, shift) for part in node.args]
    if isinstance(node, sympy.floor | sympy.ceiling):
        whole = sympy.floor(parts[0].as_coeff_Add()[0])
        return node.func(parts[0] - whole) + whole
    rebuilt = node.func(*parts)
    return sympy.expand_mul(rebuilt, deep=False) if rebuilt.is_Mul else rebuilt


def last_switch(rates: Iterable[Expr]) -> float:
    """A time by which each test that is linear in t has turned, and each floor of t has stepped."""
    times = [0.0]
    for rate in rates:
        for node in rate.atoms(sympy.Rel, sympy.floor, sympy.ceiling):
            line = node.lhs - node.rhs if node.is_Relational else node.args[0]
            if line.free_symbols == {TIME} and line.is_polynomial(TIME):
                slope, start = line.diff(TIME), line.subs(TIME, 0)
                if slope.is_number and slope != 0 and (start / slope).is_finite:
                    times.append(float(-start / slope if node.is_Relational else 1 / abs(slope)))
    return max(times)
