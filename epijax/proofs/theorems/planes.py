"""Linear equations that hold on the attractor: conserved totals, and sums that relax."""

from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.formulas import ONE, ZERO, Field, collected, equation, terms_of
from epijax.proofs.theorems.generation import generic_point, null_space
from epijax.proofs.theorems.regime import Regime


def planes_of(regime: Regime) -> list[Relational]:
    """The totals, then each form with form' = k (value - form), given those before it."""
    planes = [equation(form, total) for total, form in regime.totals.items()]
    while (found := _relaxing(regime, reduced(regime, eliminated(regime, planes)))) is not None:
        planes.append(found)
    return planes


def _relaxing(regime: Regime, field: Field) -> Relational | None:
    states = list(field)
    rates = [terms_of(f, states) for f in field.values()]
    shapes = list({shape: None for rate in (*rates, states) for shape in rate if shape != 1})
    matrix = sympy.Matrix([[rate.get(shape, ZERO) for rate in rates] for shape in shapes])
    unit = sympy.Matrix([[int(shape == x) for x in states] for shape in shapes])
    losses = [-sum(rate.get(x, ZERO) for rate in rates) for x in states]
    losses += [-rate.get(x, ZERO) for x, rate in zip(states, rates, strict=True)]
    generic = generic_point(regime.point)
    for k in dict.fromkeys(map(sympy.expand, losses)):
        shifted = matrix + k * unit
        if k == 0 or not null_space(shifted.xreplace(generic)) or not regime.holds(k, ">"):
            continue
        weights = null_space(shifted)[0]
        first = next(w for w in weights if w != 0)
        weights = [sympy.cancel(w / first) for w in weights]
        scale = sympy.lcm([sympy.denom(w) for w in weights])
        weights = [sympy.factor(w * scale) for w in weights]
        form = sympy.Add(*(w * x for w, x in zip(weights, states, strict=True)))
        gain = sum(w * rate.get(ONE, ZERO) for w, rate in zip(weights, rates, strict=True))
        if any(form.has(x) for x in states if x not in regime.infected):
            return equation(form, regime.factored(gain / k))
    return None


def eliminated(
    regime: Regime, planes: Sequence[Relational], *, last: bool = True
) -> dict[Symbol, Expr]:
    """Each plane solved for its last uninfected compartment, or its first."""
    order = sorted(regime.states[:: -1 if last else 1], key=lambda x: x in regime.infected)
    values: dict[Symbol, Expr] = {}
    for plane in planes:
        gap = plane.lhs - plane.rhs
        for x, value in values.items():
            gap = gap.xreplace({x: value})
        parts = terms_of(gap, regime.states)
        x = next(x for x in order if x in parts)
        values[x] = sympy.Add(
            *(regime.factored(-k / parts[x]) * shape for shape, k in parts.items() if shape != x)
        )
    return values


def reduced(regime: Regime, values: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    field = dict(regime.field)
    for x, value in values.items():
        field = {y: replaced(f, x, value, regime.states) for y, f in field.items() if y != x}
    return field


def replaced(formula: Expr, x: Symbol, value: Expr, states: Sequence[Symbol]) -> Expr:
    """With denominators gathered again, since a total in one may have become a constant."""
    return collected(
        formula.xreplace({x: value}).replace(
            lambda node: node.is_Pow and node.exp < 0,
            lambda node: collected(node.base, states) ** node.exp,
        ),
        states,
    )


def is_total(plane: Relational) -> bool:
    return all(part.is_Symbol for part in sympy.Add.make_args(plane.lhs))
