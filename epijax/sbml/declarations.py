"""What SBML has no place for, kept in an annotation so that a written model reads back whole."""

import json
from dataclasses import asdict, dataclass
from xml.sax.saxutils import quoteattr

import libsbml

from epijax.support.errors import ModelError

_NAMESPACE = "urn:epijax:sbml"


@dataclass(frozen=True)
class Declarations:
    infected: list[str] | None = None
    infections: list[str] | None = None
    period: float | str | None = None
    stiff: bool = False
    net_flows: bool = False
    are_flows: bool = False
    """Whether each reaction is one flow as it stands, not to be split by its signs."""

    def as_annotation(self) -> str:
        content = quoteattr(json.dumps(asdict(self)))
        return f'<epijax:model xmlns:epijax="{_NAMESPACE}" declares={content}/>'


def declarations_of(model: libsbml.Model) -> Declarations:
    annotation = model.getAnnotation()
    children = () if annotation is None else range(annotation.getNumChildren())
    for node in (annotation.getChild(i) for i in children):
        if node.getURI() == _NAMESPACE:
            try:
                return Declarations(**json.loads(node.getAttrValue("declares")))
            except (ValueError, TypeError, RecursionError):
                raise ModelError("its epijax annotation is damaged. Remove that.") from None
    return Declarations()
