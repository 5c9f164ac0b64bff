"""Flows: what a model function returns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Route:
    """Where a flow runs. `None` is outside the population."""

    source: str | None
    target: str | None
    is_infection: bool = False


@dataclass(frozen=True)
class Flow:
    """A route, and the people per unit time who take it."""

    route: Route
    rate: Any


def flow(source: str | None, target: str | None, rate: Any) -> Flow:
    """Move `rate` people per unit time from `source` to `target`.

    The rate is the total, such as `p.gamma * y.I`, not the rate per head. A source of `None`
    enters the population, and a target of `None` leaves it.
    """
    return Flow(Route(source, target), rate)


def infection(source: str | None, target: str, rate: Any) -> Flow:
    """A flow that counts as new infections: the F of the next-generation matrix.

    The target is an infected compartment. A source of `None` suits births of infected young, and
    hosts that are not modelled.
    """
    return Flow(Route(source, target, is_infection=True), rate)
