"""`ej.type_reproduction_number`: the control that suffices when it is aimed at some types alone."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from epijax.analysis.problem import Instant, Problem, pose, require_concrete
from epijax.analysis.thresholds.diagnosis import reason, warnings_of
from epijax.analysis.thresholds.hosts import host_invasion
from epijax.analysis.thresholds.invasion import Invasion
from epijax.analysis.thresholds.perron import log_spectral_radius
from epijax.analysis.thresholds.reproduction import invasion
from epijax.analysis.thresholds.restatement import SUSCEPTIBILITY, restated
from epijax.core.model import Model
from epijax.core.types import Overrides
from epijax.support.display import Block, Table, Tabular, jsonable, pd
from epijax.support.errors import AnalysisError, some, warn
from epijax.support.types import Frame

# Each stratum takes an eigenvalue problem, or for a periodic model a search.
_MOST_STRATA, _MOST_PERIODIC_STRATA = 100, 20
# A periodic T below the inverse of this is given as 0.
_MOST_FACTOR = 1e8


class TypeNumber(NamedTuple):
    value: float
    critical_coverage: float | None
    r0_of_others: float


class TypeReproduction(Tabular):
    """The `value` T for the `types`, and the `critical_coverage` 1 - 1/T, or 0 if T is below 1.

    `r0_of_others` is R0 with no new infections of these types. If it is 1 or more, the others
    sustain the infection alone: T is infinite, and the coverage is None. `by_stratum` has the same
    three numbers for each stratum as the only target.
    """

    def __init__(
        self, problem: Problem, found: Invasion, types: tuple[str, ...], is_type: np.ndarray
    ) -> None:
        self.types, self.r0 = types, float(found.r0)
        self.value, self.critical_coverage, self.r0_of_others = _number(problem, found, is_type)
        layout = problem.layout
        places = np.arange(layout.size) % layout.block
        strata = np.unique(places[is_type])
        most = _MOST_STRATA if found.floquet is None else _MOST_PERIODIC_STRATA
        self._unlisted = len(strata) if len(strata) > most else 0
        labels = layout.labels_of("")
        self.by_stratum = {
            labels[place][1:-1]: _number(problem, found, is_type & (places == place))
            for place in (strata if 1 < len(strata) <= most else ())
        }
        self.warnings = (*problem.warnings(), *warnings_of(problem, found))

    def to_dict(self) -> dict[str, Any]:
        keys = ("types", "value", "critical_coverage", "r0_of_others", "r0", "warnings")
        strata = {label: row._asdict() for label, row in self.by_stratum.items()}
        return jsonable({key: getattr(self, key) for key in keys} | {"by_stratum": strata})

    def to_frame(self) -> Frame:
        """A row for the types together, and one for each stratum alone. An infinite T is NaN."""
        rows = [(self.value, self.critical_coverage, self.r0_of_others), *self.by_stratum.values()]
        index = pd.Index([", ".join(self.types), *self.by_stratum], name="target")
        return pd.DataFrame(rows, index, list(TypeNumber._fields), float).replace(np.inf, np.nan)

    def _blocks(self) -> list[Block]:
        names = some(self.types)
        if self.critical_coverage is None:
            text = (
                f"The type reproduction number of {names} is infinite. The other types sustain the "
                f"infection alone, with an R0 of {self.r0_of_others:.6g}, so no control of {names} "
                "eliminates it."
            )
        else:
            text = f"Type reproduction number of {names}: T = {self.value:.8g}. "
            text += (
                f"Preventing more than a share of {self.critical_coverage:.6g} of these infections "
                "brings R0 below 1."
                if self.critical_coverage
                else "No control is needed."
            )
        blocks: list[Block] = [text]
        if self.by_stratum:
            header = ("stratum", "T", "critical coverage", "R0 of the others")
            rows = [(label, *row) for label, row in self.by_stratum.items()]
            blocks.append(Table("With each stratum as the only target", header, rows))
        if self._unlisted:
            blocks.append(f"The {self._unlisted:,} strata are too many to list. Name one.")
        return blocks


def type_reproduction_number(
    model: Model,
    types: str | Sequence[str],
    *,
    params: Overrides = None,
    initial: Overrides = None,
    at: Instant = None,
) -> TypeReproduction:
    """Roberts and Heesterbeek's T: the cases of these types that one causes, by way of any others.

    `types` are compartments that new infections enter, as `"Eh"` or `"E[child]"`. With K split
    into these types (t) and the others (o), T is the spectral radius of
    K_tt + K_to (I - K_oo)^-1 K_ot. Dividing new infections of these types by T makes R0 equal 1,
    which defines T for a periodic model too.
    """
    problem = pose(model, params, initial, at)
    require_concrete(problem, "A type reproduction number")
    names = tuple(map(str, types if isinstance(types, list | tuple) else [types]))
    is_type, structure = problem.entries(names), problem.structure
    found = host_invasion(problem)
    entered = structure.infected[structure.targets]
    if len(wrong := np.setdiff1d(np.flatnonzero(is_type), entered)):
        choices = dict.fromkeys(r.target for r in problem.system.routes.values() if r.is_infection)
        raise AnalysisError(
            f"No new infections enter {problem.layout.labels[wrong[0]]}, so it is not a type. Name "
            f"a type by the compartment that its infections enter: {some(choices, 30)}."
        )
    if int(found.failure):
        raise AnalysisError(reason(problem, found, "type reproduction number"))
    result = TypeReproduction(problem, found, names, is_type)
    warn(*result.warnings)
    return result


def _number(problem: Problem, found: Invasion, is_type: np.ndarray) -> TypeNumber:
    route = _from_matrix if found.floquet is None else _by_search
    value, others = route(found.restated or problem, found, is_type)
    coverage = None if others >= 1 else 1 - 1 / max(value, 1.0)
    return TypeNumber(value, coverage, others)


def _from_matrix(problem: Problem, found: Invasion, is_type: np.ndarray) -> tuple[float, float]:
    """T, and R0 of the other types."""
    (F, V), targets = map(np.asarray, found.matrices), problem.structure.targets
    K = np.maximum(np.linalg.solve(V.T, F[targets].T).T[:, targets], 0.0)
    own = is_type[problem.structure.infected[targets]]
    among_others = K[np.ix_(~own, ~own)]
    if (others := math.exp(log_spectral_radius(among_others))) >= 1:
        return np.inf, others
    passed_on = np.linalg.solve(np.eye(len(among_others)) - among_others, K[np.ix_(~own, own)])
    returned = K[np.ix_(own, own)] + K[np.ix_(own, ~own)] @ passed_on
    return math.exp(log_spectral_radius(returned)), others


def _by_search(problem: Problem, found: Invasion, is_type: np.ndarray) -> tuple[float, float]:
    from scipy.optimize import brentq

    structure, r0 = problem.structure, float(found.r0)
    if is_type[structure.infected[structure.targets]].all():
        return r0, 0.0

    @cache
    def excess(factor: float) -> float:
        """R0 less 1, with new infections of these types multiplied by `factor`."""
        scaled = restated(problem).with_params({SUSCEPTIBILITY: np.where(is_type, factor, 1.0)})
        if int((there := invasion(scaled)).failure):
            raise AnalysisError(reason(problem, there, "type reproduction number"))
        return float(there.r0) - 1

    if (others := excess(0.0) + 1) >= 1:
        return np.inf, others
    low, high = 0.0, 1.0
    while excess(high) < 0:
        if high >= _MOST_FACTOR:
            return 0.0, others
        low, high = high, 10 * high
    return 1 / brentq(excess, low, high, xtol=1e-300, rtol=1e-9), others
