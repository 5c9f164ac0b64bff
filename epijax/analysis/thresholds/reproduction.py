"""R0 with its parts, by the method that suits a problem's rates: constant or periodic."""

from epijax.analysis.problem import Problem
from epijax.analysis.structure import Structure
from epijax.analysis.thresholds.invasion import Invasion, steady_invasion
from epijax.support.errors import AnalysisError

# F and V are dense in the infected entries; a periodic model also integrates square matrices.
MAX_INFECTED_ENTRIES = 6_000
MAX_PERIODIC_SIZE = 400


def invasion(problem: Problem) -> Invasion:
    """R0 with its failure code and its parts. Pure, and compiled once for each model."""
    structure = problem.structure
    require_infection(structure)
    if problem.period is None:
        return steady_invasion(structure, problem.time, problem.x0, problem.params)
    if len(problem.x0) > MAX_PERIODIC_SIZE:
        raise AnalysisError(
            f"The periodic R0 takes up to {MAX_PERIODIC_SIZE} states, and this model has "
            f"{len(problem.x0):,}. Merge strata, or pass `at=` to freeze the rates at one time."
        )
    # Only a periodic model needs the ODE solver, which is slow to import.
    from epijax.analysis.thresholds.periodic import periodic_invasion

    return periodic_invasion(structure, problem.x0, problem.params)


def require_infection(structure: Structure) -> None:
    if not len(structure.targets):
        is_sbml = structure.system.rules is not None
        remedy = "Write transmission with ej.infection in place of ej.flow."
        raise AnalysisError(
            f"Model {structure.system.name!r} has no R0: none of its flows counts as new "
            f"infections. {'Name them with `infections`.' if is_sbml else remedy}"
        )
    if (infected := len(structure.infected)) > MAX_INFECTED_ENTRIES:
        raise AnalysisError(
            f"Reproduction numbers take up to {MAX_INFECTED_ENTRIES:,} infected states, and this "
            f"model has {infected:,}. Merge some strata."
        )
