"""The public interface as plain data. After adding to it: python tests/interface.py"""

import inspect
import json
from pathlib import Path

PINS = Path(__file__).with_name("interface.json")


def pinned():
    return json.loads(PINS.read_text())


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
    for owner in (ej.Model, ej.Trajectory, ej.Study, ej.Series, ej.Fit, ej.Posterior):
        methods = inspect.getmembers(owner, inspect.isfunction)
        calls |= {f"{owner.__name__}.{k}": v for k, v in methods if not k.startswith("_")}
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


def check_json_keys(command, document):
    """The `cli` fixture holds every JSON that any test prints to one of its command's layouts."""
    layouts = [set(keys.split()) for keys in pinned()["json"][command]]
    assert any(keys <= set(document) for keys in layouts), f"`{command}` has lost a JSON key"


if __name__ == "__main__":
    PINS.write_text(json.dumps(pinned() | current(), indent=1) + "\n")
