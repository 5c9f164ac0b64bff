"""An equilibrium, and a list of them, as results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epijax.analysis.equilibria.reduction import Reduction
from epijax.analysis.equilibria.search import Root
from epijax.analysis.equilibria.sliding import sliding_warnings
from epijax.analysis.equilibria.stability import (
    NOT_DIFFERENTIABLE,
    UNCONFIRMED,
    RouthHurwitz,
    Stability,
    routh_hurwitz,
)
from epijax.analysis.problem import Problem
from epijax.support.display import Block, Result, Table, Tabular, draw, format_cell, jsonable, pd
from epijax.support.errors import WarningText, some
from epijax.support.types import Axes, Frame, MaybeAxes

_MOST_LISTED = 12
_WARNINGS = {
    NOT_DIFFERENTIABLE: (
        "has no Jacobian: a rate jumps there, or has a corner or an infinite slope. Its stability "
        "is judged from the rates nearby, and need not follow R0."
    ),
    UNCONFIRMED: (
        "has a Jacobian that runs from nearby do not follow, so its stability is undecided. Look "
        "for stop_gradient, a custom derivative or a very sharp switch in the rates."
    ),
}


class Equilibrium(Result):
    """A steady state. A counter that the past decides, such as cumulative deaths, is NaN.

    `eigenvalues` are those within the conserved totals, by decreasing real part. `stable` is true
    only if all lie to the left of zero; `stability` tells `unstable` from `marginal`. Where there
    is no Jacobian they are NaN, and the rates nearby decide, or leave it `undecided`. `dimension`
    is that of the continuum that this state stands for, and 0 if it is isolated.
    """

    def __init__(
        self,
        problem: Problem,
        reduction: Reduction,
        root: Root,
        x: np.ndarray,
        stability: Stability,
    ) -> None:
        self._problem, self._reduction, self._root, self._x = problem, reduction, root, x
        self.kind = "endemic" if root.x[problem.layout.is_infected].any() else "disease_free"
        self.state = problem.named(x)
        self.eigenvalues, self.stability, self.type = stability
        self.stable = self.stability == "stable"
        self.dimension = len(root.directions)

    @property
    def routh_hurwitz(self) -> RouthHurwitz | None:
        """The characteristic polynomial's `coefficients` and its Hurwitz `minors`."""
        return routh_hurwitz(self.eigenvalues)

    @property
    def _label(self) -> str:
        kind = self.kind.replace("_", "-")
        if self.dimension:
            return f"{kind} continuum"
        # The root leaves out susceptibles that no rate reads, as where S is written 1 - I.
        susceptible = np.nan_to_num(self._x)[self._problem.structure.is_susceptible]
        is_empty = susceptible.size and not (self._root.x.any() or susceptible.any())
        return "empty" if is_empty else kind

    def to_dict(self) -> dict[str, Any]:
        hurwitz = self.routh_hurwitz
        keys = ("kind", "state", "stable", "stability", "type", "dimension", "eigenvalues")
        return jsonable(
            {key: getattr(self, key) for key in keys}
            | {"routh_hurwitz": hurwitz and hurwitz._asdict()}
        )

    def _blocks(self) -> list[Block]:
        return [_overview([self]), *_details([self])]


class Equilibria(Tabular, list[Equilibrium]):
    """A list of equilibria. `method` says how they were sought, and `conserved` what was held."""

    exhaustive = False

    def __init__(
        self, found: Sequence[Equilibrium], problem: Problem, reduction: Reduction, starts: int
    ) -> None:
        list.__init__(self, found)
        self._problem = problem
        self.conserved = reduction.describe()
        self._sliding = sliding_warnings(problem, reduction)
        self.warnings = (*problem.warnings(is_closed=bool(self.conserved)), *self._own_warnings())
        self.method = (
            f"Newton's method from {starts} random states, with and without infection, and again "
            "from both sides of each find. The search is not exhaustive: it does not prove that "
            "there are no others."
        )

    def _own_warnings(self) -> list[str]:
        """That S I / N has no derivative where there is no one is nothing to warn of."""
        return [
            f"State {number} {_WARNINGS[one.type]}"
            for number, one in enumerate(self, 1)
            if one.type in _WARNINGS and one._root.x.any()
        ] + self._sliding

    def to_dict(self) -> dict[str, Any]:
        search = {"method": self.method, "exhaustive": self.exhaustive, "conserved": self.conserved}
        found = [one.to_dict() for one in self]
        return {"equilibria": found, "search": search, "warnings": list(self.warnings)}

    def to_frame(self) -> Frame:
        keys = ["kind", "stability", "type", "dimension"]
        rows = [[*(getattr(one, key) for key in keys), *one._x] for one in self]
        return pd.DataFrame(rows, columns=[*keys, *self._problem.layout.labels])

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw each equilibrium's eigenvalues in the complex plane."""
        return draw("eigenvalues", self, ax)

    def _blocks(self) -> list[Block]:
        return [*map(WarningText, self.warnings), *self._findings()]

    def _findings(self) -> list[Block]:
        found = [_overview(self), *_details(self)] if self else ["No equilibrium was found."]
        held = [f"Conserved: {some(self.conserved, _MOST_LISTED, '; ')}."] if self.conserved else []
        return [*found, *held, self.method]


def _overview(found: Sequence[Equilibrium]) -> Table:
    layout = found[0]._problem.layout
    rows = [
        (
            str(number), one._label, one.stability, one.type,
            *(None if np.isnan(total) else total for total in map(np.sum, one.state.values())),
        )
        for number, one in enumerate(found, 1)
    ]  # fmt: skip
    title = "Equilibria, summed over strata" if layout.strata else "Equilibria"
    return Table(title, ("", "kind", "stability", "type", *layout.compartments), rows)


def _details(found: Sequence[Equilibrium]) -> list[Block]:
    def listed(values: np.ndarray) -> str:
        return some([format_cell(value, 4) for value in values], _MOST_LISTED)

    spectra, criteria, notes = [], [], []
    for number, one in enumerate(found, 1):
        spectra.append((str(number), "none" if one.type in _WARNINGS else listed(one.eigenvalues)))
        if hurwitz := one.routh_hurwitz:
            criteria.append((str(number), listed(hurwitz.coefficients), listed(hurwitz.minors)))
        if one.dimension:
            labels = np.array(one._problem.layout.labels)
            varying = labels[np.abs(one._root.directions).max(axis=0) > 1e-8].tolist()
            notes.append(
                f"State {number} stands for a continuum of dimension {one.dimension}, along which "
                f"{some(varying, _MOST_LISTED)} can vary. Its stability is that of the state "
                "shown, and may differ elsewhere on the continuum."
            )
    if any(np.isnan(one._x).any() for one in found):
        notes.append("A dash marks a compartment that only counts: its value depends on the past.")
    title = "Routh-Hurwitz (stable exactly when all minors are positive)"
    hurwitz_table = [Table(title, ("", "a1, a2, ...", "minors"), criteria)] if criteria else []
    return [*notes, Table("Eigenvalues", ("", "by real part"), spectra), *hurwitz_table]
