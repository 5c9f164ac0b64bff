"""Extinction in a population that is not renewed, whatever R0 is."""

from dataclasses import replace

import sympy
from sympy import Expr

from epijax.proofs.theorems.attractor import Limits
from epijax.proofs.theorems.bounds import Box
from epijax.proofs.theorems.formulas import (
    ZERO,
    collected,
    dot,
    equation,
    rate_of,
    terms_of,
    text,
)
from epijax.proofs.theorems.records import Case, Step
from epijax.proofs.theorems.referee import Unproved, holds
from epijax.proofs.theorems.regime import Regime


def exhaustion(regime: Regime, box: Box) -> Case:
    """The susceptible and those who transmit never grow in number. LaSalle's principle ends it."""
    referee = regime.referee()
    known = Limits.of(regime, referee, box)
    losing = [
        x for x, f in regime.field.items() if any(not s.is_Atom for s in terms_of(f, regime.states))
    ]
    form = sympy.Add(*{*losing, *(x for core in regime.cores for x in core)})
    rate = collected(rate_of(form, regime.field), regime.states)
    if regime.sign(rate) != -1:
        raise Unproved("the number who are susceptible or transmit can rise")
    functions: list[Expr] = []
    while form not in functions:  # Each compartment that empties leaves a smaller sum that falls.
        known = replace(known, region=referee.falling(known.region, form))
        functions.append(form)
        form -= sympy.Add(
            *(x for x in regime.infected if form.has(x) and holds(known.region, x, "="))
        )
        if not form.has(*regime.infected):
            break
    known = known.settled(dict.fromkeys(regime.infected, ZERO))
    proof = {"region": box.text, "falling": [*map(text, functions)], "steps": [*known.steps]}
    steps = [
        Step("No one returns to be infected:", equation(dot(functions[0]), rate)),
        Step("By LaSalle's principle this rate is zero on every limit set."),
        Step("Any other infected compartment then empties by the same argument, in turn."),
    ]
    return regime.case("extinction", [], proof, "LaSalle's principle", steps, functions[0])
