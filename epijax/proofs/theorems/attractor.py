"""Sharper bounds, which hold on the attractor, each accepted by the checker in turn."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.checker.schema import StepText
from epijax.proofs.theorems.bounds import Box, written
from epijax.proofs.theorems.formulas import (
    ONE,
    ZERO,
    equation,
    text,
)
from epijax.proofs.theorems.referee import Referee, Region, Unproved, holds
from epijax.proofs.theorems.regime import Regime


@dataclass(frozen=True)
class Limits:
    """What is known of every compact invariant set so far, and the steps that show it."""

    regime: Regime
    referee: Referee
    region: Region
    upper: dict[Symbol, Expr]
    lower: dict[Symbol, Expr]
    steps: tuple[StepText, ...] = ()
    shown: tuple[Relational, ...] = ()

    @staticmethod
    def of(regime: Regime, referee: Referee, box: Box) -> "Limits":
        lower = dict.fromkeys(regime.states, ZERO)
        return Limits(regime, referee, referee.attracting(box.text), box.upper, lower)

    def after(self, step: StepText) -> "Limits":
        region = self.referee.follow(self.region, step)
        return replace(self, region=region, steps=(*self.steps, step))

    def trying(self, widths: Mapping[Relational, Expr]) -> "Limits":
        """With these bounds if the checker accepts them together, and otherwise as it was."""
        with suppress(Unproved):
            known = self.after({"bounds": written(widths)})
            upper = {r.lhs: r.rhs for r in widths if r.lhs.is_Symbol and r.rel_op != ">="}
            lower = {r.lhs: r.rhs for r in widths if r.lhs.is_Symbol and r.rel_op != "<="}
            shown = (*self.shown, *widths)
            return replace(known, upper=self.upper | upper, lower=self.lower | lower, shown=shown)
        return self

    def widths(self, group: Sequence[Symbol], state: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
        """Under which coupled linear equations contract: -J^-1 times ones. Empty if none."""
        rates = sympy.Matrix([self.regime.field[x] for x in group])
        jacobian = rates.jacobian(group).xreplace(state)
        if len(group) > 4 or jacobian.xreplace(self.regime.point).det() == 0:
            return {}
        solution = -jacobian.LUsolve(sympy.ones(len(group), 1))
        return {x: self.regime.factored(w) for x, w in zip(group, solution, strict=True)}

    def settled(self, state: Mapping[Symbol, Expr]) -> "Limits":
        """With each compartment at its value in `state`. Otherwise `Unproved`."""
        known, count = self, -1
        while waiting := [x for x, v in state.items() if not holds(known.region, x - v, "=")]:
            if count == (count := len(known.steps)):
                raise Unproved(f"{waiting[0]} was not shown to tend to {text(state[waiting[0]])}")
            for x in waiting:
                if not holds(known.region, x - state[x], "="):
                    known = known.trying({equation(x, state[x]): ONE})
            if count == len(known.steps):
                known = known._coupled(waiting, state)
        return known

    def _coupled(self, waiting: Sequence[Symbol], state: Mapping[Symbol, Expr]) -> "Limits":
        rates = self.regime.field
        links = sympy.Matrix([[int(rates[x].has(y)) for y in waiting] for x in waiting])
        for part in links.strongly_connected_components():
            group = [waiting[i] for i in sorted(part)]
            form = sympy.Add(*group)
            total = equation(form, self.regime.factored(form.xreplace(state)))
            if len(group) < 2:
                continue
            is_new = not holds(self.region, total.lhs - total.rhs, "=")
            if is_new and (known := self.trying({total: ONE})) is not self:
                return known
            widths = {equation(x, state[x]): w for x, w in self.widths(group, state).items()}
            if widths and (known := self.trying(widths)) is not self:
                return known
        return self
