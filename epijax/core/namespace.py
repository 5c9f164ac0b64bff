"""The `y` and `p` that a model function receives."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax

from epijax.support.errors import ModelError, unknown_name


class Namespace:
    """Values by name (`y.S`, `y["S"]`) or in declared order (`S, I, R = y`, `y[0]`).

    It has no public methods, so that no name is closed to a compartment or parameter.
    """

    def __init__(self, kind: str, values: Mapping[str, jax.Array]) -> None:
        self._kind = kind
        self._values = values

    def __getattr__(self, name: str) -> jax.Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, key: str | int | slice) -> Any:
        if not isinstance(key, str):
            return tuple(self)[key]
        if key not in self._values:
            raise ModelError(unknown_name(self._kind, key, self._values))
        return self._values[key]

    def __iter__(self) -> Iterator[jax.Array]:
        return iter(self._values.values())

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"{self._kind}s({', '.join(f'{k}={v}' for k, v in self._values.items())})"


def values_of(namespace: Namespace) -> Mapping[str, jax.Array]:
    return namespace._values
