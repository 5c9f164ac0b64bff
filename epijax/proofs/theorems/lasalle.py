"""A Lyapunov function for the endemic state, as a proposal: its rate, and LaSalle's step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.theorems.formulas import (
    ZERO,
    Field,
    dot,
    equation,
    rate_of,
    star,
    text,
)
from epijax.proofs.theorems.persistence import Proposal
from epijax.proofs.theorems.records import Step
from epijax.proofs.theorems.referee import Unproved
from epijax.proofs.theorems.regime import Regime

_LONGEST_WEIGHT = 150
_G = sympy.Function("g")


@dataclass
class Lyapunov:
    """Its rate is -sum a g(r) over `ratios`, less sum b q**2 over `squares`.

    Here g(r) = r - 1 - log r, and the pairs are (a, r) and (b, q).
    """

    parts: list[Expr] = field(default_factory=list)
    ratios: list[tuple[Expr, Expr]] = field(default_factory=list)
    squares: list[tuple[Expr, Expr]] = field(default_factory=list)

    def proposal(
        self,
        method: str,
        regime: Regime,
        rates: Field,
        planes: Sequence[Relational],
        condition: Sequence[Relational] = (),
    ) -> Proposal:
        """`rates` are equal to the model's on the planes."""
        function = sympy.Add(*self.parts)
        logs = sorted(function.atoms(sympy.log), key=str)
        marks = {log: sympy.Dummy() for log in logs}
        plain = function.xreplace(marks)
        pins = self._pins(regime, rates)
        known = {x for x, *_ in pins}
        rest = _settling_order(regime, rates, known, planes)
        certificate = {
            "rational": text(plain.xreplace(dict.fromkeys(marks.values(), ZERO))),
            "logarithms": [[text(plain.diff(marks[log])), text(log.args[0])] for log in logs],
            "ratios": [[*map(text, pair)] for pair in self.ratios],
            "squares": [[*map(text, pair)] for pair in self.squares],
            "lasalle": [[text(x), text(value), k, text(c)] for x, value, k, c in pins],
            "steps": [{"bounds": {text(equation(x, star(x))): "1"}} for x in rest],
        }
        name, r = regime.model.fresh("L"), regime.model.fresh("r")
        rate = sympy.Add(
            *(-a * _G(ratio) for a, ratio in self.ratios), *(-b * q**2 for b, q in self.squares)
        )
        steps = [Step("Take", equation(name, function))]
        if self.ratios:
            sentence = "This function is positive, except that it is zero at 1:"
            steps.append(Step(sentence, equation(_G(r), r - 1 - sympy.log(r))))
        holding = " under the condition" if condition else ""
        steps += [
            Step(
                "Differentiate, and use the equations of the equilibrium:",
                equation(dot(name), rate),
            ),
            Step(
                f"No term is positive{holding}. On an invariant set where all are zero, those "
                "terms and the equations of the model give in turn",
                sympy.Tuple(
                    *(equation(x, value) for x, value, *_ in pins),
                    *(equation(x, star(x)) for x in regime.states if x not in known),
                ),
            ),
            Step(
                "By LaSalle's principle the attractor is this one equilibrium. So it is unique and "
                "stable, and attracts every start with infection."
            ),
        ]
        return Proposal(method, {"lyapunov": certificate}, steps, planes, condition, function)

    def _pins(self, regime: Regime, rates: Field) -> list[tuple[Symbol, Expr, int, Expr]]:
        """(x, value, k, cofactor), where the k-th thing that vanishes is cofactor (x - value)."""
        stars = {x: star(x) for x in regime.states}
        unsure = {r.lhs: ZERO for r in regime.inequalities if r.rel_op == ">=" and r.rhs == 0}
        pairs = [*((a, r - 1) for a, r in self.ratios), *self.squares]
        zeros = [
            zero if _is_positive(regime, weight.xreplace(unsure)) else ZERO
            for weight, zero in pairs
        ]
        pins: list[tuple[Symbol, Expr, int, Expr]] = []
        while True:
            zeros = [sympy.cancel(zero) if zero.has(*stars) else ZERO for zero in zeros]
            present = [[x for x in stars if zero.has(x)] for zero in zeros]
            for k in sorted(
                range(len(zeros)), key=lambda k: (len(present[k]), zeros[k].count_ops())
            ):
                if present[k] and (
                    pin := _solved(regime, zeros[k], present[k], stars, k >= len(pairs))
                ):
                    break
            else:
                return pins
            x, value, cofactor = pin
            pins.append((x, value, k, cofactor))
            zeros.append(rate_of(x - value, rates))
            for y, earlier, *_ in pins:
                zeros = [zero.xreplace({y: earlier}) for zero in zeros]


def _is_positive(regime: Regime, weight: Expr) -> bool:
    return weight.count_ops() < _LONGEST_WEIGHT and regime.sign(weight) == 1


def _solved(
    regime: Regime,
    zero: Expr,
    present: Sequence[Symbol],
    stars: Mapping[Symbol, Symbol],
    is_rate: bool,
) -> tuple[Symbol, Expr, Expr] | None:
    x = present[-1]
    if len(present) == 1:
        value, zero = stars[x], zero - zero.xreplace(stars)
    else:
        top = sympy.numer(zero)
        if is_rate or sympy.degree(top, x) != 1:
            return None
        value = sympy.factor(-top.xreplace({x: ZERO}) / top.diff(x))
    cofactor = sympy.factor(zero / (x - value))
    return (x, value, cofactor) if regime.sign(cofactor) in (1, -1) else None


def _settling_order(
    regime: Regime, rates: Field, known: set[Symbol], planes: Sequence[Relational]
) -> list[Symbol]:
    """The other compartments, each after all that feed it. A plane gives its last for nothing."""
    order: list[Symbol] = []
    waiting = [x for x in regime.states if x not in known]
    while waiting:
        lone = [xs[0] for p in planes if len(xs := [x for x in waiting if p.lhs.has(x)]) == 1]
        ready = [
            x for x in waiting if x in rates and not any(rates[x].has(y) for y in waiting if y != x)
        ]
        if not (lone or ready):
            raise Unproved(f"LaSalle's step does not reach {waiting[0]}")
        waiting.remove((lone or ready)[0])
        order += [] if lone else ready[:1]
    return order


def volterra_term(x: Expr, value: Expr) -> Expr:
    return x - value - value * sympy.log(x / value)
