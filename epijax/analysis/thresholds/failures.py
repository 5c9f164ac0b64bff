"""Why a model has no R0: a code inside a transformation, and a message outside."""

import enum

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


class Failure(enum.IntEnum):
    NONE = 0
    ARRIVALS = enum.auto()
    NOT_FINITE = enum.auto()
    BAD_START = enum.auto()
    NO_STEADY_STATE = enum.auto()
    EMPTY = enum.auto()
    UNSTABLE = enum.auto()
    PATH_DEPENDENT = enum.auto()
    WRONG_PERIOD = enum.auto()
    NOT_INTEGRATED = enum.auto()
    NEGATIVE_INFECTIONS = enum.auto()
    NEGATIVE_TRANSFERS = enum.auto()
    ENDLESS_INFECTION = enum.auto()
    HIDDEN_CARRIERS = enum.auto()
    OUTGROWN = enum.auto()


_USE_RT = "ej.rt still gives the reproduction number along a trajectory."
CAUSES = {
    Failure.ARRIVALS: (
        "infected people arrive even when none are present, so there is no disease-free state "
        "(condition A4 of van den Driessche and Watmough). Set the arrivals to zero for the R0 of "
        "local transmission."
    ),
    Failure.HIDDEN_CARRIERS: (
        "infection arises from a compartment that is not listed in `infected` (condition A4 of van "
        "den Driessche and Watmough). List every one that is infectious or can become so, as by "
        "relapse."
    ),
    Failure.NOT_FINITE: (
        "a rate or its slope is not finite without infection. Look for a division by an empty "
        "population or stratum, or a power of an infected compartment below 1."
    ),
    Failure.BAD_START: "a starting value is negative.",
    Failure.NO_STEADY_STATE: (
        "without infection the population reaches no steady state: it grows without bound, or a "
        "flow drains a compartment below zero. Balance births with deaths, or let them depend on "
        "density. Exponential growth has an R0 only if every rate is proportional to the "
        f"population, as with standard incidence. {_USE_RT}"
    ),
    Failure.EMPTY: (
        "without infection the susceptible population shrinks to nothing, so there is no one to "
        f"infect. Balance the flows that drain it, or set their rates to zero. {_USE_RT}"
    ),
    Failure.UNSTABLE: (
        "the disease-free state that was reached is unstable even without infection (condition A5 "
        "of van den Driessche and Watmough). The uninfected population oscillates or grows, or a "
        "part of it that could grow starts empty: check `initial`."
    ),
    Failure.OUTGROWN: (
        "without infection one part of the population outgrows another, in which infection can "
        "still spread however small its share becomes. Analyse each part alone, or link them by "
        f"migration. {_USE_RT}"
    ),
    Failure.PATH_DEPENDENT: (
        "without infection it has many steady states, and no conserved total tells which one the "
        "population reaches. Simulate it without infection, and pass the end as `initial`."
    ),
    Failure.WRONG_PERIOD: (
        "its rates do not repeat with the declared period. Correct `period`, or pass `at=` to "
        "freeze the rates at one time. A pulse needs `every`, and a first time below that."
    ),
    Failure.NOT_INTEGRATED: (
        "its linearisation could not be integrated over one period. If some rates are far faster "
        "than the period, declare the model with stiff=True."
    ),
    Failure.NEGATIVE_INFECTIONS: (
        "F has a negative entry, so new infections are negative (condition A1 of van den Driessche "
        "and Watmough). Check the signs of the parameters, and that no seasonal swing exceeds its "
        "mean."
    ),
    Failure.NEGATIVE_TRANSFERS: (
        "V has a positive entry off its diagonal, so a flow runs backwards or drains an empty "
        "compartment (conditions A1 and A2 of van den Driessche and Watmough). Check the signs of "
        "the parameters, and that each flow is proportional to its source."
    ),
    Failure.ENDLESS_INFECTION: (
        "infection does not die out when new infections stop: V is not a non-singular M-matrix "
        "(condition A5 of van den Driessche and Watmough). Give every infected compartment a way "
        "out, and write all transmission with ej.infection."
    ),
}


def first_failure(*checks: tuple[ArrayLike, ArrayLike]) -> jax.Array:
    """The code of the first `(has_failed, code)` that applies."""
    result = jnp.zeros((), jnp.int32)
    for has_failed, code in reversed(checks):
        result = jnp.where(has_failed, jnp.asarray(code, jnp.int32), result)
    return result


def unless_failed(value: jax.Array, failure: jax.Array) -> jax.Array:
    """`value`, or NaN with NaN derivatives."""
    return value * jnp.where(failure == Failure.NONE, 1.0, jnp.nan)


def explain(name: str, failure: jax.Array, quantity: str = "R0") -> str:
    return f"Model {name!r} has no {quantity}: {CAUSES[Failure(int(failure))]}"
