"""What a model that was read from a file brings beside its flows."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from epijax.core.types import Time
from epijax.support.types import Array

Values = dict[str, Array]
"""Parameters and compartments together. In such a model, no two share a name."""


@dataclass(frozen=True, eq=False)
class Rules:
    followers: Mapping[str, tuple[str, ...]]
    """Starting values and parameters whose defaults follow from others, and what each reads."""
    follow: Callable[[Values, Collection[str]], Values]
    """From the values at t = 0, to those of the followers that are not among the names given."""
    derived: tuple[str, ...]
    """Quantities that a run reports beside its compartments."""
    derive: Callable[[Time, Values], Values]
    hints: Mapping[str, str]
    """For other names in the file, the rest of a sentence on why they cannot be set."""
    coupled: tuple[str, ...]
    """Flows that are not moves of one person at a time, and so rule out stochastic runs."""
    likely_infected: tuple[str, ...]

    def moved_by(self, names: Collection[str], given: Collection[str]) -> list[str]:
        """The followers that change with these values, unless they are given."""
        moved: list[str] = []
        for key, reads in self.followers.items():
            is_free = key not in given and key not in names
            moved += [key] * (is_free and any(read in names or read in moved for read in reads))
        return moved
