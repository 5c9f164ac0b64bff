"""The shape of a certificate. Formulas are text, and no field is a mere comment but `name`."""

import types
from typing import NotRequired, TypedDict, get_args, get_origin, get_type_hints, is_typeddict

from epijax.proofs.checker.algebra import Rejected

FORMAT = "epijax-certificate-1"


class ModelText(TypedDict):
    name: str
    parameters: list[str]
    waves: list[str]
    """Names for any continuous functions of time with a common period and values in [-1, 1]."""
    equations: dict[str, str]
    infected: list[str]
    new_infections: dict[str, str]


class RadiusText(TypedDict):
    formula: str
    """R0 to the power of the number of vectors."""
    vectors: list[dict[str, str]]


class RegionText(TypedDict):
    bounds: dict[str, str]
    """The width of each inequality."""
    floors: list[str]


class StepText(TypedDict, total=False):
    bounds: dict[str, str]
    comparison: list[str]
    weights: dict[str, str]


class LyapunovText(TypedDict):
    rational: str
    logarithms: list[tuple[str, str]]
    """V is `rational`, plus each weight times the logarithm of its argument."""
    ratios: list[tuple[str, str]]
    squares: list[tuple[str, str]]
    lasalle: list[tuple[str, str, int, str]]
    """(x, value, k, cofactor): the k-th of the things that vanish is cofactor (x - value)."""
    steps: list[StepText]


class DulacText(TypedDict):
    eliminated: dict[str, str]
    multiplier: str


class TheoremText(TypedDict):
    claim: str
    assumptions: list[str]
    condition: list[str]
    totals: list[str]
    """Names for the values of conserved totals. They are parameters like any other."""
    starts: list[str]
    counters: list[str]
    example: dict[str, str]
    """Parameters and a start that meet the premises."""
    hints: list[list[tuple[int, str, list[str]]] | None]
    """For each sign that is not evident, in the order in which the checker meets them."""
    disease_free: NotRequired[dict[str, str]]
    r0: NotRequired[RadiusText]
    region: NotRequired[RegionText]
    falling: NotRequired[list[str]]
    steps: NotRequired[list[StepText]]
    infection: NotRequired[list[str]]
    boundary: NotRequired[list[StepText]]
    lyapunov: NotRequired[LyapunovText]
    eliminated: NotRequired[dict[str, str]]
    dulac: NotRequired[DulacText]


class Certificate(TypedDict):
    format: str
    model: ModelText
    theorems: list[TheoremText]


def check_shape(value: object, kind: object, where: str) -> None:
    """Refuse a value that is not of this type, down to its leaves."""
    origin, parts = get_origin(kind), get_args(kind)
    entries: list[tuple[object, object, object]] = []
    if origin is types.UnionType:
        return None if value is None else check_shape(value, parts[0], where)
    if is_typeddict(kind) and isinstance(value, dict):
        fields = get_type_hints(kind)
        if odd := (value.keys() - fields.keys()) | (vars(kind)["__required_keys__"] - value.keys()):
            raise Rejected(f"the field {min(map(str, odd))!r:.40} of {where} is unknown or missing")
        entries = [(key, entry, fields[key]) for key, entry in value.items()]
    elif origin is dict and isinstance(value, dict) and all(isinstance(k, str) for k in value):
        entries = [(key, entry, parts[1]) for key, entry in value.items()]
    elif origin is list and isinstance(value, list):
        entries = [(k, entry, parts[0]) for k, entry in enumerate(value)]
    elif origin is tuple and isinstance(value, list | tuple) and len(value) == len(parts):
        entries = [(k, entry, parts[k]) for k, entry in enumerate(value)]
    elif type(value) is not kind:
        raise Rejected(f"{where} has the wrong type")
    for key, entry, part in entries:
        check_shape(entry, part, f"{where}[{key!r:.40}]")
