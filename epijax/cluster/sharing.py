"""A watch on what cases share in one process. On a cluster, each has a copy of its own."""

import pickle
import random
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from epijax.support.errors import warn

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# Not every class, since many fill caches of their own when they are used.
_WATCHED = (list, tuple, dict, set, np.ndarray, *_GENERATORS)


class SharedArguments:
    """The plain data and random generators that are an argument of more than one case."""

    def __init__(self, cases: Iterable[Mapping[str, object]]) -> None:
        given = [item for case in cases for item in case.items() if isinstance(item[1], _WATCHED)]
        uses = Counter(id(value) for _, value in given)
        shared = {id(value): (name, value) for name, value in given if uses[id(value)] > 1}
        self._before = [(name, value, _state(value, set())) for name, value in shared.values()]

    def warn_if_changed(self) -> None:
        """Once at most."""
        if changed := [name for name, value, old in self._before if _state(value, set()) != old]:
            self._before = []
            warn(
                f"The function changes its argument `{changed[0]}`, which several cases share. So "
                "results depend on which cases ran before, and differ on resuming or on a cluster. "
                "Change a copy, or give each case its own seed."
            )


def _state(value: object, seen: set[int]) -> object:
    """Equal for two moments of one process just if the value was left as it was."""
    if isinstance(value, float):
        return value.hex()
    if not isinstance(value, _WATCHED) or id(value) in seen:
        return value if isinstance(value, int | str) else id(value)
    seen.add(id(value))
    if isinstance(value, dict):
        return [(key, _state(entry, seen)) for key, entry in value.items()]
    if isinstance(value, list | tuple | set):
        return [_state(entry, seen) for entry in value]
    if isinstance(value, np.ndarray):
        return value.shape, hash(value.tobytes())
    # The system's own randomness has no state.
    return None if isinstance(value, random.SystemRandom) else pickle.dumps(value)
