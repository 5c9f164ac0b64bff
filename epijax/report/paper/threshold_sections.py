"""R0, the equilibria, the direction of the bifurcation, and the elasticities of R0."""

import math

import numpy as np
import sympy

from epijax.analysis.equilibria.result import Equilibria
from epijax.analysis.next_generation import NextGeneration
from epijax.proofs.theorems.formulas import R0, equation, factored
from epijax.report.paper.document import Document, listed, status
from epijax.report.paper.findings import Findings
from epijax.report.paper.plots import bar
from epijax.report.paper.printer import ELASTICITY, number
from epijax.report.paper.shorthand import size
from epijax.report.paper.tables import cell, table
from epijax.support.errors import some

AT_VALUES = rf"{status('numerical')} At the values of Table~\ref{{values}}"
_MOST_ROWS = 8
_SIDE_BY_SIDE = 4
_LONGEST_R0 = 80


def r0_section(doc: Document, found: Findings) -> None:
    doc.section("The basic reproduction number")
    formulas = found.theorems.formulas
    working = found.analysis.next_generation if found.analysis else None
    if formulas.r0_steps:
        doc.add(f"{status('derived')} Assume (H).", doc.steps(formulas.r0_steps, in_full=True))
    elif found.forms and found.forms.r0 is not None:
        formula = equation(R0, found.forms.r0.xreplace(found.symbols.renamed))
        lead = rf"{status('derived')} For the disease-free state of the given values,"
        doc.add(lead, doc.display([formula], in_full=True), *map(doc.prose, found.forms.notes))
    elif found.r0 is not None:
        doc.add(doc.prose("We have no formula for R0."))
    if working is None or working.r0 is None:
        notes = found.analysis.notes[:1] if found.analysis else [found.missing["analysis"]]
        doc.add(doc.prose("At the given values there is no R0."), *map(doc.prose, notes))
        return
    value, *meaning = (doc.prose(str(line)) for line in working._headline())
    lines = [f"{AT_VALUES}, {value}.", *meaning]
    if not formulas.r0_steps:
        lines += _matrices(doc, working)
    verdicts = {True: "hold", False: "fail", None: "are undecided"}
    for holds, verb in verdicts.items():
        if names := [one.name for one in working.conditions if one.holds is holds]:
            lines.append(
                f"Van den Driessche and Watmough's conditions that {verb}: {listed(names)}."
            )
    doc.add(*lines)


def _matrices(doc: Document, working: NextGeneration) -> list[str]:
    n = len(working.labels)
    if working.F is None or working.V is None or not 0 < n <= _MOST_ROWS:
        return []
    matrices = [
        equation(
            sympy.MatrixSymbol(name, n, n),
            sympy.ImmutableMatrix(n, n, [float(x) or 0 for x in matrix.flat]),
        )
        for name, matrix in (("F", working.F), ("V", working.V))
    ]
    averaged = "" if working.r0_time_averaged is None else ", averaged over the period,"
    sentence = (
        f"At the disease-free state, new infections and other moves in {listed(working.labels)} "
        f"have Jacobians which{averaged} are"
    )
    return [doc.prose(sentence), doc.displays(matrices)]


def equilibria_section(doc: Document, found: Findings) -> None:
    doc.section("Equilibria")
    formulas, states = found.theorems.formulas, found.analysis and found.analysis.equilibria
    if found.model.period is not None:
        doc.add("The rates are periodic, so endemic states are orbits. They are not sought here.")
        return
    if polynomial := formulas.endemic_polynomial:
        opening = f"{status('derived')} Assume (H), and let a star mark an endemic value."
        doc.add(opening, doc.steps(polynomial.steps))
    else:
        doc.add("We have no single equation for the endemic states.")
    if isinstance(states, Equilibria):
        _equilibria(doc, found, states)
    elif found.analysis:
        doc.add("No equilibria were computed.", *map(doc.prose, found.analysis.notes[-1:]))
    if formulas.routh_hurwitz:
        doc.section("Conditions for local stability", "subsection")
        doc.add(
            rf"{status('derived')} A star marks an endemic value, and $J_{{ij}}$ is an entry of",
            r"$\mathbf{J}$.",
            doc.steps(formulas.routh_hurwitz.steps),
        )


def _equilibria(doc: Document, found: Findings, states: Equilibria) -> None:
    count = f"{len(states) or 'no'} equilibri{'um' if len(states) == 1 else 'a'}"
    where = r" (Table~\ref{equilibria:0})" if states else ""
    lines = [f"{AT_VALUES} we found {count}{where}.", "The method is", doc.prose(states.method)]
    if states.conserved:
        lines.append(doc.prose(f"These are held: {some(states.conserved, 3, '; ')}."))
    for k, one in enumerate(states, 1):
        if one.dimension:
            lines.append(
                f"State {k} stands for a continuum of dimension {one.dimension}, elsewhere on "
                "which the stability may differ."
            )
    doc.add(*lines)
    caption = "Equilibria" + ", summed over strata" * bool(found.model.strata)
    for first in range(0, len(states), _SIDE_BY_SIDE):
        group = states[first : first + _SIDE_BY_SIDE]
        rows = [
            [doc.math(x), *(cell(np.sum(one.state[name])) for one in group)]
            for name, x in found.symbols.compartments.items()
        ]
        rows.append(["stability", *(one.stability for one in group)])
        leading = (cell(next(iter(one.eigenvalues), None), 3) for one in group)
        rows.append(["leading eigenvalue", *leading])
        kinds = (f"{k}: {one.kind.replace('_', '-')}" for k, one in enumerate(group, first + 1))
        doc.add(table(f"{caption}.", f"equilibria:{first}", ["", *kinds], rows))


def direction_section(doc: Document, found: Findings) -> None:
    doc.section(r"The bifurcation at $\mathcal{R}_{0} = 1$")
    centre = found.theorems.formulas.bifurcation
    direction = found.analysis.bifurcation if found.analysis else None
    # Where the model has parameters a and b, the coefficients go by other symbols.
    own = (*doc.names.states, *doc.names.parameters)
    aliases = {name: f"{name}_" if name in own else name for name in "ab"}
    a, b = (doc.names.tex(name) for name in aliases.values())
    if centre:
        # Only the sentence that compares the coefficients with 0 speaks of them by name.
        k = next((k for k, step in enumerate(centre.steps) if "b > 0" in step.text), 0)
        before, verdict, after = centre.steps[:k], centre.steps[k : k + 1], centre.steps[k + 1 :]
        opening = f"{status('derived')} Assume (H)."
        doc.add(opening, doc.steps(before), doc.steps(verdict, aliases), doc.steps(after))
    if direction:
        critical = f"{doc.tex(found.symbols.parameters[direction.parameter])} = "
        doc.add(
            rf"{AT_VALUES}, the threshold is reached at ${critical}{number(direction.value)}$, and",
            f"the bifurcation there is {direction.direction}. Take that parameter, a right",
            "eigenvector whose infected entries sum to 1, and a left one whose product with it",
            "is 1. Then the coefficients are",
            f"${a} = {number(direction.a)}$ and ${b} = {number(direction.b)}$.",
            "The formulas above may make other choices, and give other numbers." * bool(centre),
        )
    elif not centre and found.analysis and found.r0 is None:
        doc.add(doc.prose("There is none, since there is no R0 at the given values."))
    elif not centre:
        doc.add(
            doc.prose(
                "Its direction was not computed. That needs constant rates, a parameter that takes "
                "R0 to 1, and a simple zero eigenvalue there."
            )
        )


def elasticity_section(doc: Document, found: Findings) -> None:
    doc.section(r"Elasticities of $\mathcal{R}_{0}$")
    if found.analysis is None or not found.analysis.elasticities:
        doc.add(doc.prose("There are none, since there is no positive R0 at the given values."))
        return
    values = {name: float(np.sum(value)) for name, value in found.analysis.elasticities.items()}
    doc.add(
        r"The elasticity in a parameter $x$ is the relative change in $\mathcal{R}_{0}$ for each",
        r"relative change in $x$, that is, $\mathcal{E}(x) = (x/\mathcal{R}_{0})\,",
        r"\partial\mathcal{R}_{0}/\partial x$.",
    )
    if formulas := _elasticities(found, values):
        doc.add(rf"{status('derived')} Under (H),", doc.display(formulas))
    doc.add(
        rf"{status('numerical')} Table~\ref{{elasticities}} ranks them at the given values.",
        "An array is scaled as a whole." * any(map(np.ndim, found.analysis.elasticities.values())),
    )
    reach = max(map(abs, np.nan_to_num([*values.values()]))) or 1.0
    thresholds, rows = found.analysis.thresholds, []
    for name in sorted(values, key=lambda name: -abs(np.nan_to_num(round(values[name], 9)))):
        row = [doc.math(found.symbols.parameters[name]), cell(round(values[name], 10), 4)]
        row += [cell(thresholds.get(name))] if thresholds else []
        rows.append([*row, bar(values[name], reach)])
    header = ["parameter", "elasticity", *[r"$\mathcal{R}_{0} = 1$ at"] * bool(thresholds), ""]
    caption = doc.prose(f"The elasticities of {R0}.")
    caption += " Each threshold is for one parameter, with the rest held." * bool(thresholds)
    doc.add(table(caption, "elasticities", header, rows))


def _elasticities(found: Findings, values: dict[str, float]) -> list[sympy.Basic]:
    """In symbols, if each agrees with the derivative of the numerical R0."""
    r0, point = found.theorems.formulas.r0, found.theorems.formulas.values
    if r0 is None or size(r0) > _LONGEST_R0:
        return []
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(r0)]
    formulas = []
    for name, p in found.symbols.parameters.items():
        if not r0.has(p):
            continue
        slope = sympy.Add(*(k * p * base.diff(p) / base for base, k in powers))
        if slope.is_rational_function():
            slope = min(factored(slope, point), slope, key=size)
        value = slope.xreplace(point | found.symbols.values)
        if not (value.is_comparable and math.isclose(value, values[name], abs_tol=1e-4)):
            return []
        formulas.append(equation(ELASTICITY(p), slope))
    return formulas
