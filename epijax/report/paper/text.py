"""Any text as LaTeX that shows it and runs nothing.

Characters beyond ASCII stay as they are in the source, and the preamble says how to set each.
"""

import re
import unicodedata

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_NAMED = [*_LOWER.split(), *_UPPER.split()]
GREEK = {name: f"\\{name}" for name in (*_NAMED, "varepsilon", "varphi", "vartheta")}
"""By name, and by the letter itself."""
GREEK |= dict(
    zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", map(GREEK.__getitem__, _NAMED), strict=True)
)
GREEK |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
GREEK |= {"µ": r"\mu", "ς": r"\varsigma", "ϵ": r"\epsilon", "ϕ": r"\phi"}

# Braces keep a character from starting an optional argument, or from joining a ligature.
_ASCII = {c: f"\\{c}" for c in "#$%&_{}"} | {c: f"{{{c}}}" for c in "[]*<>"}
_ASCII |= {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0328",
        "`'^~=u.\"rHvdck",
        strict=True,
    )
)
_COMMANDS = (
    "ss o O ae AE oe OE l L dj DJ dh DH th TH i textdegree S textexclamdown textquestiondown"
)
_SPELLED = {
    c: f"\\{name}{{}}" for c, name in zip("ßøØæÆœŒłŁđĐðÐþÞı°§¡¿", _COMMANDS.split(), strict=True)
}
_SPELLED |= {"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "«": "<<", "»": ">>"}
_SIGNS = "le ge ne times pm cdot to leftarrow approx infty"
_MATH = {c: f"\\{name}" for c, name in zip("≤≥≠×±·→←≈∞", _SIGNS.split(), strict=True)} | {"−": "-"}
_MATH |= {c: f"{{}}_{k}" for k, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_MATH |= {c: f"{{}}^{k}" for c, k in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)}
_LONGEST_UNBROKEN = 18


def escape(text: str) -> str:
    """One paragraph. Control characters become spaces, and a very long word may be broken."""
    text = unicodedata.normalize("NFC", text)
    words = "".join(" " if unicodedata.category(c)[0] in "CZ" else c for c in text).split(" ")

    def word(letters: str) -> str:
        glue = r"\allowbreak{}" if len(letters) > _LONGEST_UNBROKEN else ""
        pieces = [letters[k : k + 6] for k in range(0, len(letters), 6)]
        escaped = glue.join("".join(_ASCII.get(c, c) for c in piece) for piece in pieces)
        return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)

    return " ".join(map(word, words))


def spelling(character: str) -> str | None:
    """How the standard fonts of pdflatex set a character, if they can."""
    if character.isascii():
        return _ASCII.get(character, character)
    if math := GREEK.get(character) or _MATH.get(character):
        return rf"\ensuremath{{{math}}}"
    if character in _SPELLED:
        return _SPELLED[character]
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base == character or (tex := spelling(base)) is None:
        return None
    for mark in marks:
        if mark in _ACCENTS:
            tex = f"\\{_ACCENTS[mark]}{{{tex}}}"
        elif (following := spelling(mark)) is None:
            return None
        else:
            tex += following
    return tex


def unsettable(text: str) -> list[str]:
    return [c for c in sorted(set(text)) if spelling(c) is None]


def declarations(source: str) -> str:
    """For the preamble. A character that the fonts lack is shown by its code point."""
    lines = []
    for c in sorted(c for c in set(source) if not c.isascii()):
        tex = spelling(c) or rf"\codepoint{{{ord(c):04X}}}"
        lines.append(rf"\DeclareUnicodeCharacter{{{ord(c):04X}}}{{{tex}}}")
    return "\n".join([r"\ifdefined\pdftexversion", *lines, r"\fi"]) if lines else ""
