"""The report of one run."""

from functools import partial
from pathlib import Path

from epijax.core.types import Overrides
from epijax.report.page import Picture, Section, model_section, write_page
from epijax.solvers.trajectory import Trajectory
from epijax.support.display import blocks_of


def write_simulation(path: Path, run: Trajectory, params: Overrides, initial: Overrides) -> None:
    about, *tables = blocks_of(run)
    pictures = [
        Picture(run.plot, "Compartments over time, summed over any strata."),
        Picture(partial(run.plot, incidence=True), "Each flow's total between two outputs."),
    ]
    sections = [
        Section("Trajectory", [about, *pictures, *tables]),
        model_section(run.model, params, initial),
    ]
    write_page(path, f"Simulation of {run.model.name}", sections)
