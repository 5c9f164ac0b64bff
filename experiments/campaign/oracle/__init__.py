"""The right answers for a `Spec`, from NumPy and SciPy alone.

A state is a vector: compartment by compartment in the spec's order, each with all its strata.
"""

from .equations import Equations, OracleError
from .periodic import multipliers
from .reproduction import disease_free, r0, threshold
from .runs import LEAST_RESOLVED, Run, simulate
from .steady import eigenvalues, equilibria, imbalance

__all__ = [
    "LEAST_RESOLVED",
    "Equations",
    "OracleError",
    "Run",
    "disease_free",
    "eigenvalues",
    "equilibria",
    "imbalance",
    "multipliers",
    "r0",
    "simulate",
    "threshold",
]
