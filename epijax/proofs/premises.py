"""What every proof works from: exact equations, the starts, and where solutions end up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy

from epijax.proofs.claims import Argument, Claim
from epijax.proofs.exact.decide import decide
from epijax.proofs.exact.regions import Side, is_linear, relations
from epijax.support.errors import ModelError
from epijax.symbolic.equations import TIME, Equations
from epijax.symbolic.times import repeats, tuned
from epijax.symbolic.types import Expr, Field, FloatPoint, Point, Rational, Relation, Symbol

_SIGNS: dict[str | None, int] = {"<": 1, "<=": 1, "==": 0, ">=": -1, ">": -1}
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Hypotheses:
    """The model, its start and the user's `region`, before anything is proved."""

    equations: Equations
    start: Point
    declared_period: Expr | None
    """A number, or a parameter's symbol."""
    region: list[Relation] | None

    @cached_property
    def _at_values(self) -> tuple[Equations, Rational | None]:
        equations, declared = self.equations.substitute(self.equations.values), self.declared_period
        if declared is None or not (period := declared.xreplace(equations.values)) > 0:
            return equations, None
        rates = {x: tuned(rate, period) for x, rate in equations.field.items()}
        if all(repeats(rate, period) for rate in rates.values()):
            return replace(equations, field=rates), period
        return equations, None

    @property
    def numeric(self) -> Equations:
        """The equations with exact numbers in place of parameters."""
        return self._at_values[0]

    @property
    def period(self) -> Rational | None:
        """The declared period, if the formulas are shown to repeat with it."""
        return self._at_values[1]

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
            gap = sympy.expand(condition.lhs - condition.rhs)
            constant, form = gap.as_independent(*states, as_Add=True)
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
    period: Rational | None
    starts: list[Side]
    populations: list[Expr] = field(default_factory=list)
    limits: list[Side] = field(default_factory=list)
    is_dissipative: bool = False

    @property
    def field(self) -> Field:
        return self.equations.field

    @property
    def cases(self) -> Expr:
        return sympy.Add(*self.equations.infected)

    @property
    def totals(self) -> list[Side]:
        """The conserved totals, at their starting values."""
        return [side for side in self.starts if side.sign == 0]

    @property
    def always(self) -> list[Relation]:
        return [*relations(self.starts), *(form > 0 for form in self.populations)]

    @property
    def eventually(self) -> list[Relation]:
        return [*self.always, *relations(self.limits)]

    @property
    def is_autonomous(self) -> bool:
        return not any(rate.has(TIME) for rate in self.field.values())

    def admits(self, point: FloatPoint, sides: Iterable[Side] | None = None) -> bool:
        """Whether a floating-point state is a start, or is within `sides`. NaN passes."""

        def value(form: Expr) -> float:
            return sum(float(form.diff(x)) * point[x] for x in form.free_symbols)

        noise = _TOLERANCE * sum(v for v in point.values() if v > 0)
        sides = self.starts if sides is None else sides
        gaps = [(side.sign, value(side.form) - float(side.bound)) for side in sides]
        is_outside = any((sign * gap if sign else abs(gap)) > noise for sign, gap in gaps)
        return not (is_outside or any(value(form) <= 0 for form in self.populations))

    def describe_starts(self) -> list[str]:
        return [*map(str, self.starts), *(f"{form} > 0" for form in self.populations)]

    def claim(
        self,
        argument: Argument,
        positive: Sequence[Expr] = (),
        *,
        state: Point | None = None,
        function: Expr | None = None,
    ) -> Claim:
        """Proved for the starts at which each form in `positive` is so, which is said up front."""
        certificate = {"method": argument.method, **argument.certificate}
        condition = [f"{form} > 0" for form in positive]
        starts = f", for starts with {' and '.join(condition)}" if condition else ""
        region = [*self.describe_starts(), *condition]
        narrowed = replace(self, populations=[*self.populations, *positive])
        reason, grounds = f"By {argument.method}{starts}.", Grounds(narrowed, state, function)
        return Claim("proved", reason, certificate, argument.steps, region, _grounds=grounds)

    def filled_from(self, positive: Iterable[Symbol]) -> set[Symbol]:
        """The compartments that are positive for all t > 0 if these are at the start."""
        filled, count = set(positive), -1
        while count < len(filled):
            count = len(filled)
            for x in self.field:
                given = [*self.always, sympy.Eq(x, 0), *(y > 0 for y in self.field if y in filled)]
                if x not in filled and decide(self.field[x] > 0, given):
                    filled.add(x)
        return filled


@dataclass(frozen=True)
class Grounds:
    """What a verdict is about, as the guards need it."""

    premises: Premises
    state: Point | None = None
    """The equilibrium that it speaks of, to many digits."""
    function: Expr | None = None
    """The user's V, which may hold the symbols `star(x)`."""


def star(x: Symbol) -> Symbol:
    """The symbol for a compartment's value at an equilibrium."""
    return sympy.Symbol(f"{x}*")
