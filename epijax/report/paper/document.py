"""The LaTeX source as it grows, with the notation that its sections share."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import sympy
from sympy import Basic, Expr

from epijax.proofs.theorems.formulas import gap_of, terms_of
from epijax.proofs.theorems.records import Step
from epijax.report.paper.displays import LINE, Displays
from epijax.report.paper.findings import Findings
from epijax.report.paper.names import Names
from epijax.report.paper.printer import Printer, width
from epijax.report.paper.prose import prose
from epijax.report.paper.shorthand import Shorthand, size

_SHORT = 9
_INLINE = 14.0


class Document:
    def __init__(self, found: Findings) -> None:
        symbols, formulas = found.symbols, found.theorems.formulas
        self.names = Names(
            map(str, (*symbols.equations, *symbols.compartments.values(), *formulas.totals)),
            map(str, (*symbols.values, *symbols.parameters.values())),
        )
        shown = sympy.Tuple(*(step.formula for step in _steps(found) if step.formula is not None))
        # A proof may speak of its function L without showing it.
        for name in sorted({"L", *(x.name for x in shown.free_symbols if x.is_Symbol)}):
            self.names.tex(name)
        self.tex = Printer(self.names)
        self.shorthand = Shorthand(_sums(found), self.names.unused("kmqsz"))
        self.displays = Displays(self.tex, self.names.unused("QPWZY"))
        self.parts: list[str] = []

    def add(self, *lines: str) -> None:
        """One paragraph, or other block."""
        self.parts.append("\n".join(filter(None, lines)))
        # A reader should not have to look far back for what a name stands for.
        self.displays.shown.clear()

    def section(self, title: str, level: str = "section") -> None:
        self.add(rf"\{level}{{{title}}}")

    def figure(self, picture: str, caption: str, label: str) -> None:
        self.add(
            r"\begin{figure}[H]\centering",
            picture,
            rf"\caption{{{caption}}}\label{{{label}}}",
            r"\end{figure}",
        )

    def prose(self, sentence: str, aliases: Mapping[str, str] | None = None) -> str:
        return prose(sentence, self.names, aliases)

    def math(self, formula: Basic) -> str:
        return f"${self.tex(formula)}$"

    def is_inline(self, formula: Basic) -> bool:
        tex = self.tex(formula)
        return width(tex) <= _INLINE and r"\frac" not in tex and r"\begin" not in tex

    def display(
        self, formulas: Iterable[Basic], label: str = "", end: str = ".", *, in_full: bool = False
    ) -> str:
        """With `in_full`, a formula that fits a line keeps the model's own parameters."""
        formulas = list(formulas)
        is_short = all(size(formula) <= _SHORT for formula in formulas)

        def shortened(formula: Basic) -> Basic:
            if is_short:
                return formula
            grouped = self.shorthand(formula, named=False)
            if in_full and width(self.tex(grouped)) <= LINE - 3:
                return grouped
            return self.shorthand(formula)

        return self.displays([*map(shortened, formulas)], label, end)

    def steps(
        self,
        steps: Sequence[Step],
        aliases: Mapping[str, str] | None = None,
        *,
        in_full: bool = False,
    ) -> str:
        """Sentences and their formulas, as running text."""
        lines = []
        for k, (sentence, formula) in enumerate(steps, 1):
            end = "," if k < len(steps) and steps[k].text[:1].islower() else "."
            parts = [*formula] if isinstance(formula, sympy.Tuple) else [formula]
            parts = [part for part in parts if part is not None]
            lines.append(self.prose(sentence, aliases))
            if parts and len(parts) <= 2 and all(map(self.is_inline, parts)):
                lines.append(listed(map(self.math, parts)) + end)
            elif parts:
                lines.append(self.display(parts, end=end, in_full=in_full))
        return "\n".join(lines)


def status(word: str) -> str:
    return rf"\status{{{word}}}"


def listed(items: Iterable[str], last: str = "and") -> str:
    *first, final = [*items] or [""]
    return f"{', '.join(first)} {last} {final}" if first else final


def _steps(found: Findings) -> Iterator[Step]:
    formulas = found.theorems.formulas
    yield from formulas.r0_steps
    for part in (formulas.endemic_polynomial, formulas.routh_hurwitz, formulas.bifurcation):
        yield from part.steps if part else ()
    for theorem in found.theorems.values():
        for case in (*theorem.cases, *theorem.further_cases):
            yield from case.steps


def _sums(found: Findings) -> Iterator[Expr]:
    """The rates at which compartments are left, and the other sums that recur in formulas."""
    formulas = found.theorems.formulas
    states = formulas.equations.keys()
    sums = [] if formulas.V is None else [*formulas.V.diagonal()]
    sums += [-terms_of(f, states).get(x, sympy.S.Zero) for x, f in formulas.equations.items()]
    for value in (formulas.disease_free or {}).values():
        sums += sorted(value.atoms(sympy.Add), key=str)
    sums += map(gap_of, formulas.assumptions)
    for total in map(sympy.expand, sums):
        bodies = [term.as_coeff_Mul()[1] for term in total.args]
        if total.is_Add and all(body.is_Symbol or body == 1 for body in bodies):
            yield total
