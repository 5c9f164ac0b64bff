"""The entry point: the list of commands, and what a user's mistake looks like."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import epijax
from epijax.cli.analyze import analyze
from epijax.cli.backtest import backtest
from epijax.cli.bifurcate import bifurcate
from epijax.cli.check import check
from epijax.cli.compare import compare
from epijax.cli.data import data
from epijax.cli.fit import fit
from epijax.cli.forecast import forecast
from epijax.cli.models import models
from epijax.cli.prove import prove
from epijax.cli.regions import regions
from epijax.cli.report import report
from epijax.cli.scenarios import scenarios
from epijax.cli.simulate import simulate
from epijax.support.cache import keep_compiled_code
from epijax.support.errors import EpijaxError, EpijaxWarning
from epijax.support.files import reserving_outputs

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    models,
    simulate,
    analyze,
    bifurcate,
    prove,
    data,
    check,
    fit,
    regions,
    report,
    compare,
    forecast,
    backtest,
    scenarios,
):
    app.command()(_command)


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
    for stream in (sys.stdout, sys.stderr):
        # Users' names must not crash a console that cannot show them.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), reserving_outputs():
        warnings.simplefilter("default", EpijaxWarning)
        warnings.showwarning = _show_warning
        keep_compiled_code()
        try:
            app(args, prog_name="epijax")
        except EpijaxError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)


def _show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
