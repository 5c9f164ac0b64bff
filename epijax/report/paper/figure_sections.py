"""The bifurcation diagram and the simulations."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from epijax.analysis.bifurcation.branches import OrbitBranch
from epijax.analysis.bifurcation.result import Diagram
from epijax.core.model import system_of
from epijax.report.paper.document import Document, listed, status
from epijax.report.paper.findings import Findings, Run
from epijax.report.paper.plots import Curve, line_style, plot
from epijax.report.paper.printer import number, width
from epijax.report.paper.tables import cell, table

_DASHES = {"stable": "very thick", "unstable": "thick, dashed"}
_MARKS = {"transcritical": "square*", "fold": "*", "hopf": "diamond*"}
_MOST_CURVES = 12
_VISIBLE = 0.02
_DECADES = 9


def diagram_section(doc: Document, found: Findings) -> None:
    doc.section("Bifurcation diagram")
    if (diagram := found.diagram) is None:
        doc.add(doc.prose(found.missing["diagram"]))
        return
    symbol = found.symbols.parameters.get(diagram.parameter)
    axis = doc.prose(diagram.parameter) if symbol is None else doc.math(symbol)
    low, high = map(cell, diagram.bounds)
    points = sorted(
        [*diagram.points, *diagram.other_points, *diagram.cycle_points], key=lambda p: p.value
    )
    infected = _shown(found, diagram)
    curves = [*_branches(found, diagram, infected)]
    for point in points:
        if not point.period:
            height = sum(np.sum(point.state[name]) for name in infected)
            style = f"only marks, mark={_MARKS.get(point.kind, 'triangle*')}"
            curves.append(
                Curve(np.array([point.value]), np.array([height]), style, _kind(point.kind))
            )
    lines = [f"{status('numerical')} We vary {axis} from {low} to {high}, and hold the rest."]
    lines += [r"Figure~\ref{diagram} shows the branches."] * bool(curves)
    lines += [
        r"Table~\ref{points} lists the special points." if points else "No special point was found."
    ]
    if fold := diagram.elimination:
        lines.append(
            doc.prose(f"Endemic equilibria exist below the threshold, down to R0 = {fold.r0:.6g}.")
        )
    if not diagram.cycles and any(point.kind == "hopf" for point in points):
        lines.append("The cycles that are born at Hopf points are not drawn.")
    doc.add(*lines, "The method is as follows.", doc.prose(diagram.method))
    if curves:
        total = " + ".join(doc.tex(found.symbols.compartments[name]) for name in infected)
        height = f"${total}$" if width(total) < 14 else "infected"
        caption = f"The infected against {axis}."
        caption += " An orbit is drawn by its least and greatest values." * bool(diagram.cycles)
        doc.figure(plot(curves, axis, height), caption, "diagram")
    rows = [
        [
            _kind(point.kind),
            cell(point.value),
            cell(point.r0),
            listed(
                filter(
                    None,
                    [point.direction, point.criticality, "not converged" * (not point.converged)],
                )
            ),
        ]
        for point in points
    ]
    if rows:
        header = ["point", axis, r"$\mathcal{R}_{0}$", "kind"]
        doc.add(table("The special points.", "points", header, rows))


def _kind(kind: str) -> str:
    return kind.replace("hopf", "Hopf").replace("_", " ")


def _shown(found: Findings, diagram: Diagram) -> list[str]:
    """The infected compartments, without any that only count."""
    layout = system_of(found.model).layout

    def is_settled(name: str) -> bool:
        mask = np.repeat(np.equal(layout.compartments, name), layout.block)
        return all(np.isfinite(branch._extent(mask)).any() for branch in diagram.branches)

    return [*filter(is_settled, layout.infected)] or [*layout.compartments[:1]]


def _branches(found: Findings, diagram: Diagram, names: list[str]) -> Iterator[Curve]:
    layout = system_of(found.model).layout
    mask = np.repeat(np.isin(layout.compartments, names), layout.block)
    for branch in diagram._all_branches:
        colour, noun = ("c1", "orbit") if isinstance(branch, OrbitBranch) else ("c0", "equilibrium")
        for verdict, part in _stretches(branch.stability):
            # A special point that is listed twice is no stretch of the branch.
            if verdict == "marginal" and np.ptp(branch.values[part]) < 1e-9 * np.ptp(branch.values):
                continue
            style = f"{colour}, {_DASHES.get(verdict, 'thick, dotted')}"
            for height in branch._extent(mask):
                yield Curve(branch.values[part], height[part], style, f"{verdict} {noun}")


def _stretches(stability: Iterable[str]) -> Iterator[tuple[str, slice]]:
    """A step that ends at a special point has the stability of its other end."""
    verdicts = [a if a != "marginal" else b for a, b in itertools.pairwise(stability)]
    first = 0
    for verdict, steps in itertools.groupby(verdicts):
        last = first + len(list(steps))
        yield verdict, slice(first, last + 1)
        first = last


def simulation_section(doc: Document, found: Findings) -> None:
    doc.section("Simulations")
    if failure := found.missing.get("runs"):
        doc.add("A run could not be made.", doc.prose(failure))
    if not found.runs:
        return
    lines = [rf"{status('numerical')} Each run starts from the state in Table~\ref{{values}}."]
    for k, run in enumerate(found.runs):
        lines.append(rf"Figure~\ref{{run:{k}}} is for {_setting(doc, found, run)}.")
    doc.add(*lines)
    infected = found.model.infected
    others = [name for name in found.model.compartments if name not in infected]
    for k, run in enumerate(found.runs):
        panels, is_log = [], _looks_extinct(run, infected)
        for title, names in (("infected", infected), ("uninfected", others)):
            curves = [
                Curve(run.ts, run.totals[x], line_style(j), doc.math(found.symbols.compartments[x]))
                for j, x in enumerate(names)
            ]
            if len(curves) > _MOST_CURVES:
                total = np.sum([curve.y for curve in curves], axis=0)
                curves = [Curve(run.ts, total, line_style(0), "total")]
            label = title
            if is_log and names is infected:
                floor = max(curve.y.max() for curve in curves) / 10**_DECADES
                curves = [one._replace(y=np.log10(np.maximum(one.y, floor))) for one in curves]
                label = rf"$\log_{{10}}$ {title}"
            panels += [plot(curves, "$t$", label, is_half=True)] if curves else []
        caption = f"The solution for {_setting(doc, found, run)}."
        if is_log:
            caption += f" The infected are on a logarithmic scale, cut {_DECADES} decades down."
        caption += " Compartments are summed over strata." * bool(found.model.strata)
        doc.figure("\\hfill\n".join(panels), caption, f"run:{k}")


def _looks_extinct(run: Run, infected: Iterable[str]) -> bool:
    """Whether a linear scale would hide what is left of the infection, above the threshold."""
    total = np.sum([run.totals[x] for x in infected], axis=0)
    return run.is_above_threshold and bool(total[len(total) // 2 :].max() < _VISIBLE * total.max())


def _setting(doc: Document, found: Findings, run: Run) -> str:
    changes = [
        f"${doc.tex(found.symbols.parameters[name])} = {number(value)}$"
        for name, value in run.change.items()
    ]
    r0 = "" if run.r0 is None else rf", where $\mathcal{{R}}_{{0}} = {number(run.r0, 4)}$"
    return (listed(changes) or "the given values") + r0
