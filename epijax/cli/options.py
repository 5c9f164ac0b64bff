"""Arguments that several commands share."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epijax.support.errors import ModelError, some
from epijax.support.files import as_path, reserve_output

if TYPE_CHECKING:
    from epijax.core.model import Model
    from epijax.core.types import Overrides


def writable(path: Path | None) -> Path | None:
    """An option's callback that refuses a bad output path before the work starts."""
    if path is not None:
        reserve_output(path := as_path(path))
    return path


ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A catalog name, path/to/file.py:name, or file.xml.")
]
Infected = Annotated[
    str | None,
    typer.Option("--infected", metavar="A,B", help="For SBML: the species that carry infection."),
]
Infections = Annotated[
    str | None,
    typer.Option(
        "--infections",
        metavar="A,B",
        help="For SBML: the flows that are new infections. By default they are inferred.",
    ),
]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a parameter, or a compartment's starting value. Repeats. Arrays as [1,2].",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Report = Annotated[
    Path | None,
    typer.Option("--report", metavar="OUT.html", callback=writable, help="Write an HTML report."),
]
Csv = Annotated[
    Path | None,
    typer.Option("--csv", metavar="OUT.csv", callback=writable, help="Write the main table."),
]
At = Annotated[
    float | None, typer.Option("--at", metavar="T", help="Freeze rates that vary in time at T.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="The seed of all randomness.")]


def open_model(
    name: str, sets: list[str] | None, infected: str | None = None, infections: str | None = None
) -> tuple["Model", "Overrides", "Overrides"]:
    model = named_model(name, infected, infections)
    return model, *split_sets(model, sets)


def named_model(name: str, infected: str | None, infections: str | None) -> "Model":
    from epijax.catalog.loading import load_model
    from epijax.sbml.specs import with_choices

    model = load_model(with_choices(name, infected, infections))
    if infected and infections is None:
        chosen = [key for key, route in model.flows.items() if route.is_infection]
        text = some(chosen, 12) or "none"
        print(f"New infections: {text}. To name other flows, use --infections.", file=sys.stderr)
    return model


def split_sets(model: "Model", sets: list[str] | None) -> tuple["Overrides", "Overrides"]:
    """`--set` as the `params` and `initial` of a call."""
    from epijax.core.model import system_of

    values: dict[str, dict[str, object]] = {"params": {}, "initial": {}}
    for entry in sets or ():
        name, equals, text = (part.strip() for part in entry.partition("="))
        if not equals:
            raise ModelError(f"--set {entry} has no value. Write --set NAME=VALUE.")
        argument, key = system_of(model).locate(name)
        values[argument][key] = _number(entry, text)
    return values["params"], values["initial"]


def _number(entry: str, text: str) -> object:
    try:
        if text.startswith("["):
            return json.loads(text)
        numerator, slash, denominator = text.partition("/")
        return float(numerator) / (float(denominator) if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise ModelError(
            f"--set {entry}: {text!r} is not a number. Write 0.25, 1/4 or, for an array, [1,2]. "
            "For another name, repeat --set."
        ) from None


def parse_range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        name = ""
    if not name.strip():
        raise ModelError(f"--vary {text} is not NAME=LO:HI. Write, for example, --vary beta=0.1:2.")
    return name.strip(), (low, high)
