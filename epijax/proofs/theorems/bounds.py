"""A compact invariant region, from sums of compartments that fall whenever they are large."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.checker.schema import RegionText
from epijax.proofs.theorems.formulas import (
    ONE,
    ZERO,
    collected,
    dot,
    evident_sign,
    rate_of,
    terms_of,
    text,
)
from epijax.proofs.theorems.records import Step
from epijax.proofs.theorems.referee import Unproved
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
        return {"bounds": written(self.widths), "floors": [*map(text, self.floors.values())]}

    @property
    def relations(self) -> list[Relational]:
        return [*self.widths, *(form >= floor for form, floor in self.floors.items())]


def written(widths: Mapping[Relational, Expr]) -> dict[str, str]:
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
