"""Names for the values that a model is called with."""

from collections.abc import Mapping
from typing import TypeAlias

from epijax.core.schedules import Schedule
from epijax.support.types import Array, Scalar

Time: TypeAlias = Scalar
State: TypeAlias = Array
"""Every entry of every compartment in one flat vector, as `Layout` orders them."""
Param: TypeAlias = "Array | Schedule"
Params: TypeAlias = dict[str, Param]
"""Every parameter of a model."""
Compartments: TypeAlias = dict[str, Array]
"""An array of strata for every compartment."""
Overrides: TypeAlias = Mapping[str, object] | None
"""Some parameters or starting values as a user gives them, not yet checked."""
