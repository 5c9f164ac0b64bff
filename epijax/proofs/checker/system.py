"""The equations of a certificate, the starts that they never leave, and R0."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from epijax.proofs.checker.algebra import Quotient, Rejected, symbol, total
from epijax.proofs.checker.parser import sides
from epijax.proofs.checker.schema import ModelText, RadiusText, TheoremText
from epijax.proofs.checker.signs import Hints, Region

Matrix = dict[tuple[str, str], Quotient]
ZERO, ONE = Quotient(0), Quotient(1)
_THRESHOLDS = ("R0 < 1", "R0 <= 1", "R0 > 1")


class System:
    """x' = `field` on `starts`, for the parameters that meet the assumptions and the condition."""

    def __init__(self, model: ModelText, theorem: TheoremText, hints: Hints) -> None:
        self.trusted: set[str] = {"flow"}
        self.infected, self.waves = model["infected"], model["waves"]
        counters = theorem["counters"]
        self.states = [x for x in model["equations"] if x not in counters]
        known = {*self.infected} <= {*self.states} and {*counters} <= {*model["equations"]}
        if not known or sorted(model["new_infections"]) != sorted(self.infected):
            raise Rejected("its infected compartments or counters do not match its equations")
        stated = [text for text in theorem["condition"] if text in _THRESHOLDS]
        if len(stated) > 1:
            raise Rejected("its condition places R0 twice")
        self.threshold = stated[0] if stated else None
        premises = theorem["assumptions"] + [t for t in theorem["condition"] if t not in stated]
        names = [*model["parameters"], *theorem["totals"]]
        self.parameters = parameter_region(names, premises, hints)
        self.starts = self.parameters.naming(self.states)
        self.sides = [self.linear(text, self.starts) for text in theorem["starts"]]
        for side in self.sides:
            self.starts = self.starts.given(*side)

        # A wave is 2 w - 1 with 0 <= w <= 1. Only the equations may mention one.
        timed = self.starts.naming(self.waves)
        for w in self.waves:
            timed = timed.given(ONE - symbol(w), ">=")
            timed = replace(timed, names={**timed.names, w: symbol(w) + symbol(w) - ONE})
        self.starts = replace(timed, names=self.starts.names)
        self.field = {x: timed.read(model["equations"][x]) for x in self.states}
        self.new = {x: timed.read(model["new_infections"][x]) for x in self.infected}
        for x in counters:
            timed.require(timed.read(model["equations"][x]), ">=", f"the counter {x} never falls")
        self._check_invariance(theorem["starts"])

        self.free: dict[str, Quotient] | None = None
        self.r0_power: Quotient | None = None
        if "disease_free" in theorem:
            self._linearise(theorem["disease_free"])
        if self.free is None and (self.threshold or "r0" in theorem):
            raise Rejected("it speaks of R0 without a disease-free state")
        if "r0" in theorem:
            self._check_r0(theorem["r0"])

    def rate(self, g: Quotient) -> Quotient:
        """The derivative of `g` along solutions."""
        return total(g.derivative(x) * f for x, f in self.field.items())

    def linear(self, text: str, region: Region) -> tuple[Quotient, str]:
        left, relation, right = sides(text)
        g = region.read(left) - region.read(right)
        if not all(self.is_constant(g.derivative(x)) for x in self.states):
            raise Rejected(f"{text!r:.80} is not linear in the compartments")
        return g, relation

    def is_constant(self, g: Quotient) -> bool:
        return g.names.isdisjoint([*self.states, *self.waves])

    def _check_invariance(self, texts: Sequence[str]) -> None:
        """Nagumo's condition on each closed side. Open sides are for `limits.attracting`."""
        for x, f in self.field.items():
            self.starts.pin(x, ZERO).require(f, ">=", f"{x}' >= 0 where {x} = 0")
        for text, (g, relation) in zip(texts, self.sides, strict=True):
            if relation != ">":
                self.starts.given(g, "=").require(self.rate(g), relation, f"{text} is invariant")

    def _linearise(self, state: Mapping[str, str]) -> None:
        """F and V at the disease-free state, with the signs that the theory of R0 asks for."""
        if sorted(state) != sorted(self.states):
            raise Rejected("its disease-free state does not list each compartment")
        self.free = free = {x: self.parameters.read(text) for x, text in state.items()}
        require, none = self.starts.require, dict.fromkeys(self.infected, ZERO)
        for g, relation in [*((symbol(x), ">=") for x in free), *self.sides]:
            self.parameters.require(g.at(free), relation, "the disease-free state is a start")
        for x, f in self.field.items():
            self.parameters.require(f.at(free), "=", f"{x}' = 0 at the disease-free state")
        for x in self.infected:
            if free[x].scale or self.field[x].at(none).scale or self.new[x].at(none).scale:
                raise Rejected(f"{x} is not zero, or does not stay zero, without infection")
        pairs = [(x, y) for x in self.infected for y in self.infected]
        self.jacobian = {(x, y): self.field[x].derivative(y).at(free) for x, y in pairs}
        self.f = {(x, y): self.new[x].derivative(y).at(free) for x, y in pairs}
        self.v = {pair: self.f[pair] - self.jacobian[pair] for pair in pairs}
        self.entered = [x for x in self.infected if any(self.f[x, y].scale for y in self.infected)]
        for x, y in pairs:
            require(self.f[x, y], ">=", "F >= 0")
            require(ZERO if x == y else -self.v[x, y], ">=", "V <= 0 off its diagonal")
        if not all(map(self.is_constant, self.v.values())):
            raise Rejected("V varies in time")
        rest = self.v
        for k in self.infected:  # Positive pivots make V a non-singular M-matrix.
            require(rest[k, k], ">", "V is a non-singular M-matrix")
            pairs = [(x, y) for x, y in rest if k not in (x, y)]
            rest = {(x, y): rest[x, y] - rest[x, k] * rest[k, y] / rest[k, k] for x, y in pairs}

    def _check_r0(self, radius: RadiusText) -> None:
        """With m rows w, R0**m is the formula: w[k] F = w[k + 1] V, and w[m] = formula w[0].

        So w[0] is a left eigenvector of (F V**-1)**m, and positive where new infections enter.
        """
        read, require = self.parameters.read, self.parameters.require
        rows = [{x: read(text) for x, text in row.items()} for row in radius["vectors"]]
        if self.waves or not (rows and self.entered) or any({*r} != {*self.infected} for r in rows):
            raise Rejected("its formula for R0 has no eigenvector")
        self.trusted.add("perron")
        self.r0_power = read(radius["formula"])
        for x in self.entered:
            require(rows[0][x], ">", "the eigenvector for R0 is positive")
        last = {x: self.r0_power * w for x, w in rows[0].items()}
        for row, following in zip(rows, [*rows[1:], last], strict=True):
            for y in self.infected:
                gap = total(row[x] * self.f[x, y] - following[x] * self.v[x, y] for x in row)
                require(gap, "=", "R0 has the stated formula")

    def require_open_sides_kept(self) -> None:
        """Without floors: each open side is a sum of compartments that cannot empty in finite time.

        Where it is empty, either its rate is not negative or the equations have no meaning.
        """
        for g in [g for g, relation in self.sides if relation == ">"]:
            empty = {x: ZERO for x in self.states if x in g.names}
            if (g - total(map(symbol, empty))).scale:
                raise Rejected("an open side of its starts is not a sum of compartments")
            divisors = [f for h in self.field.values() for f, k in h.factors.items() if k < 0]
            if all(Quotient(1, {f: 1}).at(empty).scale for f in divisors):
                self.starts.require(self.rate(g).at(empty), ">=", "a population stays positive")

    def require_infected_starts(self, core: Sequence[str], free: Mapping[str, Quotient]) -> None:
        """A little infection can be added to the disease-free state, or moved there from within."""
        holds = self.parameters.holds
        tight = [(g, r) for g, r in self.sides if r == "=" or not holds(g.at(free), ">")]
        for x in core:
            if all(holds(g.derivative(x), r) for g, r in tight):
                return
            donors = [
                value
                for y, value in free.items()
                if value.scale
                and all(holds(g.derivative(x) - g.derivative(y), r) for g, r in tight)
            ]
            if donors and holds(total(donors), ">"):
                return
        raise Rejected("it does not show that some start has infection")

    def require_irreducible(self, core: Sequence[str]) -> None:
        pairs = [(x, y) for x in core for y in core if x != y]
        links = [pair for pair in pairs if self.starts.holds(self.jacobian[pair], ">")]
        if len(blocks(core, links)) != 1:
            raise Rejected(f"it does not show that F - V is irreducible on {', '.join(core)}")
        self.trusted.add("perron")


def blocks(names: Sequence[str], links: Iterable[tuple[str, str]]) -> list[tuple[str, ...]]:
    """The strongly connected components of a graph."""
    reach = {*links, *zip(names, names, strict=True)}
    for k in names:
        reach |= {(x, y) for x in names for y in names if (x, k) in reach and (k, y) in reach}
    return sorted({tuple(y for y in names if {(x, y), (y, x)} <= reach) for x in names})


def parameter_region(names: Sequence[str], premises: Sequence[str], hints: Hints) -> Region:
    """Plain signs come first, since divisors need them; `name = value` replaces the name."""
    if "R0" in names:
        raise Rejected("R0 is not a parameter")
    region = Region(hints, {}).naming(names)

    def order(premise: tuple[str, str, str]) -> tuple[bool, bool]:
        return not (premise[0] in names and premise[2] == "0"), premise[1] != "="

    for left, relation, right in sorted(map(sides, premises), key=order):
        value = region.read(right)
        if relation == "=" and left in names and region.names[left].names == {left}:
            region = replace(region.given(value, ">="), names={**region.names, left: value})
        else:
            region = region.given(region.read(left) - value, relation)
    return region
