"""An SBML model named in one piece of text: `file.xml`, `file.xml:E,I` or `file.xml:E,I:flows`.

A saved fit keeps that text, and so opens with the same choices. Nothing here loads libsbml.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from epijax.support.errors import ModelError, brief

_SPEC = re.compile(r"(.*\.(?:xml|sbml))(?::([^:/\\]*))?(?::([^:/\\]*))?", re.IGNORECASE | re.DOTALL)
Names = str | Sequence[str] | None


class Spec(NamedTuple):
    file: str
    infected: str | None
    infections: str | None


def parse_spec(text: str) -> Spec | None:
    found = _SPEC.fullmatch(text)
    return Spec(found[1], found[2], found[3]) if found else None


def is_sbml(text: str) -> bool:
    return parse_spec(text) is not None


def listed(names: object, what: str) -> list[str] | None:
    """Ids from a list, or from text with commas."""
    if names is None:
        return None
    if isinstance(names, str):
        return [part.strip() for part in names.split(",") if part.strip()]
    own = list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(entry, str) for entry in own):
        raise ModelError(f"`{what}` must list ids, such as ['E', 'I'], not {brief(names)}.")
    return list(map(str, own))


def with_choices(text: str, infected: object, infections: object) -> str:
    """The name of a model, with these choices in place of any that it holds."""
    if infected is None and infections is None:
        return text
    if (spec := parse_spec(text)) is None:
        raise ModelError(
            f"`infected` and `infections` go with an SBML file, not {text}. Leave them out."
        )
    species = listed(spec.infected if infected is None else infected, "infected")
    flows = listed(spec.infections if infections is None else infections, "infections")
    if not species:
        raise ModelError("`infected` names no species. List those that carry infection, as in E,I.")
    return ":".join([spec.file, *(",".join(own) for own in (species, flows) if own is not None)])


def with_choices_of(earlier: str | None, text: str) -> str:
    """A file that has moved, with the choices that its earlier name held, if it makes none."""
    old, new = parse_spec(earlier or ""), parse_spec(text)
    return with_choices(text, *old[1:]) if old and new and new.infected is None else text
