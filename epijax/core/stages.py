"""Erlang stages: one state of health as a chain of compartments."""

from itertools import pairwise
from numbers import Integral
from typing import Any

from epijax.core.flows import Flow, flow
from epijax.core.namespace import Namespace
from epijax.support.errors import ModelError, brief
from epijax.support.types import Scalar

# Each stage is a compartment of its own, so compilation grows with their number.
MAX_STAGES = 200


class Stages(tuple[str, ...]):
    """The names of the stages in order, made by `ej.stages`."""

    def total(self, y: Namespace) -> Scalar:
        """Everyone in any stage."""
        return sum(y[name] for name in self)

    def flows(self, y: Namespace, rate: Scalar, /, **exits: Any) -> dict[str, Flow]:
        """The flows through the stages and out of the last, for a mean stay of `1 / rate`.

        Each keyword names a flow out, and gives its target: `onset="I"`. Where the way divides,
        give `(target, share)` for all but one, which takes the rest.
        """
        shared = {name: way for name, way in exits.items() if _has_share(way)}
        if len(exits) - len(shared) != 1:
            raise ModelError(
                f"The stages {self[0]} to {self[-1]} need exactly one way out without a share, "
                "such as `onset='I'`. Give any others as `silent=('A', share)`."
            )
        leaving = {name: len(self) * rate * y[name] for name in self}
        result = {f"{a}_to_{b}": flow(a, b, leaving[a]) for a, b in pairwise(self)}
        rest = 1 - sum(share for _, share in shared.values())
        for name, way in exits.items():
            target, share = shared.get(name, (way, rest))
            target = target[0] if isinstance(target, Stages) else target
            result[name] = flow(self[-1], target, share * leaving[self[-1]])
        return result


def stages(name: str, count: int) -> Stages:
    """The compartments `E1`, ..., `Ek` that give the state `E` an Erlang waiting time.

    With k stages, the stay keeps its mean and has 1/k of the exponential's variance. List them as
    `("S", *E, "R")`, enter at `E[0]`, read `E.total(y)`, and return `**E.flows(y, rate, name=to)`.
    """
    if not isinstance(name, str) or not isinstance(count, Integral) or not 1 <= count <= MAX_STAGES:
        raise ModelError(
            f"Stages need a name and a whole number from 1 to {MAX_STAGES}, such as "
            f"ej.stages('E', 3), not {brief(name)} and {count!r}."
        )
    return Stages(f"{name}{i + 1}" for i in range(count))


def _has_share(way: object) -> bool:
    return isinstance(way, tuple | list) and not isinstance(way, Stages)
