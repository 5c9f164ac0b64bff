"""`epijax scenarios`"""

from pathlib import Path
from typing import Annotated

import typer

import epijax as ej
from epijax.cli.options import (
    Csv,
    Infected,
    Infections,
    Json,
    Report,
    Sets,
    named_model,
    split_sets,
)
from epijax.cli.output import outputs, warnings_in_results
from epijax.cli.study_options import OtherModel
from epijax.sbml.specs import is_sbml, with_choices
from epijax.support.errors import ModelError


def scenarios(
    name: Annotated[
        str,
        typer.Argument(
            metavar="MODEL_OR_FIT",
            help="A catalog name, path/to/file.py:name, file.xml or a saved fit.",
        ),
    ],
    path: Annotated[Path, typer.Argument(metavar="SCENARIOS.toml", help="The scenarios.")],
    sets: Sets = None,
    infected: Infected = None,
    infections: Infections = None,
    draws: Annotated[
        int | None, typer.Option(min=1, help="How many of a fit's draws to use. [default: 500]")
    ] = None,
    model: OtherModel = None,
    csv: Csv = None,
    as_json: Json = False,
    report: Report = None,
) -> None:
    """Compare interventions, on a model or over the draws of a saved fit."""
    if name.endswith(".toml"):
        raise ModelError(
            f"{name} is neither a model nor a saved fit. Give one of those first, then the "
            "scenarios. To save a study's fit, run `epijax fit --save`."
        )
    is_fit = name.endswith(".nc") or (Path(name).is_file() and Path(name).suffix not in ("", ".py"))
    is_fit = is_fit and not is_sbml(name)
    if is_fit and (infected or infections):
        model = with_choices(model or name, infected, infections)
    if not is_fit and (draws or model):
        raise ModelError(f"--draws and --model go with a saved fit, and {name} is a model.")
    from epijax.interventions.scenarios.file import run_scenario_file

    with outputs(as_json, report, csv) as show:
        source = ej.load(name, model=model) if is_fit else named_model(name, infected, infections)
        run_model = source if isinstance(source, ej.Model) else source.study.model
        params, initial = split_sets(run_model, sets)
        with warnings_in_results(as_json):
            result, text = run_scenario_file(
                source, path, params=params, initial=initial, draws=draws
            )
        show(result)
        if report:
            from epijax.report.scenarios import write_scenarios

            write_scenarios(report, result, text, None if is_fit else (params, initial))
