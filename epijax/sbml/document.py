"""From a path to a sound SBML document. libsbml sees only XML that has been screened."""

import codecs
import re
from pathlib import Path
from xml.parsers import expat

import libsbml

from epijax.support.errors import ModelError, brief
from epijax.support.files import protect_input

MAX_BYTES = 20_000_000
MAX_DEPTH = 1_000
MAX_ELEMENTS = 300_000
# libsbml turns a long sum into as deep a tree, and walks it by recursion.
_DEEPEST_FORMULA = 5_000
_MATHML = "http://www.w3.org/1998/Math/MathML"
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level\d(/version\d(/core)?)?")
_PACKAGE = re.compile(r"/level3/version\d/(\w+)/")
_DECLARATION = re.compile(r"\s*(<\?xml\s[^>]*\?>)?")
# Faults in notes, annotations, units and labels, and empty lists, change no equation.
_HARMLESS = {*range(10307, 10310), 10311, *range(10401, 10405), *range(10801, 10806)}
_HARMLESS |= {libsbml.EmptyListElement, libsbml.EmptyListInReaction, libsbml.EmptyListInKineticLaw}
_REMARKS = ("annotation", "annotation-xml", "notes", "message")
# libsbml reads a number as far as it can and drops the rest, so 0,5 would be 0.
_WHOLE, _DECIMAL = r"[+-]?[0-9]+", r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)"
_SEPARATOR = "<sep/>"
_NUMBERS = {
    "real": rf"{_DECIMAL}([eE]{_WHOLE})?",
    "integer": rf"{_WHOLE}(\.0*)?",
    "e-notation": rf"{_DECIMAL}([eE]{_WHOLE})?\s*{_SEPARATOR}\s*{_WHOLE}(\.0*)?",
    "rational": rf"{_WHOLE}(\.0*)?\s*{_SEPARATOR}\s*{_WHOLE}(\.0*)?",
}
_DRAWING = re.compile(r"package '(layout|render)")


def read_document(path: Path) -> libsbml.SBMLDocument:
    text = _text(path)
    _Screen().check(text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    if document.getLevel() == 1:
        raise ModelError("it is SBML level 1. Convert it to level 2 or 3.")
    for error in map(document.getError, range(document.getNumErrors())):
        is_harmless = error.getErrorId() in _HARMLESS or _DRAWING.search(error.getMessage())
        is_ours = error.getPackage() in ("", "core", "l3v2extendedmath")
        if (error.isError() or error.isFatal()) and is_ours and not is_harmless:
            detail = error.getMessage().strip().splitlines()[-1].strip()[:300]
            raise ModelError(
                f"it is not valid SBML at line {error.getLine()}: {error.getShortMessage()}. "
                f"{detail} Correct it, or export the model again."
            )
    if document.getModel() is None:
        raise ModelError("it holds no model. Export the model again.")
    return document


def _text(path: Path) -> str:
    """The XML without its declaration, on the lines where the file has it."""
    protect_input(path)
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(f"{error.strerror or error}. Check the path.") from None
    if len(content) > MAX_BYTES:
        raise ModelError(f"it is above the limit of {MAX_BYTES:,} bytes. Remove its annotations.")
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b", b"BZh")):
        raise ModelError("it is an archive. Unpack it, and give the SBML file inside.")
    encoding = "utf-8-sig"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Ids and numbers are ASCII, so a wrong guess can spoil only a title.
        text = content.decode("cp1252", "replace")
    return _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)


class _Screen:
    """One pass that builds nothing, expands nothing and fetches nothing."""

    def __init__(self) -> None:
        self._open: list[str] = []
        self._depths = [0]
        self._count = 0
        self._remark_depth: int | None = None
        self._optional: set[str] = set()
        self._number: dict[str, str] | None = None
        """The attributes of the <cn> that is open."""
        self._digits: list[str] = []

    def check(self, text: str) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise ModelError(f"it is not well-formed XML ({error}). Export it again.") from None

    def _doctype(self, kind: str, *_: object) -> None:
        if kind.lower() == "html":
            raise ModelError("it is a web page, not SBML. Download the model's own file.")
        raise ModelError("it has a DOCTYPE, which may define entities. SBML needs none: remove it.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        space, _, element = tag.rpartition(" ")
        if not self._open:
            self._root(element, attributes)
        self._count += 1
        if len(self._open) >= MAX_DEPTH or self._count > MAX_ELEMENTS:
            raise ModelError(
                f"it is nested over {MAX_DEPTH:,} deep, or has over {MAX_ELEMENTS:,} elements. "
                "Simplify it."
            )
        if self._remark_depth is None:
            if element in _REMARKS or space in self._optional:
                self._remark_depth = len(self._open)
            elif space != _MATHML and not _CORE.fullmatch(space):
                raise ModelError(
                    f"its element <{element}> is from {space or 'no namespace'}, not from the core "
                    "of SBML. Export the model as plain SBML."
                )
            elif element == "cn":
                self._number, self._digits = attributes, []
            else:
                self._characters(f"<{element}/>")
        self._open.append(space)
        self._depths.append(0)

    def _root(self, element: str, attributes: dict[str, str]) -> None:
        if element != "sbml":
            raise ModelError(f"it begins with <{element}>, not <sbml>. Export the model as SBML.")
        for key, value in attributes.items():
            space, _, attribute = key.rpartition(" ")
            if attribute == "required" and value.strip() in ("false", "0"):
                self._optional.add(space)
            elif attribute == "required":
                package = found[1] if (found := _PACKAGE.search(space)) else space
                raise ModelError(
                    f"it requires the SBML package {package!r}, and epijax reads only the core. "
                    "Flatten the model, or export it without the package."
                )

    def _characters(self, text: str) -> None:
        if self._number is not None:
            self._digits.append(text)

    def _check_number(self, attributes: dict[str, str]) -> None:
        kind, text = attributes.get("type", "real"), "".join(self._digits).strip()
        is_plain = kind not in _NUMBERS or re.fullmatch(_NUMBERS[kind], text)
        if not is_plain or attributes.get("base", "10").strip() != "10":
            raise ModelError(
                f"a formula holds {brief(text)}, which is not a number of type {brief(kind)} in "
                "base 10. Correct it."
            )

    def _end(self, tag: str) -> None:
        if self._number is not None and tag == f"{_MATHML} cn":
            self._check_number(self._number)
            self._number = None
        is_formula, depth = self._open.pop() == _MATHML, self._depths.pop()
        if is_formula and self._open and self._open[-1] == _MATHML:
            self._depths[-1] = max(self._depths[-1], depth) + 1
            if self._depths[-1] > _DEEPEST_FORMULA:
                raise ModelError(f"a formula has over {_DEEPEST_FORMULA:,} terms. Split it.")
        if self._remark_depth == len(self._open):
            self._remark_depth = None
