"""Flows: what a model function returns."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Route:
    """Where a flow runs. `None` is outside the population."""

    source: str | None
    target: str | None
    is_infection: bool = False
    along: str | None = None
    """The axis on which people change stratum, if they do."""
    by_matrix: bool = False
    """Whether a matrix gives their destinations. Otherwise they go to the next stratum."""


@dataclass(frozen=True)
class Flow:
    """A route, and the people per unit time who take it."""

    route: Route
    rate: Any
    """As the user wrote it, until `System.flows` makes it an array."""
    to: ArrayLike | None = None


def flow(
    source: str | None,
    target: str | None,
    rate: ArrayLike,
    *,
    along: str | None = None,
    to: ArrayLike | None = None,
) -> Flow:
    """Move `rate` people per unit time from `source` to `target`.

    The rate is the total, such as `p.gamma * y.I`, not the rate per head. A source of `None`
    enters the population, and a target of `None` leaves it.

    `along` names an axis of the strata, and moves people to the next stratum on it, as in ageing.
    The last stratum keeps its people. With a square matrix `to`, they go from stratum i to stratum
    j at `rate[i] * to[i, j]` instead: rows are origins. The incidence of such a flow counts those
    who leave each stratum.
    """
    return Flow(Route(source, target, along=along, by_matrix=to is not None), rate, to)


def infection(source: str | None, target: str, rate: ArrayLike) -> Flow:
    """A flow that counts as new infections: the F of the next-generation matrix.

    The target is an infected compartment. A source of `None` suits births of infected young, and
    hosts that are not modelled.
    """
    return Flow(Route(source, target, is_infection=True), rate)
