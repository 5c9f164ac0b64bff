"""Which code is the user's own, and which of it an import inside a function brings in."""

import ast
import dis
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

_LIBRARIES = tuple(
    os.path.join(folder, "")
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    )
)


def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own Python code, rather than an installed library."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    return _is_users_file(getattr(module, "__dict__", {}).get("__file__"))


def is_users_folder(module: ModuleType) -> bool:
    """Whether it is a folder of the user's with no `__init__.py`, and so has no file."""
    members = vars(module)
    return not members.get("__file__") and any(map(_is_users_path, members.get("__path__", ())))


def specs_loaded(package: str) -> dict[Path, object]:
    """Its files that Python has already run, each with an object that a reload replaces."""
    modules = (m for name, m in list(sys.modules.items()) if name.partition(".")[0] == package)
    specs = (getattr(module, "__spec__", None) for module in modules)
    return {Path(spec.origin): spec for spec in specs if spec and spec.origin}


def _is_users_file(file: object) -> bool:
    return isinstance(file, str) and file.endswith(".py") and _is_users_path(file)


def _is_users_path(path: str) -> bool:
    return not path.startswith(_LIBRARIES) and "-packages" not in path


def names_reached(function: FunctionType) -> Iterator[tuple[bool, str]]:
    """(False, name) for each global that it reads, and (True, top package) for each import."""
    steps = [step for step in _instructions(function.__code__) if step.opname != "EXTENDED_ARG"]
    for i, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield False, step.argval
        elif step.opname == "IMPORT_NAME":
            # The number of leading dots is pushed two steps before.
            name = function.__globals__.get("__package__") if steps[i - 2].argval else step.argval
            if name:
                yield True, name.partition(".")[0]


def names_in(code: CodeType) -> set[str]:
    """Every global, attribute and import that it names."""
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def imported(package: str) -> dict[str, list[Path]]:
    """Each top package that importing this one brings in, with its files if it is the user's."""
    found: dict[str, list[Path]] = {}
    waiting = [package]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name] = _users_files(name)
            waiting += [other for file in found[name] for other in _imports_in(file)]
    return found


def _users_files(name: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:
        return []
    if spec is None or (spec.origin is not None and not _is_users_file(spec.origin)):
        return []
    if spec.origin is not None and spec.submodule_search_locations is None:
        return [Path(spec.origin)]
    folders = filter(_is_users_path, spec.submodule_search_locations or ())
    return sorted({file for folder in folders for file in Path(folder).rglob("*.py")})


def _imports_in(file: Path) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
