"""Bounds on solutions: the invariant region, and sharper bounds that hold in the end."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.checker.schema import RegionText, StepText
from epijax.proofs.theorems.formulas import (
    ONE,
    ZERO,
    collected,
    dot,
    equation,
    evident_sign,
    rate_of,
    terms_of,
    text,
)
from epijax.proofs.theorems.records import Step
from epijax.proofs.theorems.referee import Referee, Region, Unproved, holds
from epijax.proofs.theorems.regime import Regime


@dataclass
class Box:
    """A compact invariant region that attracts every start. `upper` bounds each compartment."""

    widths: dict[Relational, Expr] = field(default_factory=dict)
    floors: dict[Expr, Expr] = field(default_factory=dict)
    upper: dict[Symbol, Expr] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)

    @property
    def text(self) -> RegionText:
        return {"bounds": _widths(self.widths), "floors": [*map(text, self.floors.values())]}

    @property
    def relations(self) -> list[Relational]:
        return [*self.widths, *(form >= floor for form, floor in self.floors.items())]


def _widths(widths: Mapping[Relational, Expr]) -> dict[str, str]:
    return {text(bound): text(width) for bound, width in widths.items()}


def populations_of(regime: Regime) -> list[list[Symbol]]:
    """The compartments, grouped by the terms that leave one and enter another."""
    states = regime.states
    atoms = [
        {
            a * shape
            for shape, k in terms_of(f, states).items()
            for a in sympy.expand(k).as_ordered_terms()
        }
        for f in regime.field.values()
    ]
    links = sympy.Matrix([[int(any(-a in other for a in own)) for other in atoms] for own in atoms])
    return [[states[i] for i in sorted(part)] for part in links.connected_components()]


def find_box(regime: Regime) -> Box:
    box, widths = Box(), {}
    walls = [total - form for total, form in regime.constants.items()] + regime.sides
    for g in walls:
        for x in [x for x in regime.states if evident_sign(g.diff(x)) == -1]:
            box.upper[x] = -g.xreplace(dict.fromkeys(regime.states, ZERO)) / g.diff(x)
            widths[x] = ZERO
    while missing := [x for x in regime.states if x not in box.upper]:
        for form in _forms(regime, box, missing):
            if found := _ceiling(regime, form, box.upper, widths):
                break
        else:
            raise Unproved(f"no sum that holds {missing[0]} was found to fall when it is large")
        bound, width, step = found
        box.widths[form <= bound] = width
        box.steps.append(step)
        for x in [x for x in missing if form.has(x)]:
            box.upper[x], widths[x] = bound / form.diff(x), width / form.diff(x)
    for form in regime.populations:
        rate = terms_of(rate_of(form, regime.field), regime.states)
        losses = [-k for shape, k in rate.items() if shape != 1 and not regime.holds(k, ">=")]
        if 1 not in rate or not losses:
            raise Unproved(f"{text(form)} divides a rate, and was not shown to stay away from 0")
        atoms = {a for k in losses for a in sympy.Add.make_args(sympy.expand(k))}
        loss = sympy.Add(*(a for a in atoms if not a.could_extract_minus_sign()))
        box.floors[form] = regime.factored(rate[ONE] / loss)
        sentence = "The population that divides the rates cannot die out, since"
        box.steps.append(Step(sentence, dot(form) >= rate[ONE] - loss * form))
    return box


def _forms(regime: Regime, box: Box, missing: Sequence[Symbol]) -> Iterator[Expr]:
    groups = [group for group in populations_of(regime) if set(group) & set(missing)]
    yield from (sympy.Add(*group) for group in groups)
    for group in groups:
        yield from (sympy.Add(*group) - x for x in reversed(group) if {*group} - {x} & {*missing})
    yield from missing
    # A consumer, such as an immune response, joins the sum that it feeds on, with a weight.
    bases = [bound.lhs for bound in box.widths] + [sympy.Add(*g) for g in populations_of(regime)]
    for x in missing:
        for base in [base for base in bases if not base.has(x)]:
            losses = terms_of(rate_of(base, regime.field), regime.states)
            for shape, k in terms_of(regime.field[x], regime.states).items():
                if not shape.is_Atom and shape in losses and evident_sign(k) == 1:
                    yield base - losses[shape] / k * x


def _ceiling(
    regime: Regime, form: Expr, upper: Mapping[Symbol, Expr], widths: Mapping[Symbol, Expr]
) -> tuple[Expr, Expr, Step] | None:
    """From form' <= gain - loss form: the bound, its width, and the step that says so."""
    states = regime.states
    exact = collected(rate_of(form, regime.field), states)
    rate = terms_of(exact, states)
    if form.is_Symbol and form**2 in rate and (bound := _logistic(regime, form, rate)):
        return bound, ONE, Step(f"{form} falls whenever it is above {text(bound)}.")
    losses = [-rate.get(x, ZERO) / form.diff(x) for x in states if form.has(x) and x not in upper]
    if not all(regime.holds(k, ">") for k in losses):
        return None
    members = [-rate.get(x, ZERO) / form.diff(x) for x in states if form.has(x)]
    least: list[Expr] = []
    for k in sorted({k for k in members if regime.holds(k, ">")}, key=sympy.default_sort_key):
        if not any(regime.holds(k - other, ">=") for other in least):
            least = [other for other in least if not regime.holds(other - k, ">=")] + [k]
    loss = 1 / sympy.Add(*(1 / k for k in least))  # At most the least of them.
    gain, spill = ZERO, ZERO
    for shape, k in terms_of(exact + loss * form, states).items():
        k = k.xreplace(dict.fromkeys(regime.model.waves, ONE))
        if shape == 1:
            gain += k
        elif not regime.holds(-k, ">="):
            top = sympy.numer(shape)
            if top not in upper:
                return None
            k = k if regime.holds(k, ">=") else loss + _positive_part(rate.get(shape, ZERO))
            k /= sympy.denom(shape).xreplace(dict.fromkeys(states, ZERO))
            gain, spill = gain + k * upper[top], spill + k * widths[top]
    if gain.has(sympy.zoo):
        return None
    bound = regime.factored(gain / loss) if len(least) == 1 else gain / loss
    limit = dot(form) <= gain - loss * form
    sentence = f"So long as the bounds before it hold, {text(form)} obeys" if spill else None
    step = Step(sentence or f"Adding the equations for {text(form)} gives", limit)
    return bound, 1 + spill / loss, step


def _positive_part(k: Expr) -> Expr:
    parts = sympy.Add.make_args(sympy.expand(k))
    return sympy.Add(*(part for part in parts if not part.could_extract_minus_sign()))


def _logistic(regime: Regime, x: Symbol, rate: Mapping[Expr, Expr]) -> Expr | None:
    """For x' <= s + a x - b x**2: a value beyond the positive root."""
    others = [k for shape, k in rate.items() if shape not in (1, x)]
    growth, source = _positive_part(rate.get(x, ZERO)), rate.get(ONE, ZERO)
    if growth == 0 or not all(regime.holds(-k, ">=") for k in others):
        return None
    if regime.free and regime.free[x] != 0:
        return regime.free[x]
    return regime.factored(-growth / rate[x**2]) + source / growth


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
            known = self.after({"bounds": _widths(widths)})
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
