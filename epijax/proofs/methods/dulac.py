"""Dulac's criterion with the Poincare-Bendixson theorem, which hold in the plane only."""

import itertools

import sympy

from epijax.proofs.claims import Argument, Inconclusive
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.intervals import Root, enclose_matrix, ends, sign
from epijax.symbolic.equations import BRANCHING
from epijax.symbolic.types import Expr, Field, Relation


def dulac(
    field: Field, root: Root, given: list[Relation], positive: list[Expr], cases: Expr
) -> Argument:
    """Prove that `root` is the only limit set on which `cases` and all of `positive` exceed 0.

    `given` is convex and holds on every limit set, and `root` is locally stable.
    """
    if len(field) > 2:
        raise Inconclusive(
            f"it holds only in the plane, and {len(field)} dimensions remain after reducing totals "
            f"({', '.join(map(str, field))})"
        )
    if any(rate.has(*BRANCHING) for rate in field.values()):
        raise Inconclusive("the equations are not smooth")
    given = [*given, *(form > 0 for form in positive), cases > 0]
    inside = [sympy.And(x >= ends(root.box[x])[0], x <= ends(root.box[x])[1]) for x in field]
    at_rest = [*given, *(sympy.Eq(rate, 0) for rate in field.values())]
    if not (_is_one_to_one(field, root) and decide(sympy.And(*inside), at_rest)):
        raise Inconclusive("the endemic state is not shown to be the only one")
    steps = ["The endemic state is the only equilibrium with infection (decided exactly)."]
    if len(field) == 1:
        return Argument("the phase line", [*steps, "On a line, every limit set is an equilibrium."])
    for count in range(len(positive) + 1):
        for forms in itertools.combinations(positive, count):
            multiplier = 1 / sympy.Mul(*forms)
            divergence = sympy.factor(sum((multiplier * f).diff(x) for x, f in field.items()))
            if decide(divergence < 0, given, seconds=1.0):
                steps += [
                    f"With B = {multiplier}, div(B f) < 0 on a convex region that holds every "
                    "limit set with infection (decided exactly), so there is no cycle.",
                    "Persistence keeps limit sets away from the boundary equilibria, and the "
                    "endemic state is stable, so there is no polycycle either.",
                ]
                certificate = {"B": str(multiplier), "divergence": str(divergence)}
                return Argument("Dulac's criterion and Poincare-Bendixson", steps, certificate)
    raise Inconclusive("no product of reciprocal compartments gives the divergence one sign")


def _is_one_to_one(field: Field, root: Root) -> bool:
    """Whether every matrix of slopes on the root's box is regular."""
    slopes = enclose_matrix(sympy.Matrix(list(field.values())).jacobian(list(field)), root.box)
    if len(field) == 1:
        return bool(sign(slopes[0, 0]))
    return bool(sign(slopes[0, 0] * slopes[1, 1] - slopes[0, 1] * slopes[1, 0]))
