"""How floating-point numbers become exact ones, and back into text."""

import math
from fractions import Fraction
from typing import SupportsFloat

import sympy

from epijax.symbolic.types import Expr, Rational

_WRITTEN_DIGITS = 12
_LARGEST_DENOMINATOR = 10**6


def exact(value: SupportsFloat) -> Rational:
    """A rational that rounds to `value`: the one that the user most likely wrote.

    That is its decimal if 12 digits give it; else a fraction such as 1/7, if one with a
    denominator up to a million does; else the shortest decimal that does.
    """
    number = float(value)
    if not math.isfinite(number):
        return sympy.sympify(number)
    if float(f"{number:.{_WRITTEN_DIGITS}g}") != number:
        fraction = Fraction(number).limit_denominator(_LARGEST_DENOMINATOR)
        if float(fraction) == number:
            return sympy.Rational(fraction)
    return sympy.Rational(Fraction(repr(number)))


def rounded(value: SupportsFloat, digits: int = 6) -> Rational:
    """A short rational near `value`, for a guess that is then checked exactly."""
    return sympy.Rational(Fraction(f"{float(value):.{digits}g}"))


def shown(number: Rational) -> str:
    """A rational, exactly: as a decimal if that is short, and otherwise as a fraction."""
    text = f"{float(number):.{_WRITTEN_DIGITS}g}"
    return text if sympy.Rational(Fraction(text)) == number else str(number)


def with_pi(angle: Expr) -> Expr:
    """`angle`, with each constant that is a rounded simple multiple of pi restored."""
    restored = {}
    for number in angle.atoms(sympy.Rational):
        multiple = Fraction(float(number) / math.pi).limit_denominator(10_000)
        if multiple and math.isclose(multiple * math.pi, number, rel_tol=1e-15):
            restored[number] = sympy.Rational(multiple) * sympy.pi
    return angle.xreplace(restored)
