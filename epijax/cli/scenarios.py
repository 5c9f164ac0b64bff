"""`epijax scenarios`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epijax.cli.options import Csv, Json, Report, Settings, split_settings
from epijax.cli.output import announce, result_printer, warnings_in_results, write_table
from epijax.cli.study_options import OtherModel
from epijax.support.errors import ModelError


def scenarios(
    name: Annotated[
        str,
        typer.Argument(
            metavar="MODEL_OR_FIT", help="A catalog name, path/to/file.py:name, or a saved fit."
        ),
    ],
    path: Annotated[Path, typer.Argument(metavar="SCENARIOS.toml", help="The scenarios.")],
    settings: Settings = None,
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
    if not is_fit and (draws or model):
        raise ModelError(f"--draws and --model go with a saved fit, and {name} is a model.")
    import epijax as ej
    from epijax.catalog.loading import load_model
    from epijax.interventions.scenarios.file import run_scenario_file

    with result_printer(as_json) as show:
        source: Any = ej.load(name, model=model) if is_fit else load_model(name)
        params, initial = split_settings(source.study.model if is_fit else source, settings)
        with warnings_in_results(as_json):
            result, text = run_scenario_file(
                source, path, params=params, initial=initial, draws=draws
            )
        show(result)
        write_table(csv, result)
        if report:
            from epijax.report.scenarios import write_scenarios

            write_scenarios(report, result, text, None if is_fit else (params, initial))
            announce(report)
