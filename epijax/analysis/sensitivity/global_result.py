"""What `ej.prcc` and `ej.sobol` return."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from epijax.core.model import Model, system_of
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import ModelError, unknown_name
from epijax.support.types import Axes, Frame, MaybeAxes

_MOST_TABLES = 8


@dataclass(frozen=True, repr=False, eq=False)
class GlobalSensitivity(Tabular):
    """`result["beta"]` is a dict of one input's indices, each shaped like the output.

    PRCC has `prcc`, `lower`, `upper` and `p_value`. Sobol has `first` and `total`, each with its
    `_lower` and `_upper`. They are NaN where the output is constant.
    """

    model: Model
    method: str
    names: tuple[str, ...]
    _table: dict[str, np.ndarray]
    """Each with shape (inputs, numbers in the output)."""
    inputs: np.ndarray
    """A row for each sample, and a column for each of `names`."""
    outputs: Any
    """The output at each sample."""
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> dict[str, Any]:
        if name not in self.names:
            raise ModelError(unknown_name("input", name, self.names))
        leaves, structure = jax.tree.flatten(self.outputs)
        cuts = np.cumsum([leaf[0].size for leaf in leaves])[:-1]

        def shaped(row: np.ndarray) -> object:
            pairs = zip(np.split(row, cuts), leaves, strict=True)
            return jax.tree.unflatten(structure, [a.reshape(b.shape[1:])[()] for a, b in pairs])

        return {key: shaped(values[self.names.index(name)]) for key, values in self._table.items()}

    def to_frame(self) -> Frame:
        """A row for each input and, if the output has several numbers, for each of those."""
        index = pd.MultiIndex.from_product([self._columns, self.names], names=["output", "input"])
        frame = pd.DataFrame({key: v.T.ravel() for key, v in self._table.items()}, index=index)
        return frame.droplevel("output") if len(self._columns) == 1 else frame

    def to_dict(self) -> dict[str, Any]:
        about = {"model": self.model.name, "method": self.method, "evaluations": len(self.inputs)}
        indices = {name: self[name] for name in self.names}
        return jsonable(about | {"indices": indices, "warnings": self.warnings})

    def plot(self, ax: MaybeAxes = None) -> "Axes | list[Axes]":
        """Draw a bar for each input or, for a long output such as a time series, a line."""
        return draw("global_sensitivity", self, ax)

    @cached_property
    def _columns(self) -> list[str]:
        """A name for each number of the output, in the order of JAX's leaves."""
        named = self.outputs if isinstance(self.outputs, dict) else {"output": self.outputs}
        layout = system_of(self.model).layout
        return [
            label for key in sorted(named) for label in layout.labels_for(key, named[key].shape[1:])
        ]

    @property
    def _is_long(self) -> bool:
        return len(self._columns) > _MOST_TABLES

    def _blocks(self) -> list[Block]:
        method = "Partial rank correlations" if self.method == "prcc" else "Sobol indices"
        about = (
            f"{method} for {self.model.name}, from {len(self.inputs):,} evaluations, with 95% "
            "intervals."
        )
        shown = range(len(self._columns))
        if self._is_long:
            about += f" The output has {len(shown)} numbers: `.to_frame()` has all."
            shown = shown[-1:]
        ends = {"lower": "2.5%", "upper": "97.5%", "value": "p"}
        header = ("input", *(ends.get(key.rpartition("_")[2], key) for key in self._table))
        tables = []
        for column in shown:
            cells = {key: values[:, column] for key, values in self._table.items()}
            rows = [
                (name, *(v[i] if k == "p_value" else round(v[i], 3) for k, v in cells.items()))
                for i, name in enumerate(self.names)
            ]
            title = self._columns[column] if len(self._columns) > 1 else ""
            tables.append(Table(title, header, rows, 3))
        return [about, *tables]
