"""Formulas as a flat list of steps, which runs on NumPy or JAX arrays and can be pickled."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from epijax.sbml.formulas import Formula, walk
from epijax.support.errors import ModelError
from epijax.support.types import Scalar

_HIGHEST_WHOLE_POWER = 64


class Program(NamedTuple):
    steps: tuple[tuple[str, tuple[int, ...], float | str | None], ...]
    """Each is an operation, the earlier steps that it takes, and a leaf's value."""
    results: tuple[int, ...]

    def run(self, library: ModuleType, values: Mapping[str, Scalar]) -> list[Scalar]:
        found: list = []
        with np.errstate(all="ignore"):
            for operation, places, value in self.steps:
                operands = [found[place] for place in places]
                if not operands:
                    found.append(values[value] if isinstance(value, str) else value)
                elif operation == "power" and _is_whole(operands[1]):
                    # A whole power has a derivative at zero, and stays a polynomial in proofs.
                    found.append(operands[0] ** int(operands[1]))
                else:
                    found.append(getattr(library, operation)(*operands))
        return [found[place] for place in self.results]


def _is_whole(power: object) -> bool:
    return type(power) is float and power.is_integer() and abs(power) <= _HIGHEST_WHOLE_POWER


def require_understood(*formulas: Formula) -> None:
    for node in walk(*formulas):
        if node.operation == "refused":
            raise ModelError(str(node.value))


def program_of(formulas: Sequence[Formula]) -> Program:
    require_understood(*formulas)
    places = {node: place for place, node in enumerate(walk(*formulas))}
    steps = ((n.operation, tuple(places[a] for a in n.operands), n.value) for n in places)
    return Program(tuple(steps), tuple(places[formula] for formula in formulas))


def value_of(formula: Formula, values: Mapping[str, float]) -> float:
    arrays = {key: np.asarray(values[key], float) for key in formula.names}
    return float(program_of([formula]).run(np, arrays)[0])
