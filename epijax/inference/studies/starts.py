"""A study's starting state: as declared, at an equilibrium, and with estimated parts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
import numpy as np

from epijax.analysis.structure import structure_of
from epijax.core.calls import value_at
from epijax.core.model import Model, system_of
from epijax.core.types import Compartments, Params
from epijax.inference.studies.populations import doubt_about, population_of, read_compartments
from epijax.inference.studies.quantities import (
    FRACTION,
    POSITIVE,
    Lookup,
    Quantity,
    Rule,
    Term,
    Unknown,
    Values,
    check_keys,
)
from epijax.inference.studies.registry import Registry
from epijax.solvers.solve import solve
from epijax.support.errors import StudyError, unknown_name

# In any unit of time, far beyond a lifetime. The implicit solver's steps grow as the state settles.
_SETTLING = np.array([0.0, 1e6, 2e6])


@dataclass(frozen=True)
class Estimated:
    name: str
    quantity: Quantity
    share_of: tuple[str, ...]
    """The population, if the quantity is a fraction of it."""
    remainder: str | None
    """The compartment that gives or takes the difference, so the total stays as declared."""


@dataclass(frozen=True)
class Starts:
    declared: tuple[tuple[str, Quantity], ...]
    """The priors and expressions in `initial`, which set the total."""
    settling: tuple[str, ...]
    """The compartments that start at an equilibrium: none, or all but the counters."""
    estimated: tuple[Estimated, ...]

    def of(
        self, model: Model, values: Values, params: Params, initial: Compartments
    ) -> Compartments:
        initial = initial | {name: jnp.asarray(q.of(values)) for name, q in self.declared}
        if self.settling:
            initial = initial | self._equilibrium(model, params, initial)
        after = dict(initial)
        for start in self.estimated:
            total = sum(initial[name] for name in start.share_of) if start.share_of else 1.0
            after[start.name] = total * jnp.asarray(start.quantity.of(values))
            if start.remainder:
                taken = after[start.name] - initial[start.name]
                after[start.remainder] = after[start.remainder] - taken
        return after

    @property
    def names(self) -> set[str]:
        moved = {name for s in self.estimated for name in (s.name, s.remainder) if name}
        return {*dict(self.declared), *self.settling, *moved}

    def _equilibrium(self, model: Model, params: Params, initial: Compartments) -> Compartments:
        """Where a run from `initial` comes to rest, with rates as at t = 0; NaN if it does not."""
        system, frozen = system_of(model), {k: value_at(v, 0.0) for k, v in params.items()}
        states = solve(system, _SETTLING, frozen, initial, implicit=True, max_steps=20_000).states
        before, after = (system.layout.unpack(state) for state in states[1:])
        drift = sum(jnp.sum(jnp.abs(after[name] - before[name])) for name in self.settling)
        size = sum(jnp.sum(after[name]) for name in self.settling)
        validity = jnp.where(drift <= 1e-6 * size, 1.0, jnp.nan)
        return {name: validity * jnp.maximum(after[name], 0.0) for name in self.settling}


class StartReader:
    """Names the compartments in a registry, so that expressions can read their starting values."""

    def __init__(
        self,
        model: Model,
        initial: Compartments,
        declared: Mapping[str, object],
        estimated: Mapping[str, tuple[str, object]],
        remainder: str | None,
        registry: Registry,
    ) -> None:
        self._model, self._initial, self._registry = model, initial, registry
        self._declared = {k: raw for k, raw in declared.items() if k in model.compartments}
        self.followers: list[str] = []
        self._estimated, self._quantities = estimated, dict[str, Term]()
        self._settling = _settling(model) if declared.keys() - self._declared.keys() else ()
        for name in self._declared.keys() & estimated.keys():
            raise StudyError(f"{name} has a rule in both `initial` and `estimate`. Keep one.")
        self._remainders = {name: self._remainder(name, remainder) for name in estimated}
        for name in model.compartments:
            if name not in model.params:
                registry.define(name, partial(self._term, name))

    def read(self, name: str) -> Term:
        """What the study says of one compartment."""
        if name not in self._quantities:
            label, raw = self._estimated.get(name) or (name, self._declared[name])
            label = f"initial_{name}" if name in self._model.params else label
            shape, axes = self._registry.layout.shape, tuple(self._model.strata.values())
            within = POSITIVE
            if isinstance(raw, Mapping):
                check_keys(raw, f"The start of {name}", required=("fraction",))
                label, raw, within = f"{label}_fraction", raw["fraction"], FRACTION
            term = self._registry.constant(label, raw, shape, within, axes)
            self._quantities[name] = Term(term.rule, shape, axes, starts=term.starts)
            self._check_room(name, term.rule)
        return self._quantities[name]

    def need(self, name: str) -> Term:
        if name not in self._model.params:
            self._registry.build(name)
        return self.read(name)

    def starts(self) -> Starts:
        def rule(name: str) -> Quantity:
            return self.need(name).rule  # type: ignore[return-value]

        estimated = (
            Estimated(name, rule(name), self._share_of(name), self._remainders[name])
            for name in self._estimated
        )
        declared = tuple((name, rule(name)) for name in self._declared)
        # A remainder such as S = "N - I" has made room for I already, and must not do so twice.
        declared += tuple(
            (name, rule(name))
            for name, remainder in self._remainders.items()
            if remainder in self._declared and name in self.need(remainder).starts
        )
        return Starts(declared, self._settling, tuple(estimated))

    def _term(self, name: str) -> Term:
        is_moved = name in (*self._remainders.values(), *self._settling, *self.followers)
        if name in self._estimated:
            is_moved = isinstance(self._estimated[name][1], Mapping)
        own = frozenset([name])
        if not is_moved and (name in self._estimated or name in self._declared):
            return replace(self.read(name), starts=own, unpinned=own)
        key = f"start.{name}" if is_moved else f"initial.{name}"
        shape, axes = self._registry.layout.shape, tuple(self._model.strata.values())
        return Term(Lookup(key), shape, axes, starts=own, unpinned=own)

    def _share_of(self, name: str) -> tuple[str, ...]:
        if not isinstance(self._estimated[name][1], Mapping):
            return ()
        if (population := population_of(self._model, [name])) is None:
            raise StudyError(f"No flow joins {name} to a population. Give its start as a count.")
        if doubt := doubt_about(self._model, population):
            self._registry.warnings.append(
                f"The start of {name} is a fraction of {', '.join(population)}. {doubt} Give the "
                "start as a count, or as an expression."
            )
        return population

    def _remainder(self, name: str, chosen: str | None) -> str | None:
        population = population_of(self._model, [name]) or ()
        if chosen is not None:
            others = [key for key in self._initial if key not in self._estimated]
            if not isinstance(chosen, str) or chosen not in others:
                problem = unknown_name("fixed compartment", chosen, others)
                raise StudyError(f"For `remainder`: {problem}")
            its_own = population_of(self._model, [chosen]) or ()
            if name in its_own or not self._estimated.keys() & its_own:
                return chosen
        if name not in population:
            return None
        if (largest := self._largest(population)) in self._estimated:
            raise StudyError(
                f"Estimated starting values keep the population total, by drawing on {largest}, "
                f"the largest compartment. But {largest} is estimated too. To leave the total "
                f"free, move the prior of {largest} to `initial`. To keep it, name the compartment "
                "that takes up the difference as `remainder`."
            )
        return largest

    def _largest(self, population: tuple[str, ...]) -> str:
        sizes = {name: float(np.sum(self._initial[name])) for name in population}
        if self._declared:
            susceptible = {k for own in structure_of(self._model).sources.values() for k in own}
            sizes |= dict.fromkeys(susceptible & self._declared.keys() & sizes.keys(), np.inf)
        return max(sizes, key=sizes.__getitem__)

    def _check_room(self, name: str, rule: Rule) -> None:
        remainder = self._remainders.get(name)
        if not remainder or not isinstance(rule, Unknown) or self._declared or self._settling:
            return
        most = float(np.max(self._initial[name] + self._initial[remainder]))
        is_largest = name == self._largest(tuple(self._initial))
        if is_largest and not self._share_of(name) and rule.prior.bounds[1] > most:
            self._registry.warnings.append(
                f"{name} cannot start above {most:g}, where {remainder} would have nothing left to "
                f"give. To estimate the size of the population, move its prior to `initial`."
            )


def _settling(model: Model) -> tuple[str, ...]:
    system = system_of(model)
    if system.uses_time:
        raise StudyError(
            f"Model {model.name!r} reads t or has pulses, so it has no equilibrium to start from. "
            "Move `start` back, so that it settles before the data."
        )
    ends = [(route.source, route.target) for route in system.routes.values()]
    drained = {source for source, _ in ends} | read_compartments(model)
    # Without inflow no sink grows for ever, and those who end there are still the population.
    is_closed = all(source is not None for source, _ in ends)
    return tuple(name for name in model.compartments if name in drained or is_closed)
