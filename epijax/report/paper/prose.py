"""epijax's own sentences, with the formulas in them set as mathematics.

A formula is set sign for sign, and never parsed, so its meaning cannot change.
"""

import re
from collections.abc import Mapping

from epijax.report.paper.names import Names
from epijax.report.paper.printer import RELATIONS, number
from epijax.report.paper.text import escape

_OPERATORS = {"+": "+", "-": "-", "=": "=", **RELATIONS}
_WORDS = ("An", "As", "At", "By", "If", "In", "Is", "It", "No", "On", "So", "To", "We")
_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_ATOM = rf"[(-]*(?:{_NUMBER}|\w+)(?:\*\*\d+|[)'])*"
_OPERAND = re.compile(rf"{_ATOM}(?:[*/]{_ATOM})*")
_PIECE = re.compile(rf"\*\*\d+|{_NUMBER}(?!\w)|\w+|.")
# Matrices and vectors are bold, since a compartment may be called V.
_PHRASES = {
    "w F = R0 w V": r"$\mathbf{w}\mathbf{F} = \mathcal{R}_{0}\mathbf{w}\mathbf{V}$",
    "F V^-1": r"$\mathbf{F}\mathbf{V}^{-1}$",
    "F(t) - V": r"$\mathbf{F}(t) - \mathbf{V}$",
    "F(t) and V": r"$\mathbf{F}(t)$ and $\mathbf{V}$",
    "F and V": r"$\mathbf{F}$ and $\mathbf{V}$",
    "F - V": r"$\mathbf{F} - \mathbf{V}$",
    "weights w": r"weights $\mathbf{w}$",
    "vector w": r"vector $\mathbf{w}$",
    "Poincare-Bendixson": r"Poincar\'e--Bendixson",
    "Picard-Lindelof": r"Picard--Lindel\"of",
    "Perron-Frobenius": "Perron--Frobenius",
    "Routh-Hurwitz": "Routh--Hurwitz",
    "Lienard": r"Li\'enard",
}
_PHRASE = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, _PHRASES))})(?!\w)")


def prose(sentence: str, names: Names, aliases: Mapping[str, str] | None = None) -> str:
    """`aliases` gives the symbol that a letter in this sentence stands for."""
    parts = _PHRASE.split(sentence)
    return "".join(
        _PHRASES[part] if k % 2 else _words(part, names, aliases or {})
        for k, part in enumerate(parts)
    )


def _words(text: str, names: Names, aliases: Mapping[str, str]) -> str:
    words, out, k = text.split(" "), [], 0

    def is_operand(word: str) -> bool:
        known = (
            aliases.get(piece, piece) in names or re.fullmatch(rf"{_NUMBER}|\W.*", piece)
            for piece in _PIECE.findall(word)
        )
        return bool(_OPERAND.fullmatch(word)) and all(known)

    while k < len(words):
        end = k
        while (
            end + 2 < len(words)
            and is_operand(words[end])
            and words[end + 1] in _OPERATORS
            and is_operand(words[end + 2].rstrip(",.:;"))
        ):
            end += 2
        last = words[end].rstrip(",.:;")
        is_article = words[k] == "a" or (words[k] == "A" and (not k or words[k - 1][-1:] in ".:"))
        bare = last.strip("()'")
        is_word = bare in _WORDS or (bare in names and names.tex(bare) == rf"\mathrm{{{bare}}}")
        is_plain = is_article or is_word or not re.search(r"[^\W\d]", last)
        if end > k or (is_operand(last) and not is_plain):
            tex = " ".join(_math(word, names, aliases) for word in (*words[k:end], last))
            out.append(f"${tex}${words[end][len(last) :]}")
        else:
            out.append(escape(words[k]))
        k = end + 1
    return " ".join(out)


def _math(word: str, names: Names, aliases: Mapping[str, str]) -> str:
    if word in _OPERATORS:
        return _OPERATORS[word]
    tex = ""
    for piece in _PIECE.findall(word):
        if piece.startswith("**"):
            tex += f"{{}}^{{{piece[2:]}}}"
        elif piece == "*":
            tex += r" \cdot " if "/" in tex else r"\,"
        elif re.fullmatch(_NUMBER, piece):
            tex += number(float(piece), 15) if "e" in piece else piece
        elif piece == "'":
            tex += "{}'"
        else:
            tex += names.tex(aliases.get(piece, piece)) if re.match(r"\w", piece) else piece
    return tex
