"""The result of `ej.prove`."""

from typing import Any

import numpy as np

from epijax.core.model import Model
from epijax.core.types import Params
from epijax.proofs.claims import STATEMENTS, ByClaim, Claim
from epijax.proofs.reach import Reach
from epijax.support.display import Block, Table, Tabular, Verbatim, blocks_of, jsonable, pd
from epijax.support.errors import AnalysisError
from epijax.support.types import Axes, Frame, MaybeAxes

_TIMES = 1001


class Proofs(Tabular, ByClaim[Claim]):
    """The `claims` by name, also as `proofs["endemic_global"]`.

    `exact_params` are the rationals for which the proofs hold. `reach` answers `vary`, or is None.
    """

    def __init__(
        self,
        model: Model,
        params: Params,
        claims: dict[str, Claim],
        exact_params: dict[str, str],
        reach: Reach | None,
    ) -> None:
        self.model, self.params, self.exact_params, self.reach = model, params, exact_params, reach
        self.claims = {name: claims[name] for name in STATEMENTS if name in claims}

    def to_dict(self) -> dict[str, Any]:
        claims = {k: {"statement": STATEMENTS[k], **c.to_dict()} for k, c in self.claims.items()}
        reach = self.reach and self.reach.to_dict()
        parts = {"claims": claims, "exact_params": self.exact_params, "reach": reach}
        return jsonable({"model": self.model.name, **parts})

    def to_frame(self) -> Frame:
        return pd.DataFrame(self._rows(), columns=["claim", "verdict", "reason"]).set_index("claim")

    @property
    def _runnable(self) -> list[str]:
        """The claims whose witness is a run worth drawing."""
        return [name for name, claim in self.claims.items() if "until" in (claim.witness or ())]

    def plot(self, ax: MaybeAxes = None, *, claim: str | None = None) -> Axes:
        """Draw the run from the witness against `claim`, by default the last one refuted."""
        from epijax.solvers.simulate import simulate

        name = claim or next(reversed(self._runnable), "")
        if name not in self._runnable:
            choices = ", ".join(self._runnable) or "none"
            raise AnalysisError(f"There is no such witness to draw. Claims with one: {choices}.")
        found = self[name].witness or {}
        ts = np.linspace(0, found["until"], _TIMES)
        return simulate(self.model, ts, params=self.params, initial=found["initial"]).plot(ax)

    def _rows(self) -> list[tuple[str, str, str]]:
        return [(name, claim.verdict, claim.reason) for name, claim in self.claims.items()]

    def _summary(self) -> list[Block]:
        values = ", ".join(f"{name} = {value}" for name, value in self.exact_params.items())
        return [
            Table(f"Claims about {self.model.name}", ("claim", "verdict", "why"), self._rows()),
            *([f"Proofs are for these exact parameters: {values}."] if values else []),
            *(blocks_of(self.reach) if self.reach else []),
        ]

    def _blocks(self) -> list[Block]:
        blocks = self._summary()
        for name, claim in self.claims.items():
            if claim.verdict != "not_applicable":
                heading = f"{name} ({claim.verdict}): {STATEMENTS[name]}"
                blocks.append(Verbatim("\n".join([heading, *claim._details()])))
        return blocks
