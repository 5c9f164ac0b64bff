"""What every proof works from: exact equations, the starts, and where solutions end up."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import sympy

from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.regions import Side, is_linear, relations
from epijax.support.errors import ModelError
from epijax.symbolic.equations import TIME, Equations

_SIGNS: dict[Any, int] = {"<": 1, "<=": 1, "==": 0, ">=": -1, ">": -1}
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Hypotheses:
    """What a proof is given. `period` and the user's `region` may be None."""

    equations: Equations
    start: dict[Any, Any]
    period: Any
    region: list[Any] | None

    @property
    def sides(self) -> list[Side] | None:
        """The closure of the user's region, at the parameters' values."""
        if self.region is None:
            return None
        sides, states = [], self.equations.states
        for written in self.region:
            condition = written.xreplace(self.equations.values)
            if condition is sympy.true:
                continue
            sign = _SIGNS.get(getattr(condition, "rel_op", None))
            if sign is None or not is_linear(condition.lhs - condition.rhs, states):
                raise ModelError(
                    f"The region's condition {written} is not a linear inequality in the "
                    "compartments that can hold. Write conditions such as y.S + y.I <= p.A / p.d."
                )
            constant, form = sympy.expand(condition.lhs - condition.rhs).as_independent(
                *states, as_Add=True
            )
            flip = -1 if form.could_extract_minus_sign() else 1
            sides.append(Side(flip * form, flip * sign, -flip * constant))
        return sides


@dataclass(frozen=True)
class Premises:
    """`equations` hold exact numbers in place of parameters.

    Claims are about the starts within `starts` at which every form in `populations` is positive;
    solutions never leave that set. Every compact invariant set also lies within `limits`.
    `is_dissipative` says that each compact set of starts lies in a compact invariant one, so that
    a global attractor exists.
    """

    equations: Equations
    period: Any
    starts: list[Side]
    populations: list[Any] = field(default_factory=list)
    limits: list[Side] = field(default_factory=list)
    is_dissipative: bool = False

    @property
    def field(self) -> dict[Any, Any]:
        return self.equations.field

    @property
    def totals(self) -> list[Side]:
        """The conserved totals, at their starting values."""
        return [side for side in self.starts if side.sign == 0]

    @property
    def always(self) -> list[Any]:
        return [*relations(self.starts), *(form > 0 for form in self.populations)]

    @property
    def eventually(self) -> list[Any]:
        return [*self.always, *relations(self.limits)]

    @property
    def is_autonomous(self) -> bool:
        return not any(rate.has(TIME) for rate in self.field.values())

    def admits(self, point: dict[Any, float], sides: Iterable[Side] | None = None) -> bool:
        """Whether a floating-point state is a start, or is within `sides`. NaN passes."""

        def value(form: Any) -> float:
            return sum(float(form.diff(x)) * point[x] for x in form.free_symbols)

        noise = _TOLERANCE * sum(v for v in point.values() if v > 0)
        gaps = [
            (s.sign, value(s.form) - float(s.bound))
            for s in (self.starts if sides is None else sides)
        ]
        is_outside = any((sign * gap if sign else abs(gap)) > noise for sign, gap in gaps)
        return not (is_outside or any(value(form) <= 0 for form in self.populations))

    def describe_starts(self) -> list[str]:
        return [*map(str, self.starts), *(f"{form} > 0" for form in self.populations)]

    def filled_from(self, positive: Iterable[Any]) -> set[Any]:
        """The compartments that are positive for all t > 0 if these are at the start."""
        filled, count = set(positive), -1
        while count < len(filled):
            count = len(filled)
            for x in self.field:
                given = [*self.always, sympy.Eq(x, 0), *(y > 0 for y in self.field if y in filled)]
                if x not in filled and decide(self.field[x] > 0, given):
                    filled.add(x)
        return filled
