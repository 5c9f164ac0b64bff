"""The reports of a bifurcation diagram and of a map of regimes."""

from functools import partial
from pathlib import Path

from epijax.analysis.bifurcation.regime_map import RegimeMap
from epijax.analysis.bifurcation.result import Diagram
from epijax.core.types import Overrides
from epijax.report.page import Picture, Section, model_section, write_page
from epijax.support.display import blocks_of


def write_bifurcation(
    path: Path, result: Diagram | RegimeMap, params: Overrides, initial: Overrides, r0: bool
) -> None:
    about, *rest = blocks_of(result)
    model, draw = result.model, partial(result.plot, r0=r0)
    if isinstance(result, RegimeMap):
        title, pictures = "Regimes", [Picture(draw, "Regimes, and the curves that part them.")]
    else:
        caption = "Stable is solid, and unstable dashed. An orbit is drawn by its least and most."
        title, pictures = "Bifurcations", [Picture(draw, caption)]
        if any(branch.kind == "endemic" for branch in result._all_branches):
            pictures.append(Picture(partial(draw, log=True), "The same, on a logarithmic scale."))
    sections = [Section(title, [about, *pictures, *rest]), model_section(model, params, initial)]
    write_page(path, f"{title} of {model.name}", sections)
