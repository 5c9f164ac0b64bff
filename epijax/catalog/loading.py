"""A model from its catalog name or from `path/to/file.py:name`."""

import runpy
import sys
from pathlib import Path

from epijax import catalog
from epijax.core.model import Model
from epijax.core.tracing import users_code
from epijax.support.errors import ModelError, unknown_name
from epijax.support.files import as_path, protect_input


def load_model(spec: str, folder: Path = Path()) -> Model:
    """The model that `spec` names. A relative path starts at `folder`."""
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
    # As when Python runs a script, the file can import its neighbours.
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        with users_code(str(path)):
            return runpy.run_path(str(path))
    finally:
        sys.path.remove(folder)
