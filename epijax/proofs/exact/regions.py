"""Polyhedra of states: their sides, the bounds that the equations impose, and points in them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from epijax.proofs.exact.decide import Answer, decide, supremum
from epijax.symbolic.rationals import rounded, shown
from epijax.symbolic.types import Expr, Field, Rational, Relation, Symbol

Rng = np.random.Generator
_BISECTIONS = 8


@dataclass(frozen=True)
class Side:
    """`form <= bound` if `sign` is 1, `form >= bound` if it is -1, and equality if it is 0."""

    form: Expr
    sign: int
    bound: Rational

    @cached_property
    def relation(self) -> Relation:
        return {1: sympy.Le, -1: sympy.Ge, 0: sympy.Eq}[self.sign](self.form, self.bound)

    @property
    def signs(self) -> tuple[int, ...]:
        """The sign of each inequality that the side amounts to."""
        return (self.sign,) if self.sign else (1, -1)

    def __str__(self) -> str:
        return f"{self.form} {('=', '<=', '>=')[self.sign]} {shown(self.bound)}"


def relations(sides: Iterable[Side]) -> list[Relation]:
    return [side.relation for side in sides]


def derivative(function: Expr, field: Field) -> Expr:
    """The rate of change of a function of the state along solutions."""
    return sympy.Add(*(function.diff(x) * rate for x, rate in field.items() if function.has(x)))


def simplified(rate: Expr) -> Expr:
    """With opposite terms cancelled, and denominators left whole."""
    frozen = {power: sympy.Dummy() for power in rate.atoms(sympy.Pow) if not power.exp.is_positive}
    frozen |= {node: sympy.Dummy() for node in rate.atoms(sympy.Function, sympy.Min, sympy.Max)}
    expanded = sympy.expand(rate.xreplace(frozen), power_exp=False, power_base=False)
    return expanded.xreplace({name: node for node, name in frozen.items()})


def is_linear(expression: Expr, states: Sequence[Symbol]) -> bool:
    """Whether it is affine in the states, with rational coefficients."""
    terms = sympy.expand(expression).as_coefficients_dict()
    return all(term == 1 or term in states for term in terms)


def is_barrier(side: Side, field: Field, given: list[Relation]) -> Answer:
    """Whether, beyond the side and wherever `given` holds, its form moves strictly towards it.

    No compact invariant set within `given` then crosses the side, since the form's rate is zero
    where it is most extreme.
    """
    rate, beyond = derivative(side.form, field), side.sign * side.form > side.sign * side.bound
    return decide(side.sign * rate < 0, [*given, beyond], seconds=1.0)


def barrier(
    form: Expr, sign: int, field: Field, given: list[Relation], guess: Rational | None = None
) -> Side | None:
    """A tight side that passes `is_barrier`. `given` is linear; `guess` cannot be bettered."""
    rate, states = simplified(derivative(form, field)), list(field)

    def test(bound: Rational) -> Answer:
        return is_barrier(Side(form, sign, bound), field, given)

    if guess is not None and test(guess):
        return Side(form, sign, guess)
    if sign < 0 and not decide(rate > 0, [*given, sympy.Eq(form, 0)]):
        return None
    if is_linear(rate, states):
        extreme = supremum(sign * form, [*given, sign * rate >= 0])
        return None if extreme is None else Side(form, sign, sign * extreme)
    # Step out from wherever the test fails, then bisect on a logarithmic scale.
    inner, outer = None, rounded(guess or 1, 3)
    for attempt in range(7):
        if answer := test(outer):
            break
        if answer.point is None:
            return None
        inner, outer = outer, rounded(outer * sympy.Integer(2) ** (sign * 2**attempt), 3)
    else:
        return None
    inner = inner or outer * sympy.Integer(10) ** (-6 * sign)
    for _ in range(_BISECTIONS):
        middle = rounded(sympy.sqrt(float(inner * outer)), 4)
        inner, outer = (inner, middle) if test(middle) else (middle, outer)
    return Side(form, sign, outer)


def tightened(
    sides: Sequence[Side], new: Side | None, given: Iterable[Relation] = ()
) -> list[Side]:
    """The sides with `new` among them, unless it is an inequality that follows from them."""
    if new is None or (new.sign and decide(new.relation, [*relations(sides), *given])):
        return list(sides)
    kept = [side for side in sides if side.form != new.form or side.sign * new.sign < 0]
    return [*kept, new]


def tight(sides: Sequence[Side]) -> list[Side]:
    """The same polyhedron, with each side on which all of it lies written as an equality."""
    given = relations(sides)
    strict = [side.sign * side.form < side.sign * side.bound for side in sides if side.sign]
    if decide(False, [*given, *strict]).point is not None:
        return list(sides)
    flat = (
        Side(side.form, 0, side.bound) if decide(sympy.Eq(side.form, side.bound), given) else side
        for side in sides
    )
    return list(dict.fromkeys(flat))


def pinned(sides: Sequence[Side], states: Sequence[Symbol]) -> list[Symbol]:
    """The compartments that are empty throughout the polyhedron."""
    flat = tight(sides)
    return [x for x in states if Side(x, 0, sympy.S.Zero) in flat]


def corners(sides: Sequence[Side], states: Sequence[Symbol], directions: np.ndarray) -> np.ndarray:
    """Those of a polyhedron that lie furthest against each direction, in floating point."""
    from scipy.optimize import linprog

    rows, limits = [], []
    for side in sides:
        row = np.array([float(side.form.diff(x)) for x in states])
        for sign in side.signs:
            rows.append(sign * row)
            limits.append(sign * float(side.bound - side.form.xreplace(dict.fromkeys(states, 0))))
    scale = np.abs(limits).max() or 1.0
    found = (
        linprog(way, rows, np.divide(limits, scale), bounds=(None, None)) for way in directions
    )
    points = [result.x.round(14) for result in found if result.success]
    return np.unique(np.reshape(points, (-1, len(states))), axis=0) * scale


def sample(sides: Sequence[Side], states: Sequence[Symbol], count: int, rng: Rng) -> np.ndarray:
    """Points of a bounded polyhedron: its corners, and mixtures of them on many scales."""
    ends = corners(sides, states, rng.standard_cauchy((12 * len(states), len(states))))
    if not len(ends):
        return ends
    shares = np.exp(rng.normal(size=(count, len(ends))) * rng.choice([1.0, 3.0, 8.0], (count, 1)))
    return np.vstack([ends, shares / shares.sum(axis=1, keepdims=True) @ ends])


def evaluator(
    expressions: Sequence[Expr], states: Sequence[Symbol]
) -> Callable[[np.ndarray], np.ndarray]:
    """Floating-point values, with a row for each point. They guide searches, and prove nothing."""
    floats = [expression.evalf(17) for expression in expressions]
    function = sympy.lambdify(states, floats, ["numpy", "scipy"], dummify=True)
    return lambda points: np.stack(np.broadcast_arrays(*function(*points.T), points[:, 0])[:-1], 1)
