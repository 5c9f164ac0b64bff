"""Displayed formulas that fit the line: sums are broken, and parts that are too wide get names."""

from collections import Counter
from collections.abc import Iterator, Sequence

import sympy
from sympy import Basic, Expr, Symbol
from sympy.core.relational import Relational

from epijax.report.paper.printer import RELATIONS, Printer, width
from epijax.report.paper.shorthand import rebuilt, replaced

LINE = 39.0
"""In ems, a little less than the width of the text."""
_WIDEST_LEFT = 11.0
_WORTH_A_NAME, _WORTH_SAVING = 4.0, 7.0
_OFTEN = 4


class Displays:
    """`definitions` holds each named part. One is spelled out unless it is among those `shown`."""

    def __init__(self, printer: Printer, letter: str) -> None:
        self._print, self._letter = printer, letter
        self.definitions: dict[Symbol, Expr] = {}
        self.shown: set[Symbol] = set()

    def __call__(self, formulas: Sequence[Basic], label: str = "", end: str = ".") -> str:
        room = LINE - 3 * bool(label)
        fitted = [self.fitted(formula, room) for formula in self._without_repeats(formulas)]
        parts: list[Basic] = []
        while name := self._unexplained([*fitted, *parts]):
            self.shown.add(name)
            parts.append(self.fitted(sympy.Eq(name, self.definitions[name], evaluate=False), LINE))
        if not parts:
            return self._set(fitted, room, label, end)
        return f"{self._set(fitted, room, label, ',')}\nwhere\n{self._set(parts, LINE, '', end)}"

    def _unexplained(self, formulas: Sequence[Basic]) -> Symbol | None:
        used = sympy.Tuple(*formulas).free_symbols - self.shown
        return next((name for name in self.definitions if name in used), None)

    def _without_repeats(self, formulas: Sequence[Basic]) -> Sequence[Basic]:
        """With a name for each long sum that recurs, such as the denominator of an incidence."""
        while True:
            nodes = sympy.preorder_traversal(sympy.Tuple(*formulas))
            counts = Counter(node for node in nodes if node.is_Add)
            often = sorted((node for node, count in counts.items() if count >= _OFTEN), key=str)
            widest = max(often, key=self._width, default=None)
            if widest is None or self._width(widest) < _WORTH_SAVING:
                return formulas
            name = self._named(widest)
            formulas = [replaced(formula, {widest: name}) for formula in formulas]

    def fitted(self, formula: Basic, room: float) -> Basic:
        """An equal formula, each of whose terms fits a line."""
        if not formula.is_Relational or self._width(formula) <= room:
            return formula
        left = self._width(formula.lhs)
        room -= left + 2.5 if left <= _WIDEST_LEFT else 4.0
        return rebuilt(formula, (self._side(side, room) for side in formula.args))

    def _side(self, side: Expr, room: float) -> Expr:
        if isinstance(side, sympy.MatrixBase):
            while self._width(side) > room:
                widest = max(side, key=self._width)
                if self._width(widest) < _WORTH_A_NAME:
                    break
                name = self._named(widest)
                side = side.applyfunc(lambda x, old=widest, new=name: new if x == old else x)
            return side
        if isinstance(side, sympy.MatrixSymbol | sympy.Derivative):
            return side
        return sympy.Add(*(self._term(term, room - 1.5) for term in sympy.Add.make_args(side)))

    def _term(self, term: Expr, room: float) -> Expr:
        while self._width(term) > room:
            sums = sorted(term.atoms(sympy.Add), key=str)
            widest = max(sums, key=self._width, default=None)
            if widest is None or self._width(widest) < _WORTH_A_NAME:
                break
            term = term.xreplace({widest: self._named(widest)})
        return term

    def _named(self, part: Expr) -> Symbol:
        fresh = Symbol(f"{self._letter}_{len(self.definitions) + 1}")
        name = next((name for name, known in self.definitions.items() if known == part), fresh)
        self.definitions[name] = part
        return name

    def _width(self, formula: Basic) -> float:
        if isinstance(formula, sympy.MatrixBase):
            columns = formula.T.tolist()
            return 1.5 + sum(1 + max(map(self._width, column)) for column in columns)
        if formula.is_Relational:
            return self._width(formula.lhs) + 1.35 + self._width(formula.rhs)
        return width(self._print(formula))

    def _set(self, formulas: Sequence[Basic], room: float, label: str, end: str) -> str:
        tag = rf"\label{{{label}}}" if label else ""
        is_system = len(formulas) > 1 and bool(label)
        if not is_system and sum(self._width(one) + 2.3 for one in formulas) - 2 <= room:
            line = r",\qquad ".join(map(self._print, formulas)) + end
            return (
                f"\\begin{{equation}}{tag}\n{line}\n\\end{{equation}}" if tag else rf"\[ {line} \]"
            )
        lefts = [self._width(one.lhs) for one in formulas if one.is_Relational]
        left = max((each for each in lefts if each <= _WIDEST_LEFT), default=0.0)
        rows = []
        for k, formula in enumerate(formulas, 1):
            rows += self.rows(formula, room - left - 0.5)
            rows[-1] += end if k == len(formulas) else ","
        body = " \\\\\n".join(rows)
        if tag:
            return (
                f"\\begin{{equation}}{tag}\\begin{{split}}\n{body}\n\\end{{split}}\\end{{equation}}"
            )
        return f"\\begin{{align*}}\n{body}\n\\end{{align*}}"

    def rows(self, formula: Basic, room: float) -> list[str]:
        """Rows of an alignment, with `room` to the right of its ampersands."""
        if not isinstance(formula, Relational):
            return [f"&{self._print(formula)}"]
        left, sign = self._print(formula.lhs), RELATIONS[formula.rel_op]
        first, *rest = self._pieces(formula.rhs, room - 1.5)
        pieces = [f"{sign} {first}", *rest]
        if width(left) > _WIDEST_LEFT:
            left, pieces = "", [*self._pieces(formula.lhs, room - 1.5), *pieces]
        lines, used = [f"{left} &"], 0.0
        for piece in pieces:
            if used and used + width(piece) > room:
                lines.append(r"&\quad ")
                used = 1.0
            lines[-1] += f" {piece}"
            used += width(piece)
        return lines

    def _pieces(self, side: Expr, room: float) -> Iterator[str]:
        """As a last resort, what cannot be broken is scaled down."""
        is_matrix = isinstance(side, sympy.MatrixBase)
        for piece in self._print.terms(side):
            is_wide = (self._width(side) if is_matrix else width(piece)) > room + 1
            yield rf"\fit[{room - 1:.0f}em]{{$\displaystyle {{}}{piece}$}}" if is_wide else piece
