"""Arguments that the commands on studies and saved fits share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epijax.support.errors import StudyError

if TYPE_CHECKING:
    from epijax.inference.studies.study import Study

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study.")]
SavedFit = Annotated[Path, typer.Argument(metavar="FIT.nc", help="A fit from `epijax fit --save`.")]
DataFiles = Annotated[
    list[str] | None,
    typer.Option(
        "--data", metavar="FILE", help="Read this file instead. For one stream: NAME=FILE."
    ),
]
OtherModel = Annotated[
    str | None,
    typer.Option("--model", metavar="MODEL", help="The fit's model, if its file has moved."),
]
Chains = Annotated[int, typer.Option(min=1, help="The number of chains.")]
Draws = Annotated[int, typer.Option(min=1, help="Draws to keep from each chain.")]
Warmup = Annotated[int, typer.Option(min=1, help="Tuning iterations of each chain.")]
TargetAccept = Annotated[
    float | None,
    typer.Option(help="Raise towards 0.99 against divergences [default: the study's, or 0.85]."),
]
Starts = Annotated[int, typer.Option(min=1, help="Starts of the optimiser.")]
Horizon = Annotated[int, typer.Option(min=1, metavar="ROWS", help="How many rows of data ahead.")]
Analysis = Annotated[
    bool, typer.Option("--analysis", help="Add R0's elasticities and each regime's probability.")
]


class Method(StrEnum):
    nuts = "nuts"
    laplace = "laplace"
    map = "map"
    mle = "mle"


def open_study(path: Path, data: list[str] | None) -> "Study":
    from epijax.inference.studies.file import read_study

    return read_study(path, data=data_files(data))


def data_files(data: list[str] | None) -> str | dict[str, str] | None:
    if not data:
        return None
    if len(data) == 1 and ("=" not in data[0] or Path(data[0]).exists()):
        return data[0]
    if not all("=" in entry for entry in data):
        raise StudyError("With several --data, name each one's stream: --data NAME=FILE.")
    return dict(entry.split("=", 1) for entry in data)
