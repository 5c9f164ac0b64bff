"""What `ej.optimal_control` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epijax.core.model import system_of
from epijax.core.schedules import Schedule
from epijax.solvers.trajectory import Trajectory
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import ModelError, unknown_name
from epijax.support.types import Frame, MaybeAxes


@dataclass(frozen=True, repr=False, eq=False)
class OptimalControl(Tabular):
    """`result["u"]` holds a control's value from each of `ts` to the next."""

    ts: np.ndarray
    _values: dict[str, np.ndarray]
    schedules: dict[str, Schedule]
    """The controls, to pass as `params` or under a scenario's `set`."""
    bounds: dict[str, tuple[np.ndarray, np.ndarray]]
    cost: float
    limits: dict[str, tuple[float, float]]
    """Each limit, and the highest value reached."""
    run: Trajectory
    _fine_run: Trajectory
    converged: bool
    warnings: tuple[str, ...]

    def __getitem__(self, control: str) -> np.ndarray:
        if control not in self.schedules:
            raise ModelError(unknown_name("control", control, self.schedules))
        return self._values[control]

    def to_frame(self) -> Frame:
        """A column for each control, and a row for the interval that starts at each time."""
        layout = system_of(self.run.model).layout
        columns = {
            label: column
            for name in self.schedules
            for label, column in zip(
                layout.labels_for(name, self[name].shape[1:]),
                self[name].reshape(len(self.ts) - 1, -1).T,
                strict=True,
            )
        }
        return pd.DataFrame(columns, index=pd.Index(self.ts[:-1], name="t"))

    def to_dict(self) -> dict[str, Any]:
        return jsonable(
            {
                "model": self.run.model.name,
                "cost": self.cost,
                "converged": self.converged,
                "times": self.ts,
                "controls": {name: self[name] for name in self.schedules},
                "limits": {k: {"limit": v[0], "highest": v[1]} for k, v in self.limits.items()},
                "warnings": self.warnings,
            }
        )

    def plot(self, ax: MaybeAxes = None) -> Any:
        """Draw the controls, above the limited compartments or else the infected."""
        return draw("optimal_control", self, ax)

    def _blocks(self) -> list[Block]:
        rows = [
            (name, *self.bounds[name], self[name].min(), self._mean(name), self[name].max())
            for name in self.schedules
        ]
        header = ("control", "low bound", "high bound", "least", "mean", "most")
        limits = [(label, *pair) for label, pair in self.limits.items()]
        return [
            f"{'A local optimum' if self.converged else 'The best schedule found'} for "
            f"{self.run.model.name} costs {self.cost:.6g}, in {len(self.ts) - 1} intervals from "
            f"t = {self.ts[0]:g} to {self.ts[-1]:g}.",
            Table("Controls", header, [(n, *(np.round(v, 9) for v in r)) for n, *r in rows], 4),
            *([Table("Limits", ("on", "limit", "highest"), limits)] if limits else []),
        ]

    def _mean(self, name: str) -> float:
        return np.average(self[name], axis=0, weights=np.diff(self.ts)).mean()
