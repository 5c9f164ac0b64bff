"""The entry point: the list of commands, and what a user's mistake looks like."""

import atexit
import gc
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import epijax
from epijax.cli.streams import outlasting_readers
from epijax.support.cache import keep_compiled_code
from epijax.support.errors import EpijaxError, EpijaxWarning
from epijax.support.files import reserving_outputs

_OBJECTS_A_COLLECTION = 200_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
# Each command is the function of its name, in the module of its name.
_ON_MODELS = ("models", "simulate", "analyze", "bifurcate", "prove", "theorems", "verify")
_ON_DATA = ("data", "check", "fit", "regions", "report", "compare", "forecast", "backtest")
for _name in (*_ON_MODELS, "paper", *_ON_DATA, "scenarios"):
    app.command()(getattr(importlib.import_module(f"epijax.cli.{_name}"), _name))


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"epijax {epijax.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulate, analyse and fit compartmental epidemic models."""


def main(args: Sequence[str] | None = None) -> None:
    if "jax" not in sys.modules:
        # The process is the command's own. Its imports make a million objects and no garbage.
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # Users' names must not crash a console that cannot show them.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), reserving_outputs(), outlasting_readers():
        warnings.simplefilter("default", EpijaxWarning)
        warnings.showwarning = _show_warning
        keep_compiled_code()
        try:
            app(args, prog_name="epijax")
        except EpijaxError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            # Within the stated limits, but beyond this machine.
            print("Error: There is not enough memory. Ask for less at once.", file=sys.stderr)
            sys.exit(2)


def _show_warning(message: Warning | str, *args: object, **kwargs: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)
