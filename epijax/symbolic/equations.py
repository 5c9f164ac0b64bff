"""A model's equations as formulas. This is all that the algebra knows of a model."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from epijax.symbolic.types import Expr, Field, Node, Point, Rational, Symbol

TIME = sympy.Symbol("t")
BRANCHING = (sympy.Piecewise, sympy.Min, sympy.Max)


@dataclass(frozen=True)
class Equations:
    """x' = `field`, of which `new_infections` is a part. `values` are the parameters', exact."""

    states: tuple[Symbol, ...]
    infected: tuple[Symbol, ...]
    field: Field
    new_infections: Field
    values: Point
    arguments: tuple[np.ndarray, ...] = ()
    """Each parameter in declared order, as an array of its symbols."""
    switches: tuple[float, ...] = ()
    """Times from 0 on at which the rates were found to jump or spike. No proof rests on them."""

    @property
    def uninfected(self) -> tuple[Symbol, ...]:
        return tuple(x for x in self.states if x not in self.infected)

    def without(self, dropped: Collection[Symbol]) -> "Equations":
        """The equations of the other states, which must not depend on those dropped."""
        states = tuple(x for x in self.states if x not in dropped)
        field, new = ({x: rates[x] for x in states} for rates in (self.field, self.new_infections))
        return replace(self, states=states, field=field, new_infections=new)

    def substitute(self, values: Point) -> "Equations":
        return replace(
            self,
            field={x: f.xreplace(values) for x, f in self.field.items()},
            new_infections={x: f.xreplace(values) for x, f in self.new_infections.items()},
        )


def cancelling_weights(expressions: Sequence[Expr]) -> list[list[Rational]]:
    """Rational weights under which the expressions' terms cancel: a basis in echelon form."""
    terms = [sympy.expand(expression).as_coefficients_dict() for expression in expressions]
    kinds = list({kind: None for term in terms for kind in term})
    matrix = sympy.Matrix(len(kinds), len(terms), lambda i, j: terms[j].get(kinds[i], 0))
    basis = matrix.nullspace()
    return sympy.Matrix.hstack(*basis).T.rref()[0].tolist() if basis else []


def conserved_forms(field: Field) -> list[Expr]:
    return [combination(weights, field) for weights in cancelling_weights(list(field.values()))]


def combination(weights: Iterable[Expr], terms: Iterable[Expr]) -> Expr:
    return sympy.Add(*(weight * term for weight, term in zip(weights, terms, strict=True)))


def fresh_symbol(name: str, taken: Iterable[Symbol]) -> Symbol:
    """A symbol of this name, with primes added until it differs from those taken."""
    names = set(map(str, taken))
    while name in names:
        name += "'"
    return sympy.Symbol(name)


def active_branch(expression: Expr, point: Point) -> Expr:
    """`expression` with each minimum, maximum and case replaced by its branch at `point`."""

    def choose(node: Node) -> Expr:
        if isinstance(node, sympy.Piecewise):
            return next(case for case, condition in node.args if condition.xreplace(point))
        pick = min if isinstance(node, sympy.Min) else max
        return pick(node.args, key=lambda case: case.xreplace(point))

    def is_settled(node: Node) -> bool:
        return isinstance(node, BRANCHING) and node.free_symbols <= point.keys()

    return expression.replace(is_settled, choose)
