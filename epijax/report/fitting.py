"""Reports of a fit, and of what is done before and after one."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from epijax.inference.fits.results import Fitted
from epijax.inference.methods.diagnostics import sampler_warnings
from epijax.inference.studies.study import Study, design_of
from epijax.report.page import Picture, Section, model_section, write_page
from epijax.support.display import Block, Result, Table, blocks_of

# Data that span more than this factor get a second figure, on a logarithmic scale.
_WIDE_RANGE = 300


def write_fit(path: Path, fit: Fitted, extras: Sequence[tuple[str, Result]] = ()) -> None:
    study, predictive = fit.study, fit.predictive()
    design = design_of(study)
    caption = "The data, against data simulated from the fit. The bands include observation noise."
    agreement: list[Block | Picture] = [Picture(predictive.plot, caption, (7.5, 3.6))]
    positive = [o.series.values[o.series.values > 0] for o in study.observations]
    if any(len(values) and values.max() > _WIDE_RANGE * values.min() for values in positive):
        log_plot = partial(predictive.plot, log=True)
        agreement.append(Picture(log_plot, "The same on a logarithmic scale.", (7.5, 3.6)))
    against = "Each estimate's distribution, and its prior's density over the same range."
    sections = [
        Section("Estimates", [*filter(None, study.description.split("\n\n")), *blocks_of(fit)]),
        Section("Data and fit", [*agreement, *blocks_of(predictive)]),
        Section("Uncertainty", [Picture(partial(fit.plot, kind="parameters"), against)]),
    ]
    is_varying = design.joint.dynamics or design.joint.inputs.is_varying(design.data.params)
    if is_varying and np.isfinite(fit.derived["r0"]).all():
        caption = "New infections that one infection causes, if conditions stayed as on that date."
        sections.append(Section("Transmission", [Picture(fit.rt().plot, caption, (7.5, 3.2))]))
    sections += [result_section(title, result) for title, result in extras]
    if fit._stats:
        sections.append(Section("Diagnostics", _diagnostics(fit)))
    write_page(path, study.title, [*sections, *_study_sections(study, f"Seed {fit.seed}.")])


def write_results(path: Path, study: Study, results: Sequence[tuple[str, Result]]) -> None:
    """A page of results that belong to a study, headed by the first one's title."""
    sections = [result_section(title, result) for title, result in results]
    write_page(
        path, f"{study.title}: {results[0][0].lower()}", [*sections, *_study_sections(study)]
    )


def write_result(path: Path, title: str, result: Result) -> None:
    write_page(path, title, [result_section("Results", result)])


def result_section(title: str, result: Result) -> Section:
    plot = getattr(result, "plot", None)
    # A figure's caption is its docstring, less the verb.
    caption = str(plot.__doc__ or title).removeprefix("Draw ")
    pictures = [Picture(plot, caption[0].upper() + caption[1:], (7.5, 3.6))] if plot else []
    return Section(title, [*pictures, *blocks_of(result)])


def _diagnostics(fit: Fitted) -> list[Block | Picture]:
    stats = fit._stats
    columns = {
        "acceptance": stats["acceptance_rate"].mean(axis=1),
        "step size": stats["step_size"][:, -1],
    }
    if "diverging" in stats:
        columns["steps a draw"] = stats["n_steps"].mean(axis=1)
        columns["divergences"] = stats["diverging"].sum(axis=1)
        columns["failed solves"] = stats["failed_solves"].sum(axis=1)
    rows = [(chain + 1, *row) for chain, row in enumerate(zip(*columns.values(), strict=True))]
    header = ("chain", *columns)
    verdict = (
        "See the warnings under Estimates."
        if sampler_warnings(fit.summary["parameters"], stats, fit._details["max_depth"])
        else "The chains agree (R-hat at most 1.01), every unknown has at least 400 effective "
        "draws, and no draw diverged."
    )
    caption = "Draws in order, a colour for each chain. Black ticks would mark divergences."
    return [
        verdict,
        Table("Chains", header, rows, 3),
        Picture(partial(fit.plot, kind="traces"), caption),
    ]


def _study_sections(study: Study, *notes: str) -> list[Section]:
    design = design_of(study)
    estimated = design.joint.inputs.estimated
    return [
        Section("Study", [*blocks_of(study), *notes]),
        model_section(study.model, design.data.params, design.data.initial, estimated),
    ]
