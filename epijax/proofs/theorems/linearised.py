"""The endemic state by its Jacobian: the Routh-Hurwitz test, and Dulac's criterion in a plane."""

import itertools
from collections.abc import Iterator, Sequence

import sympy
from sympy import Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.formulas import (
    ONE,
    Field,
    collected,
    equation,
    evident_sign,
    star,
    terms_of,
    text,
    texts,
)
from epijax.proofs.theorems.persistence import Proposal
from epijax.proofs.theorems.planes import eliminated, is_total, reduced
from epijax.proofs.theorems.records import RouthHurwitz, Step
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.regime import Regime

_LARGEST_BLOCK = 4


def coupled(field: Field) -> list[Symbol]:
    """The compartments other than those with a linear equation that feeds nothing back."""
    states = list(field)
    links = sympy.Matrix([[int(field[x].has(y)) for y in states] for x in states])
    parts = [[states[i] for i in part] for part in links.strongly_connected_components()]
    kept = [p for p in parts if len(p) > 1 or field[p[0]].diff(p[0]).has(*states)]
    return [x for x in states if any(x in part for part in kept)]


def routh_hurwitz(regime: Regime, planes: Sequence[Relational]) -> RouthHurwitz:
    """Only totals are eliminated, since other sums would hide the signs of the Jacobian."""
    values = eliminated(regime, [*filter(is_total, planes)])
    field = reduced(regime, values)
    states = coupled(field)
    if not 0 < len(states) <= _LARGEST_BLOCK:
        raise Unproved(f"the Jacobian has more than {_LARGEST_BLOCK} coupled rows")
    n, stars = len(states), {x: star(x) for x in field}
    jacobian = sympy.Matrix([field[x] for x in states]).jacobian(states).xreplace(stars)
    entries = {(i, j): regime.model.fresh(f"J_{i + 1}{j + 1}") for i, j in jacobian.todok()}
    pattern = sympy.Matrix(n, n, lambda i, j: -entries.get((i, j), 0))
    a = [ONE, *(regime.model.fresh(f"a_{k}") for k in range(1, n + 1))]
    minors = {
        a[k]: sympy.expand(
            sum(pattern[c, c].det() for c in map(list, itertools.combinations(range(n), k)))
        )
        for k in range(1, n + 1)
    }
    conditions = [coefficient > 0 for coefficient in a[1:]]
    if n == 3:
        conditions.append(a[1] * a[2] > a[3])
    if n == 4:
        conditions.append(a[1] * a[2] * a[3] > a[3] ** 2 + a[1] ** 2 * a[4])
    root, steps = regime.model.fresh("lambda"), []
    if values:
        sentence = "These relations are conserved or restored at a constant rate, so substitute"
        steps.append(Step(sentence, sympy.Tuple(*itertools.starmap(equation, values.items()))))
    if rest := [x for x in field if x not in states]:
        names = ", ".join(map(text, rest))
        steps.append(Step(f"Each of the linear equations for {names} adds only its own loss rate."))
    matrix = sympy.ImmutableMatrix(jacobian)
    polynomial = sympy.Add(*(a[k] * root ** (n - k) for k in range(n + 1)))
    steps += [
        Step(
            f"At an endemic state, the Jacobian in {', '.join(map(text, states))} is",
            equation(sympy.MatrixSymbol("J", n, n), matrix),
        ),
        Step("Its eigenvalues solve", equation(polynomial, 0)),
        Step("with the coefficients", sympy.Tuple(*itertools.starmap(equation, minors.items()))),
        Step("All have negative real parts exactly when", sympy.Tuple(*conditions)),
    ]
    written = {name: jacobian[place] for place, name in entries.items()}
    coefficients = {name: minor.xreplace(written) for name, minor in minors.items()}
    return RouthHurwitz(
        values, tuple(states), matrix, coefficients, tuple(conditions), tuple(steps)
    )


def local(regime: Regime, planes: Sequence[Relational]) -> Proposal:
    ending = Step(
        "Use the equations of the equilibrium to remove one quantity each, and multiply out. Every "
        "one of these inequalities then has terms of one sign only. So every endemic state is "
        "locally asymptotically stable."
    )
    test = routh_hurwitz(regime, planes)
    proof: dict[str, object] = {"eliminated": texts(test.eliminated)}
    return Proposal("the Routh-Hurwitz criterion", proof, [*test.steps, ending])


def dulac(regime: Regime, planes: Sequence[Relational]) -> Iterator[Proposal]:
    """Multipliers that are the inverse of a compartment, of both, or of an incidence."""
    values = eliminated(regime, planes)
    field = reduced(regime, values)
    plane = coupled(field)
    if not 0 < len(plane) <= 2:
        raise Unproved(f"the equations have {len(plane)} coupled dimensions, not two")
    shapes = [s for x in plane for s in terms_of(field[x], field) if not s.is_Atom]
    infected = [x for x in plane if x in regime.infected]
    start = local(regime, planes)
    relations = sympy.Tuple(*itertools.starmap(equation, values.items()))
    reduction = [Step("On the attractor,", relations)] if not all(map(is_total, planes)) else []
    for divisor in dict.fromkeys([*infected, sympy.Mul(*plane), ONE, *shapes]):
        parts = [collected(field[x] / divisor, field).diff(x) for x in plane]
        divergence = sympy.Add(*parts)
        if len(plane) == 1:
            steps = [Step("One equation remains, so there is no cycle.")]
        elif evident_sign(divergence) == 1:
            continue
        else:
            shown = sympy.factor_terms(divergence)
            name, result = regime.model.fresh("D"), regime.model.fresh("div")
            steps = [
                Step("Two equations remain. Multiply them by", equation(name, 1 / divisor)),
                Step("Their divergence is then", equation(result, shown)),
                Step("It is negative on a convex region, so there is no cycle (Dulac)."),
            ]
        ending = Step(
            "By the Poincare-Bendixson theorem every limit set is an equilibrium. "
            "Their basins are open and the starts are connected, so a single one attracts them all."
        )
        proof = start.proof | {
            "dulac": {"eliminated": texts(values), "multiplier": text(1 / divisor)}
        }
        yield Proposal("Dulac's criterion", proof, [*start.steps, *reduction, *steps, ending])
