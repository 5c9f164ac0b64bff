"""`ej.invasion_number`: the reproduction number of one strain where the others have settled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.problem import Instant, Problem, pose, require_concrete
from epijax.analysis.structure import Probe, Structure
from epijax.analysis.thresholds.attractor import MOST_PERIODS, on_attractor
from epijax.analysis.thresholds.diagnosis import definition_warnings
from epijax.analysis.thresholds.failures import CAUSES, Failure
from epijax.analysis.thresholds.growth import early_growth
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.reproduction import require_infection
from epijax.analysis.thresholds.restatement import restated
from epijax.analysis.thresholds.second_route import disagreements
from epijax.core.model import Model
from epijax.core.types import Overrides, Params, State
from epijax.support.compiling import quick_jit
from epijax.support.display import Block, Result, Table, jsonable
from epijax.support.errors import AnalysisError, some, warn

_SEED, _GONE = 1e-12, 1e-14
_UNSETTLED = (
    "without it, a run from `initial` reached no stable equilibrium, cycle, or orbit of up to "
    f"{MOST_PERIODS} periods. The residents may be chaotic or slow to settle, the population may "
    "grow, or a third strain that starts absent could invade: start with every resident."
)
_ARISES = (
    "it arises even where it is absent. List every compartment that carries it, latent and "
    "coinfected ones too, and set any rate of mutation or arrival to zero."
)
_CAUSES = CAUSES | {
    Failure.ARRIVALS: _ARISES,
    Failure.HIDDEN_CARRIERS: _ARISES,
    Failure.NO_STEADY_STATE: _UNSETTLED,
    Failure.UNSTABLE: _UNSETTLED,
}


class InvasionNumber(Result):
    """The `value` for the `invader`, which spreads when rare if that is above 1.

    `growth_rate` is its exponential rate. `resident` is the state that it meets: an equilibrium if
    `period` is None, and otherwise one point of an orbit, at t = 0 under forcing. A compartment
    that only counts is NaN there.
    """

    def __init__(self, problem: Problem, invader: tuple[str, ...], found: Invasion) -> None:
        posed = found.restated
        assert posed is not None
        self.invader, self.value = invader, float(found.r0)
        self.growth_rate = float(early_growth(posed, found)[0])
        self.period = None if posed.period is None else posed.period_length
        is_read, state = np.asarray(found.free.probe.is_read), np.asarray(found.free.state)
        self.resident = problem.named(np.where(is_read, state, np.nan))
        texts = [*problem.warnings(), *_miswritten(posed, found)]
        texts += disagreements(posed, found) or []
        states = state[None]
        if found.floquet is not None:
            states = np.tile(state, (len(found.floquet.cycle.orbit), 1))
            states[:, posed.structure.uninfected] = found.floquet.cycle.orbit
        if states[:, is_read & problem.layout.is_infected].max() <= _GONE * state[is_read].sum():
            texts.append(
                "The residents die out by themselves, so this is the invader's reproduction number "
                "in the population that they leave."
            )
        self.warnings = tuple(texts)

    def to_dict(self) -> dict[str, Any]:
        keys = ("invader", "value", "growth_rate", "resident", "period", "warnings")
        return jsonable({key: getattr(self, key) for key in keys})

    def _blocks(self) -> list[Block]:
        where = "at the residents' equilibrium"
        if self.period is not None:
            where = f"on the residents' orbit of period {self.period:.6g}"
        verb = "spreads" if self.value > 1 else "fades"
        totals = [np.sum(value) for value in self.resident.values()]
        return [
            f"Invasion number of {some(self.invader)} = {self.value:.8g}, {where}. When rare, it "
            f"{verb} at a rate of {abs(self.growth_rate):.6g}.",
            Table(
                "The state that it meets",
                tuple(self.resident),
                [[None if np.isnan(total) else total for total in totals]],
            ),
        ]


def invasion_number(
    model: Model,
    invader: str | Sequence[str],
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
) -> InvasionNumber:
    """The reproduction number of a strain where the other infections have settled without it.

    `invader` lists every infected compartment that carries the strain, as `"I2"` or `"I[delta]"`.
    A run from `initial`, with the invader cured, finds the residents' equilibrium, cycle or forced
    orbit; if no resident is present, a trace of each is added. There the number is the spectral
    radius of the invader's own F V^-1, or on an orbit Wang and Zhao's.
    """
    problem = pose(model, params, initial, at)
    require_concrete(problem, "An invasion number")
    if jnp.result_type(float) != np.float64:
        raise AnalysisError("An invasion number needs float64. Unset JAX_ENABLE_X64.")
    require_infection(problem.structure)
    names = tuple(map(str, invader if isinstance(invader, list | tuple) else [invader]))
    carries = _carriers(problem, names)
    posed = restated(problem, carries)
    if not len(posed.structure.targets):
        raise AnalysisError(
            f"No ej.infection leads to {some(names)}. List every compartment that carries the "
            "invader, latent ones too."
        )
    with jax.core.eval_context():
        start, probe = jax.device_get(
            _start(problem.structure, posed.structure, problem.time, problem.x0, problem.params)
        )
        found, failure = None, Failure.ARRIVALS
        if not probe.has_arrivals:
            found = on_attractor(replace(posed, x0=start), restated(problem), probe.is_read)
            failure = Failure.NO_STEADY_STATE if found is None else Failure(int(found.failure))
        if found is None or failure:
            raise AnalysisError(f"{some(names)} has no invasion number: {_CAUSES[failure]}")
        result = InvasionNumber(problem, names, found)
    warn(*result.warnings)
    return result


def _carriers(problem: Problem, names: tuple[str, ...]) -> np.ndarray:
    layout, carries = problem.layout, problem.entries(names)
    if np.any(wrong := carries & ~layout.is_infected):
        raise AnalysisError(
            f"{layout.labels[np.argmax(wrong)]} is not infected, so it cannot carry an invader. "
            f"Choose from: {some(layout.infected, 30)}."
        )
    if np.array_equal(carries, layout.is_infected):
        raise AnalysisError(
            "The invader is every infected compartment, which leaves no resident. List those of "
            "one strain, or use ej.r0."
        )
    return carries


@quick_jit(2)
def _start(
    structure: Structure, invaded: Structure, time: jax.Array, x0: State, params: Params
) -> tuple[jax.Array, Probe]:
    """The initial state with residents and no invader, and what the rates look like."""
    is_resident = structure.system.layout.is_infected & ~invaded.system.layout.is_infected
    residents, start = x0 * is_resident, structure.cured(x0 * ~is_resident)
    start = jnp.where(jnp.any(x0 > 0), start, structure.is_susceptible.astype(start.dtype))
    size = jnp.where(start.sum() > 0, start.sum(), 1.0)
    residents = jnp.where(jnp.any(residents > 0), residents, _SEED * size * is_resident)
    period = structure.system.resolve_period(params)
    times = time + (0.0 if period is None else period) * (np.arange(16) + 0.381966) / 16
    return start + residents, invaded.probe(times, size, params)


def _miswritten(posed: Problem, found: Invasion) -> list[str]:
    """Those of R0's warnings that concern the invader, to which a coinfection is no slip."""
    return [text for text in definition_warnings(posed, found) if "infected already" not in text]
