"""A model from its catalog name, from `path/to/file.py:name`, or from an SBML file."""

import importlib
import pkgutil
import runpy
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from epijax import catalog
from epijax.core.model import Model
from epijax.core.tracing import users_code
from epijax.sbml.specs import parse_spec
from epijax.support.errors import ModelError, unknown_name
from epijax.support.files import as_path, protect_input

_neighbours: dict[str, ModuleType] = {}
"""What the last file imported from its folder. They stay in `sys.modules` until the next runs."""


def load_model(spec: str, folder: Path = Path()) -> Model:
    """The model that `spec` names. A relative path starts at `folder`."""
    if sbml := parse_spec(spec):
        from epijax.sbml.reading import read_sbml

        path = folder / as_path(sbml.file)
        return read_sbml(path, infected=sbml.infected, infections=sbml.infections)
    file, _, name = (spec, "", "") if spec.endswith(".py") else spec.rpartition(":")
    if spec.endswith(".toml"):
        raise ModelError(f"{spec} is not a model. Give a catalog name, or path/to/file.py:name.")
    if not file:
        if spec not in catalog.names():
            problem = unknown_name("model", spec, catalog.names())
            raise ModelError(f"{problem} For your own model, write path/to/file.py:name.")
        return catalog.get(spec)
    path = folder / as_path(file)
    if not path.is_file():
        raise ModelError(f"There is no model file {path}. Check the path.")
    models = {key: value for key, value in run_file(path).items() if isinstance(value, Model)}
    if not models:
        raise ModelError(f"{path} defines no model. Decorate a function with @ej.model(...).")
    if not name and len(models) > 1:
        raise ModelError(f"{path} defines {', '.join(models)}. Name one, as {file}:NAME.")
    if name and name not in models:
        raise ModelError(f"In {path}: {unknown_name('model', name, models)}")
    return models[name] if name else next(iter(models.values()))


def run_file(path: Path) -> dict[str, object]:
    """The names that a user's Python file defines."""
    protect_input(path)
    with _importing_from(path.resolve().parent), users_code(str(path)):
        return runpy.run_path(str(path))


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """As when Python runs a script, a file imports its own neighbours, as they are now."""
    for name, module in _neighbours.items():
        if sys.modules.get(name) is module:
            del sys.modules[name]
    _neighbours.clear()
    hidden = {name: sys.modules.pop(name) for name in _modules_of(_namesakes(folder))}
    before, wrote_none = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    # Cached bytecode would hide an edit made within the same second.
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        new = {name for name in set(sys.modules) - before if folder in _homes(sys.modules[name])}
        _neighbours.update({name: sys.modules[name] for name in _modules_of(new)})
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = wrote_none
        sys.modules.update(hidden)


def _namesakes(folder: Path) -> set[str]:
    """The user's modules that came from elsewhere, and have the name of one in the folder."""
    libraries = [Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "purelib")]
    names = {found.name for found in pkgutil.iter_modules([str(folder)])} & set(sys.modules)
    return {
        name
        for name in names - {"__main__", "epijax"}
        for home in _homes(sys.modules[name])
        if home != folder and not any(map(home.is_relative_to, libraries))
    }


def _homes(module: ModuleType) -> list[Path]:
    """The folders in which a module or package lies."""
    spec = getattr(module, "__spec__", None)
    if spec is None or spec.parent not in ("", spec.name):
        return []
    places = spec.submodule_search_locations or ([spec.origin] if spec.has_location else [])
    return [Path(place).parent.resolve() for place in places]


def _modules_of(packages: set[str]) -> list[str]:
    return [name for name in list(sys.modules) if name.partition(".")[0] in packages]
