"""What a paper begins with: the equations and R0, and solutions that are positive and bounded."""

import sympy

from epijax.proofs.theorems import generation
from epijax.proofs.theorems.bounds import find_box
from epijax.proofs.theorems.formulas import R0, ZERO, collected, dot, equation
from epijax.proofs.theorems.records import Case, Formulas, Step
from epijax.proofs.theorems.regime import Regime


def formulas_of(regime: Regime) -> Formulas:
    model, linear = regime.model, regime.linear
    formulas = Formulas(
        equations={
            x: collected(f, model.field).xreplace(model.waves) for x, f in model.field.items()
        },
        infected=tuple(regime.infected),
        values={p: value for p, value in regime.point.items() if p not in regime.states},
        assumptions=tuple(regime.assumptions),
        starts=tuple(regime.starts),
        totals=dict(regime.totals),
        counters=tuple(regime.counters),
        # Where a total can only fall, each level has its own state, and the empty one is found.
        disease_free=regime.free if regime.totals == regime.constants else None,
    )
    if linear is None or regime.free is None:
        return formulas
    formulas.F = sympy.ImmutableMatrix(linear.f.xreplace(model.waves))
    formulas.V = sympy.ImmutableMatrix(linear.v)
    if not model.waves:
        radius = linear.radius
        formulas.r0 = radius.value if radius else generation.plain_radius(linear.k, regime.factored)
    n, names = len(regime.infected), ", ".join(map(str, regime.infected))
    matrices = [
        equation(sympy.MatrixSymbol(name, n, n), matrix)
        for name, matrix in (("F", formulas.F), ("V", formulas.V))
    ]
    state = sympy.Tuple(*(equation(x, value) for x, value in regime.free.items()))
    radius_of = "F V^-1 (van den Driessche and Watmough 2002)"
    if model.waves:
        radius_of = "the next-infection operator of F(t) and V (Wang and Zhao 2008)"
    formulas.r0_steps = (
        Step("The disease-free state is", state),
        Step(
            f"There, new infections and other moves in {names} have the Jacobians",
            sympy.Tuple(*matrices),
        ),
        Step(f"R0 is the spectral radius of {radius_of}.")
        if formulas.r0 is None
        else Step(f"R0 is the spectral radius of {radius_of}:", equation(R0, formulas.r0)),
        Step("It is a threshold only where that state is stable in the absence of infection."),
    )
    return formulas


def nonnegative(regime: Regime) -> Case:
    waves = regime.model.waves
    faces = [
        equation(dot(x), f.xreplace({x: ZERO}).xreplace(waves)) for x, f in regime.field.items()
    ]
    steps = [
        Step("The rates are smooth on the starts, so solutions are unique."),
        Step("Where a compartment is empty, its rate is not negative:", sympy.Tuple(*faces)),
        Step("By Nagumo's theorem no solution leaves the starts, for as long as it exists."),
    ]
    return regime.case("nonnegative", [], {}, "Nagumo's theorem", steps)


def bounded(regime: Regime) -> Case:
    box = find_box(regime)
    closed = [r for r in regime.starts if r.rel_op != ">"]
    steps = [Step("No solution crosses these sides:", sympy.Tuple(*closed))] if closed else []
    ending = Step("They bound every compartment.")
    if box.relations:
        sentence = "So solutions are bounded, and this region is invariant and attracts them all:"
        ending = Step(sentence, sympy.Tuple(*box.relations))
    steps += [*box.steps, ending]
    return regime.case("bounded", [], {"region": box.text}, "differential inequalities", steps)
