"""Elasticities and sensitivities as results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from epijax.support.arrays import is_traced
from epijax.support.display import Block, Table, Tabular, draw, jsonable, pd
from epijax.support.errors import ModelError, WarningText, unknown_name
from epijax.support.types import Array, Axes, Frame, MaybeAxes, Scalar

_ROUNDING = 1e-13


@jax.tree_util.register_pytree_node_class
class Elasticities(Tabular, dict[str, Any]):
    """A dict from each parameter to the relative change in a result per relative change in it."""

    _subject = "R0"

    def tree_flatten(self) -> tuple[list[Scalar], tuple[str, ...]]:
        return list(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: list[Scalar]) -> "Elasticities":
        return cls(zip(names, values, strict=True))

    def _ranked(self) -> list[tuple[str, float]]:
        """Largest first. An array counts as the sum of its entries, which is for scaling it all."""
        sums = [(f"{k} (all)" if np.ndim(v) else k, float(np.sum(v))) for k, v in self.items()]
        return sorted(sums, key=lambda pair: -np.nan_to_num(round(abs(pair[1]), 9), nan=np.inf))

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self)

    def to_frame(self) -> Frame:
        rows = [row for name, value in self.items() for row in numbered_entries(name, value)]
        return pd.DataFrame(rows, columns=["parameter", "elasticity"]).set_index("parameter")

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw the tornado plot."""
        return draw("tornado", self, ax)

    def _blocks(self) -> list[Block]:
        if is_traced(self):
            return [f"Traced elasticities of {self._subject}."]
        title = f"Elasticities of {self._subject}"
        return [Table(title, ("parameter", "elasticity"), self._ranked())]


class Sensitivities(Tabular):
    """A result's `value`, with `derivatives[p]`, `elasticities[p]` and `second[p][q]`.

    For a state, each of those is in turn a dict by compartment. Arrays have the axes of the value,
    then those of the parameters. A derivative that does not exist is NaN.
    """

    def __init__(
        self,
        subject: str,
        params: dict[str, Array],
        value: Any,
        first: Any,
        second: Any,
        missing: Sequence[str],
        cause: str,
        ts: Any = None,
    ) -> None:
        self._subject, self.params, self.ts = subject, params, ts
        self.value = value = _each(_plain, value)

        def checked(tree: Any, *names: str) -> Any:
            factor = np.nan if set(names) & set(missing) else 1.0
            ordered = {key: tree[key] for key in value} if isinstance(value, dict) else tree
            return _each(lambda array: _plain(np.asarray(array) * factor), ordered)

        self.derivatives = {name: checked(first[name], name) for name in params}
        self.second = second and {
            a: {b: checked(second[a][b], a, b) for b in params} for a in params
        }
        self.elasticities: Any = {
            name: _each(lambda *pair, p=p: _elasticity(p, *pair), self.derivatives[name], value)
            for name, p in params.items()
        }
        if not isinstance(value, dict):
            self.elasticities = Elasticities(self.elasticities)
        self.warnings = tuple(self._warnings(cause))

    def _warnings(self, cause: str) -> list[str]:
        def is_lost(tree: Any) -> bool:
            arrays = tree.values() if isinstance(tree, dict) else [tree]
            values = self.value.values() if isinstance(tree, dict) else [self.value]
            pairs = zip(arrays, values, strict=True)
            return any(np.isnan(a).any() and not np.isnan(v).any() for a, v in pairs)

        lost = [k for k, p in self.params.items() if np.any(p) and is_lost(self.derivatives[k])]
        if lost:
            return [f"Derivatives of {self._subject} in {', '.join(lost)} are NaN: {cause}."]
        if self.second and any(is_lost(self.second[name][name]) for name in self.params):
            return [f"Some second derivatives of {self._subject} are NaN: {cause}."]
        return []

    def _of(self, compartment: str) -> Elasticities:
        """The elasticities of one compartment, summed over strata, at the last time if any."""
        if not isinstance(self.value, dict):
            raise ModelError("These are the sensitivities of R0, which has no compartments.")
        if compartment not in self.value:
            raise ModelError(unknown_name("compartment", compartment, self.value))
        last = () if self.ts is None else -1
        total, result = np.sum(np.asarray(self.value[compartment])[last]), Elasticities()
        for name, p in self.params.items():
            slopes = np.asarray(self.derivatives[name][compartment])[last]
            result[name] = _elasticity(p, slopes.reshape(-1, *p.shape).sum(axis=0), total)
        result._subject = compartment
        return result

    def to_dict(self) -> dict[str, Any]:
        keys = ("value", "derivatives", "elasticities", "second", "warnings")
        own = {key: getattr(self, key) for key in keys}
        return jsonable({"of": self._subject, "times": self.ts} | own)

    def to_frame(self) -> Frame:
        """A row for each first derivative. For a state, it names the compartment and any time."""
        is_state, frames = isinstance(self.value, dict), []
        times = {} if self.ts is None else {"t": np.asarray(self.ts)}
        for name, p in self.params.items():
            for key in self.value if is_state else [None]:
                value, slopes, ratios = (
                    tree[key] if is_state else tree
                    for tree in (self.value, self.derivatives[name], self.elasticities[name])
                )
                entries = {"compartment": np.asarray(value)[0] if times else value, "parameter": p}
                labels = {
                    axis: [label for label, _ in numbered_entries(own, entries[axis])]
                    for axis, own in (("compartment", key), ("parameter", name))
                    if own is not None
                }
                axes = times | labels
                index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
                columns = {"derivative": np.ravel(slopes), "elasticity": np.ravel(ratios)}
                frames.append(pd.DataFrame(columns, index))
        return pd.concat(frames).reset_index()

    def plot(self, ax: MaybeAxes = None, *, compartment: str | None = None) -> Axes:
        """Draw a tornado plot, or a trajectory's response over time. States need `compartment`."""
        if not isinstance(self.value, dict):
            return self.elasticities.plot(ax)
        if compartment is None:
            raise ModelError(f"Pass `compartment=`, one of: {', '.join(self.value)}.")
        ranking = self._of(compartment)
        if self.ts is None:
            return ranking.plot(ax)
        return draw("sensitivity", self, ax, compartment=compartment)

    def _blocks(self) -> list[Block]:
        warnings = [WarningText(text) for text in self.warnings]
        if isinstance(self.value, dict):
            columns = [self._of(key) for key in self.value]
            rows = [(name, *(np.sum(column[name]) for column in columns)) for name in self.params]
            when = "" if self.ts is None else f" at t = {self.ts[-1]:g}"
            title = f"Elasticities of {self._subject}{when}"
            return [*warnings, Table(title, ("parameter", *self.value), rows, digits=4)]
        rows = [(k, p, self.derivatives[k], self.elasticities[k]) for k, p in self.params.items()]
        header = ("parameter", "value", "derivative", "elasticity")
        title = f"Sensitivities of R0 = {self.value:.6g}"
        blocks: list[Block] = [*warnings, Table(title, header, rows)]
        if self.second:
            rows = [(name, *row.values()) for name, row in self.second.items()]
            blocks.append(Table("Second derivatives", ("", *self.params), rows, digits=4))
        return blocks


def _each(function: Callable[..., Scalar], tree: Any, *others: Any) -> Any:
    """`function` of an array, or of each compartment's array, in order."""
    if isinstance(tree, Mapping):
        return {key: function(tree[key], *(other[key] for other in others)) for key in tree}
    return function(tree, *others)


def _plain(array: Scalar) -> float | np.ndarray:
    return np.asarray(array) if np.ndim(array) else float(array)


def _elasticity(p: Array, derivative: Scalar, value: Scalar) -> float | np.ndarray:
    """Zero for a parameter of zero, and for a value that is zero and stays so."""
    value = np.reshape(value, np.shape(value) + (1,) * p.ndim)
    change = np.where(p == 0, 0.0, p * derivative)
    with np.errstate(all="ignore"):
        ratio = np.where(np.abs(change) < 1e-30, 0.0, change / np.where(value == 0, np.nan, value))
    return _plain(np.where(np.abs(ratio) < _ROUNDING, 0.0, ratio))


def numbered_entries(name: str, value: Scalar) -> Iterator[tuple[str, float]]:
    for index, entry in np.ndenumerate(value):
        yield (f"{name}{list(index)}" if index else name), float(entry)
