"""`ej.read_contacts`: a contact matrix in one orientation, checked for reciprocity."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from epijax.data.contact_table import matched, populations, read_grid, square_matrix
from epijax.support.display import Block, Table, Tabular, draw, jsonable
from epijax.support.errors import DataError, unknown_name, warn
from epijax.support.files import as_path
from epijax.support.types import Axes, MaybeAxes

if TYPE_CHECKING:
    import pandas as pd

_ORIENTATIONS = ("participants", "contacts")
_MOST_IMBALANCE = 0.05
_LEAST_TELLING_IMBALANCE = 0.01
_MOST_GROUPS_PRINTED = 20


@dataclass(frozen=True, repr=False, eq=False)
class Contacts(Tabular):
    """`matrix[i, j]` is the contacts that one person of group i has with people of group j.

    So the force of infection is `beta * matrix @ (I / N)`.
    """

    matrix: np.ndarray
    labels: tuple[str, ...]
    population: np.ndarray | None
    imbalance: float | None
    """The share of contacts in the file that the other group does not report back."""
    warnings: tuple[str, ...]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.matrix, dtype=dtype)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        rows, columns = (pd.Index(self.labels, name=name) for name in ("participant", "contact"))
        return pd.DataFrame(self.matrix, index=rows, columns=columns)

    def to_dict(self) -> dict[str, Any]:
        return jsonable(vars(self))

    def plot(self, ax: MaybeAxes = None) -> Axes:
        """Draw the matrix as a heat map."""
        return draw("contacts", self, ax)

    def _blocks(self) -> list[Block]:
        about = (
            f"Contacts of one person in each of {len(self.labels)} groups (rows) with each group."
        )
        if self.imbalance is None:
            about += " Without `population`, reciprocity and orientation are not checked."
        else:
            about += f" In the file, {self.imbalance:.1%} of contacts are not reported back."
        shown = self.labels if len(self.labels) <= _MOST_GROUPS_PRINTED else ()
        rows = [
            (label, *row[: len(shown)], row.sum())
            for label, row in zip(self.labels, self.matrix, strict=True)
        ]
        return [
            about,
            Table("", ("group", *shown, "all"), rows, 3),
        ]


def read_contacts(
    path: str | Path,
    *,
    population: Any = None,
    rows: Literal["participants", "contacts"] | None = None,
    symmetrize: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Contacts:
    """Read a square contact matrix from delimited text or a workbook.

    In the result, rows are the people who report contacts. `rows` says what the file's rows are,
    and is taken as `participants` if left out. `population` is a file, a dict by label or a list.
    With it, reciprocity N[i] C[i, j] = N[j] C[j, i] is checked: a matrix that fits far better
    transposed is refused unless `rows` is given, and one that is 5% out gives a warning.
    `symmetrize` replaces both sides of that equation by their mean.
    """
    if rows is not None and rows not in _ORIENTATIONS:
        raise DataError(f"For `rows`: {unknown_name('orientation', rows, _ORIENTATIONS)}")
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Give the path of a contact matrix, not a {type(path).__name__}.")
    matrix, labels = square_matrix(read_grid(path, sheet, encoding))
    matrix = matrix.T if rows == "contacts" else matrix
    numbered = [str(i + 1) for i in range(len(matrix))]
    if population is None:
        if symmetrize:
            raise DataError("`symmetrize` needs the size of each group. Give `population`.")
        return Contacts(matrix, tuple(labels or numbered), None, None, ())
    sizes, labels = _population(population, labels, len(matrix), encoding)
    imbalance, transposed = _imbalance(matrix, sizes), _imbalance(matrix.T, sizes)
    warnings = []
    if imbalance > max(2 * transposed, _LEAST_TELLING_IMBALANCE):
        problem = (
            f"{path} looks transposed: {imbalance:.1%} of its contacts are not reported back, but "
            f"only {transposed:.1%} with rows and columns exchanged."
        )
        if rows is None:
            raise DataError(
                f"{problem} Pass rows='contacts' if its columns are the people who report, or "
                "rows='participants' to keep it as it is."
            )
        warnings.append(f"{problem} Check `rows`.")
    elif imbalance > _MOST_IMBALANCE and not symmetrize:
        warnings.append(
            f"{path} is not reciprocal in this population: {imbalance:.1%} of its contacts are not "
            "reported back. Check the population, or pass symmetrize=True."
        )
    warn(*warnings)
    if symmetrize:
        totals = sizes[:, None] * matrix
        matrix = (totals + totals.T) / (2 * sizes[:, None])
    return Contacts(matrix, tuple(labels or numbered), sizes, imbalance, tuple(warnings))


def _imbalance(matrix: np.ndarray, sizes: np.ndarray) -> float:
    """Of the contacts between different groups, the share that exceeds what the other reports."""
    totals = sizes[:, None] * matrix
    between = totals.sum() - np.trace(totals)
    return float(np.abs(totals - totals.T).sum() / (2 * between)) if between > 0 else 0.0


def _population(
    given: Any, labels: list[str] | None, count: int, encoding: str | None
) -> tuple[np.ndarray, list[str] | None]:
    """Sizes in the matrix's order, and the labels, which the population may be the one to give."""
    names = None
    if isinstance(given, str | os.PathLike):
        given, names = populations(read_grid(as_path(given), None, encoding))
    elif isinstance(given, Mapping) or hasattr(given, "items"):
        names, given = [str(k) for k, _ in given.items()], [v for _, v in given.items()]
    try:
        sizes = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        sizes = np.zeros(())
    if labels and names and sizes.ndim:
        sizes = sizes[matched(labels, names, "the populations")]
    if sizes.shape != (count,) or not np.all((sizes > 0) & np.isfinite(sizes)):
        raise DataError(f"`population` must give a positive size for each of the {count} groups.")
    return sizes, labels or names
