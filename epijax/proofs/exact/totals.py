"""Sums of compartments that are constant or converge, and the reductions that they give."""

import itertools
from collections.abc import Iterable, Sequence

import sympy
from sympy.utilities.iterables import connected_components

from epijax.proofs.exact.regions import Side, derivative, is_linear, simplified
from epijax.symbolic.equations import BRANCHING, cancelling_weights, combination
from epijax.symbolic.types import Expr, Field, Point, Symbol

_MOST_ELIMINATIONS = 60


def populations_in(field: Field) -> list[Expr]:
    """The total of each group of compartments that flows connect: a term leaves one for another."""
    terms = {x: set(sympy.Add.make_args(simplified(rate))) - {0} for x, rate in field.items()}
    linked = [(x, y) for x in field for y in field if any(-term in terms[y] for term in terms[x])]
    return [sympy.Add(*group) for group in connected_components((list(field), linked))]


def converging_forms(field: Field) -> list[Side]:
    """Each form L with L' = a - b L for a rational b > 0, at its limit."""
    states = list(field)
    terms = [sympy.expand(rate).as_coefficients_dict() for rate in field.values()]
    linear = sympy.Matrix([[term.get(x, 0) for x in states] for term in terms])
    sides = []
    for slope in sorted(root for root in linear.charpoly().ground_roots() if root < 0):
        rests = [
            field[x] - slope * x - term.get(1, 0) for x, term in zip(states, terms, strict=True)
        ]
        for weights in cancelling_weights(rests):
            inflow = combination(weights, (term.get(1, 0) for term in terms))
            sides.append(Side(combination(weights, states), 0, -inflow / slope))
    return sides


def eliminations(equalities: Sequence[Side], order: Sequence[Symbol]) -> list[Point]:
    """The ways to solve linear equalities for some variables, earliest in `order` first."""
    gaps = [side.form - side.bound for side in equalities]
    if not gaps:
        return [{}]
    slopes = sympy.Matrix(gaps).jacobian(list(order))
    used, rank = [i for i in range(len(order)) if any(slopes[:, i])], slopes.rank()
    choices = (c for c in itertools.combinations(used, rank) if slopes[:, list(c)].rank() == rank)
    solved = (
        sympy.solve(gaps, [order[i] for i in choice], dict=True)
        for choice in itertools.islice(choices, _MOST_ELIMINATIONS)
    )
    return [solutions[0] for solutions in solved if solutions]


def reduced(field: Field, elimination: Point) -> Field:
    kept = (x for x in field if x not in elimination)
    return {x: simplified(field[x].xreplace(elimination)) for x in kept}


def core_of(field: Field, seeds: Iterable[Symbol]) -> Field:
    """The equations of `seeds`, and of all that they depend on."""
    core, count = set(seeds) & field.keys(), -1
    while count < len(core):
        count = len(core)
        core |= {y for x in core for y in field[x].free_symbols if y in field}
    return {x: rate for x, rate in field.items() if x in core}


def decoupled(field: Field, equalities: Sequence[Side]) -> Field:
    """The same field where the equalities hold, with fewer variables in its linear parts.

    So births mu (S + I + R) become a constant, as does the denominator of standard incidence.
    """
    states = list(field)
    options = [{}, *eliminations(equalities, states)]
    options += [option for side in equalities for option in eliminations([side], states)]

    def shortest(form: Expr, own: Expr | None = None) -> Expr:
        forms = (sympy.expand(form.xreplace(option)) for option in options)
        return min(forms, key=lambda candidate: len(candidate.free_symbols - {own}))

    def rewritten(x: Symbol) -> Expr:
        rate = field[x].replace(
            lambda node: node.is_Pow and node.base.is_Add and is_linear(node.base, states),
            lambda node: shortest(node.base) ** node.exp,
        )
        terms = sympy.Add.make_args(simplified(rate))
        linear = sympy.Add(*(term for term in terms if is_linear(term, states)))
        return sympy.Add(*terms) - linear + shortest(linear, x)

    return {x: rewritten(x) for x in field}


def is_affine(field: Field, constants: Iterable[Symbol] = ()) -> bool:
    """Whether the field is a matrix times its own variables, plus terms free of them.

    The matrix may depend on `constants` only.
    """
    if any(node.has(*field) for f in field.values() for node in f.atoms(*BRANCHING)):
        return False
    slopes = (sympy.cancel(derivative(rate, {x: 1})) for rate in field.values() for x in field)
    return all(slope.free_symbols <= set(constants) for slope in slopes)
