"""The public interface as plain data. After adding to it: python tests/interface.py"""

import inspect
import json
from collections.abc import Mapping
from pathlib import Path

PINS = Path(__file__).with_name("interface.json")


def pinned():
    return json.loads(PINS.read_text(encoding="utf-8"))


def signature(function):
    """`*` marks where keyword-only arguments begin, and `=` a default."""
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        stars = "**" if parameter.kind is parameter.VAR_KEYWORD else ""
        words.append(stars + name + ("" if parameter.default is parameter.empty else "="))
    return " ".join(words)


def current():
    import typer.main

    import epijax as ej
    from epijax.cli.main import app

    public = {name: getattr(ej, name) for name in ej.__all__}
    calls = {name: value for name, value in public.items() if inspect.isfunction(value)}
    calls |= {"Study": ej.Study, "Series": ej.Series}
    for module in (ej.catalog.incidence, ej.catalog.treatment):
        calls |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    calls |= {f"catalog.{k}": getattr(ej.catalog, k) for k in ("get", "names", "sirs_with_contact")}
    calls |= {f"stages.{k}": getattr(ej.stages("E", 1), k) for k in ("flows", "total")}
    commands = typer.main.get_command(app).commands
    return {
        "names": sorted(public),
        "signatures": {name: signature(value) for name, value in calls.items()},
        "catalog": {
            model.name: " ".join([*model.compartments, *model.params, *model.flows])
            for model in map(ej.catalog.get, ej.catalog.names())
        },
        "flags": {
            name: " ".join(f for p in c.params for f in p.opts + p.secondary_opts if f[0] == "-")
            for name, c in commands.items()
        },
    }


def members(result):
    """The public names of a result, less those of any dict or list that it also is."""
    inherited = {name for base in (dict, list) if isinstance(result, base) for name in dir(base)}
    inherited |= {"get", "items", "keys", "values"} if isinstance(result, Mapping) else set()
    inherited |= {"tree_flatten", "tree_unflatten"}
    return sorted(name for name in dir(result) if name[0] != "_" and name not in inherited)


def key_paths(document, prefix=""):
    """Every key at any depth, as `a.b.c`."""
    if isinstance(document, list):
        return {path for entry in document for path in key_paths(entry, prefix)}
    if not isinstance(document, dict):
        return set()
    inner = (key_paths(value, f"{prefix}{key}.") for key, value in document.items())
    return {f"{prefix}{key}" for key in document}.union(*inner)


def described(result):
    names = members(result)
    methods = [name for name in names if inspect.ismethod(getattr(result, name))]
    return {
        "members": " ".join(names),
        "methods": {name: signature(getattr(result, name)) for name in methods},
        "json": " ".join(sorted(key_paths(result.to_dict()))),
    }


def still_binds(old, new):
    """Whether every call that suits the `old` signature suits the `new`."""
    (then, _, old_keywords), (now, _, keywords) = (f" {s} ".partition(" * ") for s in (old, new))
    added = set(f"{now} {keywords}".split()) - set(f"{then} {old_keywords}".split())
    return (
        now.split()[: len(then.split())] == then.split()
        and set(old_keywords.split()) <= set(keywords.split())
        and all(word.endswith("=") or word.startswith("**") for word in added)
    )


def check_json_keys(command, document):
    """The `cli` fixture holds every JSON that any test prints to one of its command's layouts."""
    layouts = [set(keys.split()) for keys in pinned()["json"][command]]
    assert any(keys <= set(document) for keys in layouts), f"`{command}` has lost a JSON key"


if __name__ == "__main__":
    from results import MAKERS, example

    results = {"results": {kind: described(example(kind)) for kind in MAKERS}}
    text = json.dumps(pinned() | current() | results, indent=1, ensure_ascii=False)
    PINS.write_text(text + "\n", encoding="utf-8")
