"""Names for the arrays and trees that every layer passes around."""

from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING:
    import jax
    import matplotlib.axes
    import pandas

Array: TypeAlias = "np.ndarray | jax.Array"
"""NumPy while the values can be seen, and JAX inside a transformation or from compiled code."""
Scalar: TypeAlias = "float | np.ndarray | jax.Array"
"""One number, which may be traced."""
Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"
Axes: TypeAlias = "matplotlib.axes.Axes"
MaybeAxes: TypeAlias = "matplotlib.axes.Axes | None"
"""What `plot` takes. These are texts at run time, so that matplotlib loads only to draw."""
Frame: TypeAlias = "pandas.DataFrame"
Tree = TypeVar("Tree")
"""A JAX pytree whose structure a function keeps."""
