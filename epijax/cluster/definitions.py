"""What epijax's own objects count as in a digest, so that stored results outlive their internals.

The names here are part of the format of a sweep's folder. They stay as they are when code moves.
"""

import copyreg
import sys
from collections.abc import Iterable
from typing import NamedTuple

from epijax.core.model import Model, system_of

FIRST_RELEASE = "0.1.0"
"""It put its version in every key, and recorded it nowhere else in a sweep's folder."""
_STORED_NAMES = {
    "epijax.analysis.next_generation": "epijax.analysis.thresholds.next_generation",
    "epijax.analysis.thresholds.basic": "epijax.analysis.thresholds.reproduction",
    "epijax.cluster.sweep": "epijax.solvers.sweep.cases",
    "epijax.core.pulses": "epijax.solvers.pulses",
    "epijax.inference.fits.loading": "epijax.inference.fits.storage",
    "epijax.interventions.control.problem": "epijax.analysis.control.problem",
    "epijax.interventions.scenarios.compare": "epijax.analysis.scenarios.compare",
    "epijax.support.errors": "epijax.core.errors",
    "epijax.support.progress": "epijax.core.progress",
    "epijax.symbolic.closed_forms": "epijax.proofs.closed_forms",
}


class Described(NamedTuple):
    """Counts as an object whose type is named `kind`, and which is made of `parts`."""

    kind: str
    parts: Iterable[object]


def library_release(module: str | None) -> bytes:
    """A library's module counts by its name and its package's version, which is fixed for ours."""
    package = str(module).partition(".")[0]
    members = getattr(sys.modules.get(package), "__dict__", {})
    version = FIRST_RELEASE if package == "epijax" else members.get("__version__")
    return f"{_STORED_NAMES.get(str(module), module)} {version}".encode()


def definition(model: Model) -> Described:
    """All that was given to make the model. Its pulses follow from its function."""
    system = system_of(model)
    layout = system.layout
    route_fields = ("source", "target", "is_infection", "along", "by_matrix")
    routes = {
        name: _object("flows.Route", {key: getattr(route, key) for key in route_fields})
        for name, route in system.routes.items()
    }
    shape = {key: getattr(layout, key) for key in ("compartments", "infected", "strata")}
    equations = {
        "name": system.name,
        "function": system.function,
        "layout": _object("layout.Layout", shape),
        "param_names": system.param_names,
        "routes": routes,
        "uses_time": system.uses_time,
        "net_flows": system.net_flows,
    }
    equations |= {"rules": system.rules} if system.rules else {}
    fields = {key: value for key, value in vars(model).items() if value is not system}
    fields |= {"_params": system.default_params, "_initial": system.default_initial}
    return _object("model.Model", fields | {"_system": _object("system.System", equations)})


def _object(path: str, fields: dict[str, object]) -> Described:
    """A plain instance of a class of `epijax.core`, in the form that `__reduce_ex__` gives."""
    module, name = path.split(".")
    kind = Described("type", (name.encode(), library_release(f"epijax.core.{module}")))
    return Described(name, (vars(copyreg)["__newobj__"], (kind,), fields, None, None))
