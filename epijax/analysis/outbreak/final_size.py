"""`ej.final_size`: the part of a closed population that an outbreak ever infects."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epijax.analysis.outbreak.course import MOST_STEPS, Course, outbreak
from epijax.analysis.outbreak.population import Population, population_of
from epijax.analysis.structure import structure_of
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.solvers.branches import with_branch_warnings
from epijax.solvers.integrate import Status
from epijax.solvers.simulate import MAX_IMPLICIT_SIZE, is_implicit
from epijax.support.arrays import is_traced
from epijax.support.display import Block, Result, Table, Tabular, jsonable, pd
from epijax.support.errors import AnalysisError, some, warn
from epijax.support.types import Frame

_MOST_LISTED = 40


class FinalSize(Tabular, eqx.Module):
    """The `share` of the `population` that is ever infected, and their `count`. A JAX pytree.

    `by_stratum` is each stratum's own share, in the shape of a compartment. It is NaN for an empty
    stratum, and throughout if the uninfected move between strata. `population` lists the
    compartments that are counted.
    """

    share: jax.Array
    count: jax.Array
    by_stratum: jax.Array
    _population: Population = eqx.field(static=True)

    __repr__ = Result.__repr__

    @property
    def population(self) -> tuple[str, ...]:
        return self._population.members

    def to_dict(self) -> dict[str, Any]:
        keys = ("share", "count", "by_stratum", "population")
        return jsonable({key: getattr(self, key) for key in keys})

    def to_frame(self) -> Frame:
        index = pd.Index(self._strata(), name="stratum")
        return pd.DataFrame({"share": np.ravel(self.by_stratum)}, index=index)

    def _strata(self) -> list[str]:
        return [label[1:-1] or "all" for label in self._population.system.layout.labels_of("")]

    def _blocks(self) -> list[Block]:
        if is_traced(self) or self.share.ndim:
            return [f"Final sizes, of shape {self.share.shape}."]
        layout = self._population.system.layout
        text = (
            f"Final size: a share of {self.share:.8g} is ever infected, which is {self.count:.8g} "
            "with those infected at the start. The population is everyone who starts in "
            f"{some(self.population, _MOST_LISTED)}."
        )
        if others := [name for name in layout.compartments if name not in self.population]:
            text += f" It leaves out {some(others, _MOST_LISTED)}."
        if not 1 < layout.block <= _MOST_LISTED:
            return [text]
        if np.isnan(self.by_stratum).all():
            return [text, "People move between strata, so a stratum has no share of its own."]
        rows = list(zip(self._strata(), np.ravel(self.by_stratum), strict=True))
        return [text, Table("", ("stratum", "share"), rows)]


def final_size(
    model: Model,
    *,
    params: Overrides = None,
    initial: Overrides = None,
    population: str | Sequence[str] | None = None,
) -> FinalSize:
    """The share of the population at t = 0 that is ever infected, as time goes to infinity.

    Those infected at the start count, and so do those who die. Those immune at the start are part
    of the population, and do not count as infected. Rates may vary in time in any way.

    The population is the compartments that flows join to an infection, less any such group that
    has births, as vectors do. A reservoir or a counter is no part of it. `population` chooses the
    groups by a compartment of each; for a wrapped ODE it lists every compartment.

    This function is pure: `jit`, `vmap`, `grad` and `jacfwd` all apply. Births, waning or
    reinfection leave no final size: that raises `AnalysisError`, or inside a transformation is NaN.
    """
    structure = structure_of(model)
    system = structure.system
    system.require_infected()
    values, start = system.resolve(params, initial)
    x0 = (jnp if is_traced(start) else np).concatenate([v.ravel() for v in start.values()])
    counted = population_of(structure, population, values)
    implicit = is_implicit(system, "auto")
    infected, course = outbreak(counted, implicit, x0, values)
    if not is_traced(course):
        may_switch = not implicit and system.layout.size <= MAX_IMPLICIT_SIZE
        if may_switch and int(course.status) == Status.STEP_LIMIT:
            infected, course = outbreak(counted, True, x0, values)
        _require_an_end(counted, x0, course)
        if not is_traced(x0):
            counts = jax.device_get(course.counts)
            warn(*counted.split_transfers(x0, counts), *counted.counted_twice(x0, counts))
    if is_traced(infected):
        # These derivatives are a run's, so a jump in the state spoils them too.
        as_state = jnp.resize(infected, (1, system.layout.size))
        as_state = with_branch_warnings(system, jnp.zeros(()), values, as_state)
        infected = as_state[0, : infected.size].reshape(infected.shape)
    warn(*system.switch_warnings(values))
    return _shares(counted, x0, infected, course)


@partial(jax.jit, static_argnums=0)
def _shares(
    population: Population, x0: jax.Array, infected: jax.Array, course: Course
) -> FinalSize:
    size = population.size(x0)
    has_share = (size > 0) & ~population.changes_stratum(course.counts)
    by_stratum = jnp.where(has_share, infected / jnp.where(has_share, size, 1.0), jnp.nan)
    return FinalSize(infected.sum() / size.sum(), infected.sum(), by_stratum, population)


def _require_an_end(population: Population, x0: jax.Array, course: Course) -> None:
    faults, size = jax.device_get(_faults(population, x0, course))
    if size <= 0:
        cause = "its population starts empty. Set `initial`"
    elif found := [cause for cause, has_arisen in faults.items() if has_arisen]:
        cause = (
            f"{some(found, 3, '; ')}. Set such rates to zero for a single outbreak, and take such "
            "pulses out of the model; or count infections up to a time with ej.simulate. If these "
            "are vectors, name the hosts in `population`. If they come from another compartment, "
            "write one flow from there"
        )
    elif course.is_revived or (course.has_vanished and int(course.status) == Status.NOT_FINITE):
        cause = (
            "its infection falls below the smallest float and could then return, so rounding would "
            "decide the next wave. Follow the first wave with ej.simulate"
        )
    elif int(course.status) == Status.STEP_LIMIT:
        cause = (
            f"{MOST_STEPS:,} steps did not reach t = {course.time:g}. Look for a rate that "
            "switches back and forth as a compartment crosses a threshold"
        )
    elif int(course.status) != Status.OK:
        cause = f"its run fails before t = {course.time:g}. ej.simulate names the cause"
    elif not course.is_over:
        cause = f"its outbreak has not ended by t = {course.time:g}. Follow it with ej.simulate"
    else:
        return
    raise AnalysisError(f"Model {population.system.name!r} has no final size: {cause}.")


@partial(jax.jit, static_argnums=0)
def _faults(
    population: Population, x0: jax.Array, course: Course
) -> tuple[dict[str, jax.Array], jax.Array]:
    return population.faults(x0, course.counts), population.size(x0).sum()
