"""A model under assumptions: its starts, its threshold, and the premises of its certificates."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import cast

import sympy
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from epijax.proofs.checker.schema import TheoremText
from epijax.proofs.theorems import generation, referee
from epijax.proofs.theorems.examples import Linearisation, find_point
from epijax.proofs.theorems.formulas import (
    R0,
    ZERO,
    doubtful_factors,
    equation,
    evident_sign,
    factored,
    gap_of,
    inequality,
    rate_of,
    star,
    terms_of,
    text,
    texts,
)
from epijax.proofs.theorems.hints import HintSearch
from epijax.proofs.theorems.rational import RationalModel
from epijax.proofs.theorems.records import Case, Step
from epijax.proofs.theorems.referee import Referee, Unproved
from epijax.symbolic.equations import conserved_forms


class Regime:
    """`equal` gives some parameters in terms of the others, and `field` has them replaced.

    The equations for the parameters in `special` are part of a theorem's condition, and the rest
    are among its assumptions.
    """

    def __init__(
        self,
        model: RationalModel,
        inequalities: Sequence[Relational],
        equal: Mapping[Symbol, Expr],
        hints: HintSearch,
        special: Sequence[Symbol] = (),
    ) -> None:
        self.model, self.hints, self.equal, self.special = model, hints, dict(equal), special
        self.inequalities = list(inequalities)
        field = {x: f.xreplace(equal) for x, f in model.field.items()}
        self.new = {x: f.xreplace(equal) for x, f in model.new.items()}
        if sympy.Tuple(*field.values()).has(sympy.zoo, sympy.nan):
            raise Unproved("a rate divides by zero")
        self.infected = list(self.new)
        forms = conserved_forms({x: _spread(f, field) for x, f in field.items()})
        forms = [form for form in forms if evident_sign(form) == 1]
        read = sympy.Tuple(*model.field.values(), *model.new, *forms).free_symbols
        self.counters = [x for x in field if x not in read]
        self.field = {x: f for x, f in field.items() if x in read}
        self.states = list(self.field)
        self.totals: dict[Symbol, Expr] = {}
        for k, form in enumerate(forms):
            self.totals[model.fresh("N" if len(forms) == 1 else f"N_{k + 1}")] = form

    def where(self, special: Sequence[Symbol]) -> "Regime":
        """With these parameters at 0."""
        zeros = dict.fromkeys(special, ZERO)
        equal = {p: value.xreplace(zeros) for p, value in self.equal.items()} | zeros
        kept = [r.lhs >= 0 if r.lhs in zeros and r.rhs == 0 else r for r in self.inequalities]
        return Regime(self.model, kept, equal, self.hints, special)

    @property
    def assumptions(self) -> list[Relational]:
        stated = [equation(p, v) for p, v in self.equal.items() if p not in self.special]
        return [*self.inequalities, *(total > 0 for total in self.constants), *stated]

    @cached_property
    def constants(self) -> dict[Symbol, Expr]:
        """The conserved totals, and the greatest value of a total that can only fall."""
        everyone = sympy.Add(*self.states)
        rate = terms_of(rate_of(everyone, self.field), self.states)
        if self.totals or any(evident_sign(k) != -1 for k in rate.values()):
            return self.totals
        return {self.model.fresh("N"): everyone}

    @cached_property
    def point(self) -> dict[Symbol, Expr]:
        """Parameters that meet the assumptions, the model's own if they do; and a start."""
        values = {p: v for p, v in self.model.values.items() if p not in self.model.fixed}
        start = {x: self.model.start[x] for x in self.states}
        for total, form in self.constants.items():
            if form.xreplace(start) == 0:
                start[next(x for x in start if form.has(x))] = sympy.S.One
            values[total] = form.xreplace(start)
        return find_point(values, self.equal, self.inequalities, self.constants) | start

    @cached_property
    def parameters(self) -> referee.Region:
        names = [p for p in self.point if p not in self.states]
        equations = [equation(p, self.equal[p]) for p in self.special]
        return referee.parameters(names, [*self.assumptions, *equations], self.hints)

    def holds(self, formula: Expr, relation: str, *given: Relational) -> bool:
        """Whether the assumptions make a formula in the parameters `>`, `>=` or `=` 0."""
        return referee.holds(self.parameters, formula, relation, given)

    def proviso(self, product: Expr) -> list[Step]:
        """A step that names the factors in the parameters that the assumptions let be zero."""
        bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(product)]
        doubtful = [
            text(g)
            for g in bases
            if g.free_symbols <= self.point.keys() - {*self.states}
            and not (g.is_number or self.holds(g, ">") or self.holds(-g, ">"))
        ]
        names = ", ".join(doubtful)
        return [Step(f"This holds where none of these is zero: {names}.")] if doubtful else []

    def factored(self, formula: Expr) -> Expr:
        return factored(formula, self.point, self.ranges)

    @cached_property
    def ranges(self) -> list[Expr]:
        """What the assumptions keep from being negative, other than single parameters."""
        return [gap for r in self.inequalities if (gap := gap_of(r).xreplace(self.equal)).is_Add]

    def sign(self, formula: Expr) -> int | None:
        """`evident_sign`, but also knowing the ranges, such as 1 - q > 0, and the sides."""
        sign = evident_sign(formula)
        stars = {x: star(x) for x in self.states}
        inside = [*self.sides, *(g.xreplace(stars) for g in self.sides)]
        if sign is None and sympy.Tuple(*self.ranges, *inside).free_symbols & formula.free_symbols:
            return referee.sign(self.parameters, formula, inside)
        return sign

    @cached_property
    def sides(self) -> list[Expr]:
        """Linear factors of new infections, such as 1 - I, that must not be negative."""
        found: dict[Expr, None] = {}
        origin = dict.fromkeys(self.states, ZERO)
        for part in (p for f in self.new.values() for p in (f, *sympy.Add.make_args(f))):
            for factor in doubtful_factors(part):
                shapes = terms_of(factor, self.states)
                if factor.has(*self.states) and set(shapes) <= {1, *self.states} and 1 in shapes:
                    found[factor * sympy.sign(factor.xreplace(origin).xreplace(self.point))] = None
        return [g for g in found if not g.has(*self.model.waves)]

    @cached_property
    def populations(self) -> list[Expr]:
        """Sums that divide a rate, and so must start positive."""
        found: dict[Expr, None] = {}
        powers = sympy.Tuple(*self.model.field.values()).atoms(sympy.Pow)
        for base in sorted((p.base.xreplace(self.equal) for p in powers if p.exp < 0), key=str):
            present = [x for x in self.states if base.has(x)]
            form = sympy.Add(*present)
            at_origin = base.xreplace(dict.fromkeys(present, ZERO))
            if present and form not in self.totals.values() and not self.holds(at_origin, ">"):
                found[form] = None
        return list(found)

    @cached_property
    def starts(self) -> list[Relational]:
        relation = equation if self.totals else sympy.Le
        return [
            *(relation(form, total) for total, form in self.constants.items()),
            *(inequality(g, strict=False) for g in self.sides),
            *(form > 0 for form in self.populations),
        ]

    @cached_property
    def arrivals(self) -> dict[Symbol, Expr]:
        """The rates of the infected where there are none."""
        none = dict.fromkeys(self.infected, ZERO)
        return {x: rate for x in none if (rate := self.field[x].xreplace(none)) != 0}

    @cached_property
    def free(self) -> dict[Symbol, Expr] | None:
        calm = [f.xreplace(dict.fromkeys(self.infected, ZERO)) for f in self.field.values()]
        if sympy.Tuple(*calm).has(*self.model.waves, sympy.nan, sympy.zoo):
            return None
        totals = self.constants if self.totals else {}
        state = generation.disease_free_state(self.field, self.infected, totals, self.point)
        return state and {x: self.factored(value) for x, value in state.items()}

    @cached_property
    def linear(self) -> Linearisation | None:
        if self.free is None or (not any(self.free.values()) and self.populations):
            return None
        new = sympy.Matrix(list(self.new.values()))
        moves = new - sympy.Matrix([self.field[x] for x in self.infected])
        f, v = (
            rates.jacobian(self.infected).xreplace(self.free).applyfunc(self.factored)
            for rates in (new, moves)
        )
        k = None if v.has(*self.model.waves) else generation.next_generation_matrix(f, v)
        if k is None or f.is_zero_matrix:
            return None
        radius = None if self.model.waves else generation.radius_of(k, self.factored)
        return Linearisation(f, v, k, radius, list(self.model.waves))

    @cached_property
    def cores(self) -> list[list[Symbol]]:
        """The groups of infected compartments within which infection goes round."""
        if self.linear is None:
            return [self.infected]
        f, v = self.linear.f, self.linear.v
        parts = sorted(map(sorted, (f - v).strongly_connected_components()))
        return [[self.infected[i] for i in part] for part in parts if any(f[part, part])]

    def premises(self, condition: Sequence[Relational], *, with_free: bool) -> dict[str, object]:
        condition = [*condition, *(equation(p, self.equal[p]) for p in self.special)]
        premises: dict[str, object] = {
            "assumptions": [*map(text, self.assumptions)],
            "condition": [*map(text, condition)],
            "totals": [*map(text, self.constants)],
            "starts": [*map(text, self.starts)],
            "counters": [*map(text, self.counters)],
        }
        if with_free and self.free and self.linear:
            premises["disease_free"] = texts(self.free)
            if radius := self.linear.radius:
                rows = [texts(dict(zip(self.infected, row, strict=True))) for row in radius.rows]
                premises["r0"] = {"formula": text(radius.power), "vectors": rows}
        return premises

    def referee(self, *condition: Relational) -> Referee:
        premises = self.premises(condition, with_free=any(r.has(R0) for r in condition))
        return Referee(self.model.text, cast(TheoremText, premises), self.hints)

    def case(
        self,
        claim: str,
        condition: Sequence[Relational],
        proof: Mapping[str, object],
        method: str,
        steps: Sequence[Step],
        lyapunov: Expr | None = None,
    ) -> Case:
        """The proof, if the checker accepts it. Otherwise `Unproved`."""
        values = {p: v for p, v in self.point.items() if p not in self.states}
        relations = [*self.inequalities, *condition]
        example = find_point(values, self.equal, relations, self.constants, self.linear)
        state = self.free if self.free and self.linear else {x: self.point[x] for x in self.states}
        example |= {x: value.xreplace(example) for x, value in state.items()}
        with_free = claim == "disease_free_global" or any(r.has(R0) for r in condition)
        premises = self.premises(condition, with_free=with_free)
        theorem = {"claim": claim, **premises, "example": texts(example), **proof, "hints": []}
        certificate = referee.submit(self.model.text, theorem, self.hints)
        infection = cast(list[str], proof.get("infection", [])) if with_free else []
        starts = [*self.starts, *([sympy.Add(*map(Symbol, infection)) > 0] if infection else [])]
        condition = [*condition, *(equation(p, self.equal[p]) for p in self.special)]
        assumptions = tuple(self.assumptions)
        return Case(
            tuple(condition),
            assumptions,
            tuple(starts),
            method,
            tuple(steps),
            lyapunov,
            certificate,
        )


def _spread(formula: Expr, states: Mapping[Symbol, Expr]) -> Expr:
    """With a name for each shape, so that multiplying out leaves denominators alone."""
    return sympy.Add(*(k * Symbol(f"[{shape}]") for shape, k in terms_of(formula, states).items()))
