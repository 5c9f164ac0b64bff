"""`ej.r0`: the basic reproduction number."""

from typing import Any

import jax

from epijax.analysis.question import Question, ask
from epijax.analysis.thresholds.diagnosis import vouch_for
from epijax.analysis.thresholds.invasion import Invasion, steady_invasion
from epijax.core.errors import AnalysisError
from epijax.core.model import Model
from epijax.core.values import Overrides

# F and V are dense in the infected entries; a periodic model also integrates square matrices.
MAX_INFECTED_ENTRIES = 6_000
MAX_PERIODIC_SIZE = 400


def r0(
    model: Model, *, params: Overrides = None, initial: Overrides = None, at: Any = None
) -> jax.Array:
    """The basic reproduction number: the spectral radius of F V^-1 at the disease-free state.

    That state is solved for. The initially infected return to the susceptible compartments that
    they came from, and the population then settles without infection; so a closed population keeps
    its totals, and any initial immunity that nothing drains. For a periodic model this is Wang and
    Zhao's R0. Other rates that vary in time must be frozen, at the time `at`.

    This function is pure: `jit`, `vmap`, `grad`, `jacfwd` and `hessian` all apply. Where the values
    leave no R0 it raises `AnalysisError`, and inside a transformation gives NaN.
    """
    question = ask(model, params, initial, at)
    found = invasion(question)
    vouch_for(question, found)
    return found.r0


def invasion(question: Question) -> Invasion:
    """R0 with its failure code and its parts. Pure, and compiled once for each model."""
    structure = question.structure
    require_infection(question.model, len(structure.infected), len(structure.targets))
    if question.period is None:
        return steady_invasion(structure, question.time, question.x0, question.params)
    if len(question.x0) > MAX_PERIODIC_SIZE:
        raise AnalysisError(
            f"The periodic R0 takes up to {MAX_PERIODIC_SIZE} states, and this model has "
            f"{len(question.x0):,}. Merge strata, or pass `at=` to freeze the rates at one time."
        )
    # Only a periodic model needs the ODE solver, which is slow to import.
    from epijax.analysis.thresholds.periodic import periodic_invasion

    return periodic_invasion(structure, question.period, question.x0, question.params)


def require_infection(model: Model, infected: int, targets: int) -> None:
    if not targets:
        raise AnalysisError(
            f"Model {model.name!r} has no R0: none of its flows counts as new infections. Write "
            "transmission with ej.infection in place of ej.flow."
        )
    if infected > MAX_INFECTED_ENTRIES:
        raise AnalysisError(
            f"Reproduction numbers take up to {MAX_INFECTED_ENTRIES:,} infected states, and this "
            f"model has {infected:,}. Merge some strata."
        )
