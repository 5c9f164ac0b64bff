"""A model while it is being drawn, in days and in shares of the population."""

from collections.abc import Sequence

import numpy as np

from .spec import RATE, Dimension, Expression, Flow, Forcing, Pulse

YEAR = 365.0


class Draft:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.strata = 1
        self.hosts: list[str] = ["S"]
        self.others: list[str] = []
        self.strains: list[list[str]] = []
        self.flows: dict[str, Flow] = {}
        self.params: dict[str, float | np.ndarray] = {}
        self.dimensions: dict[str, Dimension] = {}
        self.forcings: list[Forcing] = []
        self.pulses: list[Pulse] = []
        self.kinds: list[str] = []

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def has(self, kind: str, probability: float) -> bool:
        """Draw whether the model has a part, and note it if so."""
        if is_present := self.chance(probability):
            self.kinds.append(kind)
        return is_present

    def pick(self, options: Sequence):
        return options[self.rng.integers(len(options))]

    def pick_kind(self, options: Sequence[str]) -> str:
        self.kinds.append(self.pick(options))
        return self.kinds[-1]

    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm, to three figures."""
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.3g}")

    def param(self, name: str, value: float | np.ndarray, dimension: Dimension) -> str:
        self.params[name], self.dimensions[name] = value, dimension
        return name

    def rate(self, name: str, shortest: float, longest: float) -> str:
        """A rate per head, whose mean wait lies between two numbers of days."""
        return self.param(name, self.between(1 / longest, 1 / shortest), RATE)

    def flow(self, name: str, source: str | None, target: str | None, rate: Expression) -> None:
        self.flows[name] = Flow(name, source, target, rate)

    def move(self, name: str, source: str, target: str | None, per_head: Expression) -> None:
        self.flow(name, source, target, ("*", per_head, source))

    def infection(self, name: str, source: str | None, target: str, rate: Expression) -> None:
        self.flows[name] = Flow(name, source, target, rate, is_infection=True)

    def mixed(self, expression: Expression) -> Expression:
        """What each stratum meets of a quantity, through its contacts."""
        return ("@", "contacts", expression) if self.strata > 1 else expression


def total(terms: Sequence[Expression]) -> Expression:
    return ("+", *terms) if len(terms) > 1 else terms[0]
