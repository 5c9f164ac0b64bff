"""The model: its equations, flow diagram, values and assumptions."""

from collections import defaultdict
from collections.abc import Collection
from itertools import zip_longest

import numpy as np
import sympy

from epijax.core.flows import Route
from epijax.core.model import system_of
from epijax.proofs.theorems.formulas import dot, equation, text
from epijax.report.paper.document import Document, listed
from epijax.report.paper.findings import Findings
from epijax.report.paper.flow_diagram import Arrow, flow_diagram
from epijax.report.paper.printer import width
from epijax.report.paper.shorthand import size
from epijax.report.paper.tables import cell, fits, table
from epijax.report.paper.text import escape

_MOST_BOXES = 12
_ONE_COLUMN = 6
_WIDEST_LABEL = 5.2


def model_section(doc: Document, found: Findings) -> None:
    model, symbols = found.model, found.symbols
    doc.section("The model")
    if model.description:
        doc.add(escape(model.description))
    every, infected = (
        listed(doc.math(symbols.compartments[x]) for x in names)
        for names in (model.compartments, model.infected)
    )
    lines = [f"The compartments are {every}. Infection is carried by {infected}."]
    for axis, labels in model.strata.items():
        lines.append(f"Each is divided by {escape(axis)}, into {listed(map(escape, labels))}.")
    if model.period is not None:
        period = model.period
        shown = doc.math(symbols.parameters[period]) if isinstance(period, str) else cell(period)
        lines.append(f"The rates repeat in time, and their period is {shown}.")
    if symbols.equations:
        rates = [
            equation(dot(x), gathered(f, symbols.equations)) for x, f in symbols.equations.items()
        ]
        lines += ["With a prime for the derivative in time, the equations are"]
        lines += [doc.displays(rates, "model")]
    else:
        lines.append(f"The model is not written out in formulas: {escape(str(symbols.missing))}.")
    lines.append(r"Table~\ref{values} has the values that are used in all numerical work.")
    doc.add(*lines)
    _flows(doc, found)
    _values(doc, found)
    _assumptions(doc, found)


def gathered(rate: sympy.Expr, states: Collection[sympy.Symbol]) -> sympy.Expr:
    """With like gains added up, and like losses, and otherwise as it was written."""
    alike: dict[tuple[int, sympy.Expr], sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    for term in sympy.Add.make_args(rate):
        constant, shape = term.as_independent(*states, as_Add=False)
        sign = -1 if constant.as_coeff_Mul()[0] < 0 else 1
        alike[sign, shape] += sign * constant
    sums = {key: min(total, sympy.expand(total), key=size) for key, total in alike.items()}
    return sympy.Add(*(sympy.Mul(sign, total, shape) for (sign, shape), total in sums.items()))


def _flows(doc: Document, found: Findings) -> None:
    model, symbols = found.model, found.symbols
    if system_of(model).net_flows:
        doc.add("The equations do not say who moves where, so there is no flow diagram.")
        return
    grouped: dict[tuple[str | None, str | None, bool], dict[str, Route]] = defaultdict(dict)
    for is_pulse, routes in enumerate((model.flows, system_of(model).pulse_routes)):
        for name, route in routes.items():
            grouped[route.source, route.target, bool(is_pulse)][name] = route
    boxes = {name: doc.tex(x) for name, x in symbols.compartments.items()}
    is_drawn, letter = len(boxes) <= _MOST_BOXES, doc.names.unused("fhjuy")
    arrows: list[Arrow] = []
    formulas: list[sympy.Basic] = []
    rows: list[list[str]] = []
    for (source, target, is_pulse), flows in grouped.items():
        label = sympy.Symbol(f"{letter}_{max(len(formulas), len(rows)) + 1}")
        if not symbols.rates or not is_drawn:
            ends = [f"${boxes[x]}$" if x else "outside" for x in (source, target)]
            names = ", ".join(map(escape, flows)) + " (in pulses)" * is_pulse
            rows.append([doc.math(label), *ends, names])
        else:
            rate = sympy.factor_terms(sympy.Add(*(symbols.rates[name] for name in flows)))
            rate = symbols.rates[next(iter(flows))] if len(flows) == 1 else rate
            if doc.is_inline(rate) and width(doc.tex(rate)) <= _WIDEST_LABEL:
                label = rate
            else:
                formulas.append(equation(label, rate))
        is_infection = any(route.is_infection for route in flows.values())
        arrows.append(Arrow(source, target, doc.tex(label), is_infection, is_pulse))
    if is_drawn:
        caption = "The flows. Infected compartments are shaded. Red arrows carry new infections."
        caption += " Pulses are dashed." * any(arrow.is_pulse for arrow in arrows)
        doc.figure(flow_diagram(boxes, model.infected, arrows), caption, "flows")
        lead = r"Figure~\ref{flows} shows the flows"
        doc.add(*([f"{lead}, with", doc.displays(formulas)] if formulas else [f"{lead}."]))
    if rows:
        doc.add(table("The flows.", "routes", ["flow", "from", "to", "name in the model"], rows))


def _values(doc: Document, found: Findings) -> None:
    system, symbols = system_of(found.model), found.symbols
    rows = [
        [
            doc.math(symbols.parameters[name]),
            escape(name),
            "varies in time" if callable(value) else cell(value, 10),
        ]
        for name, value in system.resolve(found.params, found.initial)[0].items()
    ]
    rows += [
        [f"${doc.tex(symbols.compartments[name])}(0)$", escape(name), cell(np.asarray(value), 10)]
        for name, value in system.resolve(found.params, found.initial)[1].items()
    ]
    header = ["symbol", "name", "value"]
    if len(rows) > _ONE_COLUMN and fits(header * 2, [row * 2 for row in rows]):
        half = -(-len(rows) // 2)
        pairs = zip_longest(rows[:half], rows[half:], fillvalue=[""] * len(header))
        header, rows = header * 2, [left + right for left, right in pairs]
    doc.add(table("Parameters and starting values.", "values", header, rows))


def _assumptions(doc: Document, found: Findings) -> None:
    formulas = found.theorems.formulas
    if not formulas.equations:
        return
    positive = [r for r in formulas.assumptions if r.rel_op == ">" and r.rhs == 0]
    positive = [r for r in positive if r.lhs.is_Symbol]
    others = [doc.math(r) for r in formulas.assumptions if r not in positive]
    signs = [listed(doc.math(r.lhs) for r in positive)] if positive else []
    signs = [f"{names} {'are' if len(positive) > 1 else 'is'} positive" for names in signs]
    lines = [
        r"\paragraph{Assumptions.} The parameters are symbols in every formula and theorem.",
        r"Unless a theorem says otherwise, they meet these assumptions:",
        rf"\begin{{itemize}}\item[(H)] {'; '.join([*signs, *others]) or 'none'}.\end{{itemize}}",
    ]
    if fixed := fixed_values(found):
        lines.append(f"The theorems are proved only for {listed(map(doc.math, fixed))}.")
    lines.append(r"A \emph{start} is an initial state with no negative compartment.")
    if totals := [doc.math(equation(*pair)) for pair in formulas.totals.items()]:
        lines.append(f"Every solution conserves {listed(totals)}, which we treat as given.")
    if formulas.counters:
        names = listed(map(doc.math, formulas.counters), "or")
        lines.append(f"No rate depends on {names}, and the theorems leave such counters out.")
    doc.add(*lines)


def fixed_values(found: Findings) -> list[sympy.Rel]:
    """Parameters that are not symbols in the theorems, such as exponents."""
    said = {line for theorem in found.theorems.values() for line in theorem.assumptions}
    values = [equation(*pair) for pair in found.symbols.values.items()]
    general = found.theorems.formulas.assumptions
    return [one for one in values if text(one) in said and one not in general]
