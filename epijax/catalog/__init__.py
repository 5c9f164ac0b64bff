"""Ready models, as `ej.catalog.sir` or `ej.catalog.get("sir")`, and pieces for your own."""

import importlib
from typing import TYPE_CHECKING, Any

from epijax.support.errors import ModelError, unknown_name

if TYPE_CHECKING:
    from epijax.core.model import Model

_NAMES = (
    "sir",
    "sis",
    "sirs",
    "seir",
    "seirs",
    "sairs_saturated",
    "seirs_treatment",
    "sirs_immigration",
    "sveair_periodic",
    "sihr_capacity",
)
_PIECES = ("incidence", "treatment")


def names() -> tuple[str, ...]:
    """The name of every model in the catalog."""
    return _NAMES


def get(name: str) -> "Model":
    """The catalog's model of that name."""
    if name not in _NAMES:
        raise ModelError(unknown_name("catalog model", name, _NAMES))
    return getattr(importlib.import_module(f"epijax.catalog.models.{name}"), name)


def __getattr__(name: str) -> Any:
    if name in _PIECES:
        return importlib.import_module(f"epijax.catalog.{name}")
    if name == "sirs_with_contact":
        return importlib.import_module("epijax.catalog.contact").sirs_with_contact
    if name not in _NAMES:
        raise AttributeError(unknown_name("catalog model", name, _NAMES))
    return get(name)


def __dir__() -> list[str]:
    return ["get", "names", "sirs_with_contact", *_PIECES, *_NAMES]
