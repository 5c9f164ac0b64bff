"""Tables that fit the page, however long their cells and however many their rows."""

import re
from collections.abc import Sequence

import numpy as np

from epijax.report.paper.printer import number, width
from epijax.report.paper.text import escape
from epijax.support.display import format_cell

_LINE = 40.0
_GAP = 1.2
_ONE_PAGE = 16
_BAR = 10.5


def cell(value: object, digits: int = 6) -> str:
    """A number, or an array of them."""
    if value is None or (not np.asarray(value).ndim and np.isnan(np.asarray(value))):
        return "--"
    if np.asarray(value).ndim:
        return escape(format_cell(value, digits))
    z = complex(np.asarray(value).item())
    imaginary = rf" \pm {number(abs(z.imag), digits)}\,\mathrm{{i}}" if z.imag else ""
    return f"${number(z.real, digits)}{imaginary}$"


def table(caption: str, label: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Cells are LaTeX. The widest columns wrap, and share what room the others leave."""
    needs = _needs(header, rows)
    room, columns = _LINE - _GAP * len(needs), ["l"] * len(needs)
    for done, k in enumerate(np.argsort(needs)):
        share = room / (len(needs) - done)
        if needs[k] > share:
            columns[k] = rf">{{\raggedright\arraybackslash}}p{{{share:.1f}em}}"
        room -= min(needs[k], share)
    head = rf"\toprule {' & '.join(header)} \\ \midrule"
    body = [*(" & ".join(row) + r" \\" for row in rows), r"\bottomrule"]
    title, layout = rf"\caption{{{caption}}}\label{{{label}}}", "".join(columns)
    if len(rows) <= _ONE_PAGE:
        opening = [r"\begin{table}[H]\centering", title + r"\medskip"]
        opening += [rf"\fit{{\begin{{tabular}}{{{layout}}}", head]
        return "\n".join([*opening, *body, r"\end{tabular}}\end{table}"])
    opening = [rf"\begin{{longtable}}{{{layout}}}", rf"{title} \\"]
    return "\n".join(
        [*opening, rf"{head} \endfirsthead {head} \endhead", *body, r"\end{longtable}"]
    )


def fits(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether no cell would have to wrap."""
    return sum(_needs(header, rows)) + _GAP * len(header) <= _LINE


def _needs(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[float]:
    return [max(map(_width, column)) for column in zip(header, *rows, strict=True)]


def _width(tex: str) -> float:
    if tex.startswith(r"\tikz"):
        return _BAR
    parts = re.split(r"(?<!\\)\$", tex.replace(r"\allowbreak{}", ""))
    text = re.sub(r"\\[a-zA-Z]+", "x", "".join(parts[::2]))
    letters = sum(0.8 if c.isupper() else 0.52 if c.isascii() else 3.5 for c in text)
    return letters + sum(map(width, parts[1::2]))
