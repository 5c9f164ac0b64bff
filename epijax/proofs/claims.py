"""A claim about a model, with its verdict and evidence."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, TypeVar

from epijax.support.display import Block, Result, Verbatim, jsonable
from epijax.support.errors import unknown_name
from epijax.symbolic.worker import OUT_OF_TIME

_UNLISTED = ("kind", "equilibrium", "rivals", "exact", "eigenvalues", "multipliers")
Verdict = Literal["proved", "refuted", "undecided", "not_applicable"]

STATEMENTS = {
    "nonnegative": "Solutions that start non-negative stay so.",
    "bounded": "Solutions are bounded, and approach a bounded invariant region.",
    "region_invariant": "Solutions that start in the given region stay in it.",
    "region_attracting": "Every solution approaches the given region.",
    "extinction": "The infection dies out from every start.",
    "disease_free_global": "The disease-free state is stable and attracts every start.",
    "persistence": "From every start with infection, it stays above one positive level in the end.",
    "endemic_local": "An endemic state is locally asymptotically stable.",
    "endemic_global": "An endemic state is stable and attracts every start with infection.",
    "lyapunov": "The given function V never increases along solutions in the region.",
}


@dataclass(repr=False)
class Claim(Result):
    """A verdict, and `reason` in a sentence.

    `proved` comes with a `certificate` (exact, as text), the `steps` of the argument, the `region`
    for which it holds and its `assumptions`; `refuted` with a `witness`, whose `initial` can be
    passed to `ej.simulate`; `undecided` with what was `tried`. `evidence` is numerical only.
    """

    verdict: Verdict
    reason: str
    certificate: dict[str, Any] | None = None
    steps: list[str] = field(default_factory=list)
    region: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    witness: dict[str, Any] | None = None
    tried: list[str] = field(default_factory=list)
    evidence: dict[str, Any] | None = None
    _grounds: object = field(default=None, compare=False)
    """The `Grounds` that the guards check, until they have."""

    def to_dict(self) -> dict[str, Any]:
        parts = asdict(replace(self, _grounds=None))
        return jsonable({key: part for key, part in parts.items() if key != "_grounds"})

    def _details(self) -> list[str]:
        """The evidence, as indented lines."""
        found = jsonable((self.witness or {}) | (self.evidence or {}))
        state = (self.certificate or {}).get("state")
        title = "Witness" if self.witness else "Numerical evidence"
        entries = [
            *([f"For: {', '.join(self.region)}."] if self.region else []),
            *(f"{k}. {step}" for k, step in enumerate(self.steps, 1)),
            *([f"x* = {_listed(state)}"] if state else []),
            *self.assumptions[1:],
            *(f"Tried: {attempt}." for attempt in self.tried),
            *(
                f"{title}, {key}: {_listed(value)}"
                for key, value in found.items()
                if key not in _UNLISTED
            ),
        ]
        wrapper = textwrap.TextWrapper(100, "  ", "     ", break_long_words=False)
        return [line for entry in entries for line in wrapper.wrap(entry)]

    def _blocks(self) -> list[Block]:
        return [Verbatim("\n".join([f"{self.verdict}: {self.reason}", *self._details()]))]


@dataclass(frozen=True)
class Argument:
    """What a method that succeeds returns."""

    method: str
    steps: list[str]
    certificate: Mapping[str, object] = field(default_factory=dict)


class Inconclusive(Exception):
    """A method does not settle the claim. The message says why, as a clause."""


def _listed(value: object) -> str:
    if isinstance(value, dict):
        return f"({', '.join(f'{name}={_listed(entry)}' for name, entry in value.items())})"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def undecided(*tried: object) -> Claim:
    attempts = list(dict.fromkeys(map(str, tried)))
    if any(attempt.endswith(OUT_OF_TIME) for attempt in attempts):
        reason = "Time ran out before a proof or a counterexample was found."
        return Claim("undecided", reason, tried=attempts)
    return Claim("undecided", "No proof and no counterexample was found.", tried=attempts)


_Entry = TypeVar("_Entry")


class ByClaim(Mapping[str, _Entry]):
    """A result that is looked up by the names of its `claims`."""

    claims: dict[str, _Entry]

    def __getitem__(self, name: str) -> _Entry:
        if name not in self.claims:
            raise KeyError(unknown_name("claim", name, self.claims))
        return self.claims[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.claims)

    def __len__(self) -> int:
        return len(self.claims)
