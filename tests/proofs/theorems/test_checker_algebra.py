"""The checker's arithmetic against SymPy's, and its signs against values at points."""

import math
from fractions import Fraction

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from epijax.proofs.checker.algebra import (
    Polynomial,
    Quotient,
    Rejected,
    TooLarge,
    symbol,
    work_limit,
)
from epijax.proofs.checker.parser import Formula
from epijax.proofs.checker.signs import Goal
from epijax.proofs.theorems.formulas import text

NAMES = "xyz"
SYMBOLS = {name: symbol(name) for name in NAMES}
formulas = st.recursive(
    st.sampled_from([*sympy.symbols("x y z"), sympy.Integer(2), sympy.Rational(-3, 4)]),
    lambda inner: st.tuples(inner, inner).flatmap(
        lambda p: st.sampled_from([p[0] + p[1], p[0] - p[1], p[0] * p[1], p[0] / (p[1] ** 2 + 1)])
    ),
    max_leaves=8,
)
monomials = st.lists(st.sampled_from(NAMES), max_size=2).map(lambda names: tuple(sorted(names)))
polynomials = st.lists(st.tuples(monomials, st.integers(-2, 3)), max_size=4).map(Polynomial)
points = st.fixed_dictionaries({name: st.integers(0, 3) for name in NAMES})


def value(polynomial, point):
    return sum(c * math.prod(point[x] for x in m) for m, c in polynomial.terms.items())


@given(formulas, points)
def test_values_and_derivatives_are_sympys(formula, point):
    ours = Formula(text(formula), SYMBOLS).value
    at = {name: Quotient(Fraction(k, 3)) for name, k in point.items()}
    theirs = {sympy.Symbol(name): sympy.Rational(k, 3) for name, k in point.items()}
    assert ours.at(at).scale == formula.xreplace(theirs)
    assert ours.derivative("x").at(at).scale == formula.diff("x").xreplace(theirs)


@given(polynomials, polynomials)
def test_division_is_exact_or_refused(one, other):
    if other.terms:
        assert (one * other).over(other) == one
        assert (quotient := one.over(other)) is None or quotient * other == one


@settings(max_examples=150)
@given(polynomials, st.lists(polynomials, min_size=1, max_size=3), points, st.booleans())
def test_no_move_changes_a_sign_at_a_point_that_meets_the_facts(goal, sides, point, is_strict):
    facts = [(symbol(name).factors.copy().popitem()[0], ">") for name in NAMES if point[name]]
    for g in (g if value(g, point) >= 0 else -g for g in sides):
        loose = "=" if value(g, point) == 0 else ">"
        facts.append((g, loose if is_strict else ">="))
    before = Goal(goal, ">", tuple(facts))
    for place, (fact, _) in enumerate(facts):
        for how, names in [("solve", "x"), ("solve", "y"), ("scale", "x"), ("scale", "yz")]:
            try:
                after = before.after(place, how, list(names))
            except Rejected:
                continue
            at = point | {"#0": value(fact, point)}
            assert sympy.sign(value(after.polynomial, at)) == sympy.sign(value(goal, point))
            for g, relation in after.facts:
                assert {">": value(g, at) > 0, ">=": value(g, at) >= 0, "=": not value(g, at)}[
                    relation
                ]
            assert not after.is_evident or value(goal, point) > 0


@pytest.mark.parametrize(
    "written", ["__import__('os')", "x.real", "x y", "1.5", "x**y", "x**-1", "(x", "", "w", "x/0"]
)
def test_the_parser_takes_nothing_but_arithmetic(written):
    with pytest.raises(Rejected):
        Formula(written, SYMBOLS)


def test_work_is_counted():
    with work_limit(1000), pytest.raises(TooLarge):
        Formula("(x + y + z + 1)**30 + 1", SYMBOLS)
