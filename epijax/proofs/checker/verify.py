"""A certificate's verdicts, and the classical theorems on which they rest."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, cast

from epijax.proofs.checker import endemic, limits
from epijax.proofs.checker.algebra import Quotient, Rejected, TooLarge, symbol, total, work_limit
from epijax.proofs.checker.parser import NAME, Formula, sides
from epijax.proofs.checker.schema import FORMAT, Certificate, ModelText, TheoremText, check_shape
from epijax.proofs.checker.signs import Goal, Hints, Move
from epijax.proofs.checker.system import ONE, System

MOST_PRODUCTS = 20_000_000
_MOST_STATES = 24
_MOST_NAMES = 500
_MOST_THEOREMS = 100
TRUSTED = {
    "flow": "Picard-Lindelof and Nagumo: a smooth field has unique solutions, and they stay in a "
    "closed convex set if it points out at no side.",
    "attractor": "If each compact set lies in a compact invariant one, and all sets that are "
    "invariant in both directions of time lie in one compact set, there is a global attractor. "
    "An attractor that is one point is asymptotically stable.",
    "perron": "Perron-Frobenius: a positive eigenvector of a non-negative matrix belongs to its "
    "spectral radius, and an irreducible matrix has one.",
    "r0": "van den Driessche and Watmough (2002): R0 - 1 has the sign of the spectral abscissa of "
    "F - V, where R0 is the spectral radius of F V^-1.",
    "periodic_r0": "Wang and Zhao (2008): with periodic rates, R0 - 1 has the sign of the largest "
    "Floquet exponent of F(t) - V, where R0 is the radius of the next-infection operator.",
    "persistence": "Hale and Waltman (1989), and Zhao (1995) for periodic rates: if the only "
    "invariant set without infection repels infection, then infection persists uniformly, and the "
    "starts with infection have a global attractor.",
    "existence": "Brouwer, and Zhao (1995): a global attractor of a convex set of starts holds an "
    "equilibrium.",
    "lasalle": "LaSalle: a function that never rises along solutions is constant on limit sets.",
    "hurwitz": "Routh-Hurwitz, in Lienard and Chipart's form, and stability by linearisation.",
    "dulac": "Poincare-Bendixson, and Dulac's criterion, in the plane.",
}
# The fields of proof that a claim must have, and those that it may have.
_PERSISTENT = {"region", "steps", "infection", "boundary"}
_FIELDS: dict[str, list[set[str]]] = {
    "nonnegative": [set()],
    "bounded": [{"region"}],
    "extinction": [{"region", "steps"}, {"region", "falling", "steps"}],
    "disease_free_global": [{"region", "steps"}],
    "persistence": [_PERSISTENT],
    "endemic_global": [_PERSISTENT | {"lyapunov"}, _PERSISTENT | {"eliminated", "dulac"}],
}
_FIELDS["endemic_local"] = [*_FIELDS["endemic_global"], _PERSISTENT | {"eliminated"}]
_PREMISES = {*TheoremText.__required_keys__, "disease_free", "r0"}


@dataclass
class Check:
    """One theorem's verdict. `unchecked` is no acceptance: the checker cannot judge it."""

    claim: str
    verdict: Literal["accepted", "rejected", "unchecked"]
    reason: str = ""
    trusted: list[str] = field(default_factory=list)


def read_certificate(document: object) -> Certificate:
    """The document, if it has the shape of a certificate. Otherwise `Rejected`."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Rejected(f"it does not have the format {FORMAT}")
    check_shape(document, Certificate, "certificate")
    certificate = cast(Certificate, document)
    model = certificate["model"]
    if not 0 < len(certificate["theorems"]) <= _MOST_THEOREMS:
        raise Rejected(f"it must hold between 1 and {_MOST_THEOREMS} theorems")
    names = [*model["equations"], *model["parameters"], *model["waves"]]
    names += {name for theorem in certificate["theorems"] for name in theorem["totals"]}
    if len(model["equations"]) > _MOST_STATES or len(names) > _MOST_NAMES:
        raise Rejected(f"it has more than {_MOST_STATES} compartments or {_MOST_NAMES} names")
    if len(set(names)) != len(names) or not all(map(NAME.fullmatch, names)):
        raise Rejected("its names are not distinct words")
    return certificate


def verify(document: object) -> list[Check]:
    certificate = read_certificate(document)
    return [_replay(certificate["model"], theorem) for theorem in certificate["theorems"]]


def _replay(model: ModelText, theorem: TheoremText) -> Check:
    waiting = list(reversed(theorem["hints"]))

    def next_hint(goal: Goal) -> Sequence[Move] | None:
        return waiting.pop() if waiting else None

    result = check(model, theorem, next_hint)
    if waiting and result.verdict == "accepted":
        return Check(result.claim, "rejected", "it has hints that belong to no step")
    return result


def check(model: ModelText, theorem: TheoremText, hints: Hints) -> Check:
    """Judge one theorem. `hints` is asked about each sign that is not evident, and not believed."""
    claim = theorem["claim"]
    if claim not in _FIELDS:
        return Check(claim, "unchecked", f"the checker knows only {', '.join(_FIELDS)}")
    try:
        with work_limit(MOST_PRODUCTS):
            if theorem.keys() - _PREMISES not in _FIELDS[claim]:
                raise Rejected("its fields are not those of a proof of this claim")
            system = System(model, theorem, hints)
            _check_example(system, model, theorem)
            _prove(system, theorem)
    except (TooLarge, RecursionError) as cause:
        return Check(claim, "unchecked", str(cause))
    except Rejected as cause:
        return Check(claim, "rejected", str(cause))
    return Check(
        claim, "accepted", "", [text for k, text in TRUSTED.items() if k in system.trusted]
    )


def _prove(system: System, theorem: TheoremText) -> None:
    claim = theorem["claim"]
    if claim == "nonnegative":
        system.require_open_sides_kept()
        return
    region = limits.attracting(system, theorem["region"])
    for text in theorem.get("falling", ()):
        region = limits.falling(system, region, text)
    region = limits.follow(system, region, theorem.get("steps", ()))
    if claim == "extinction":
        region.require(total(map(symbol, system.infected)), "=", "the infected tend to 0")
    elif claim == "disease_free_global":
        if system.free is None:
            raise Rejected("it has no disease-free state")
        limits.require_state(region, system.free, "disease-free")
    elif claim != "bounded":
        region = limits.persistent(system, region, theorem["infection"], theorem["boundary"])
    if not claim.startswith("endemic"):
        return
    if system.waves:
        raise Rejected("an endemic state needs constant rates")
    system.trusted.add("existence")
    if "lyapunov" in theorem:
        endemic.lyapunov(system, region, theorem["lyapunov"])
    else:
        if "dulac" in theorem:
            endemic.dulac(system, region, **theorem["dulac"])
        endemic.routh_hurwitz(system, region, theorem["eliminated"])


def _check_example(system: System, model: ModelText, theorem: TheoremText) -> None:
    """The premises have a point. R0 is placed only if it has a formula."""
    point = {name: Formula(text, {}).value for name, text in theorem["example"].items()}
    if point.keys() != {*model["parameters"], *theorem["totals"], *system.states}:
        raise Rejected("its example does not give each parameter and compartment")
    texts = [*theorem["assumptions"], *theorem["starts"], *(f"{name} >= 0" for name in point)]
    texts += [t for t in theorem["condition"] if t != system.threshold or system.r0_power]
    point["R0"] = system.r0_power.at(point) if system.r0_power else ONE  # Only its side matters.
    for text in texts:
        left, relation, right = sides(text)
        gap: Quotient = Formula(left, point).value - Formula(right, point).value
        if not {">": gap.scale > 0, ">=": gap.scale >= 0, "=": gap.scale == 0}[relation]:
            raise Rejected(f"its example does not meet {text}")
