"""A self-contained HTML page, from the blocks that results print and the figures they draw."""

import base64
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import epijax
from epijax.core.model import Estimated, Model, describe_model
from epijax.core.types import Overrides
from epijax.report.style import style
from epijax.support.display import Block, without_repeats
from epijax.support.errors import WarningText
from epijax.support.files import write_text

_CODE = re.compile(r"`([\w .=-]+)`")


@dataclass(frozen=True)
class Picture:
    """`draw(ax)` makes the figure, as any result's `.plot` does."""

    draw: Callable[[Axes], object]
    caption: str
    size: tuple[float, float] = (7.5, 4.0)

    @property
    def data_uri(self) -> str:
        with style():
            canvas = Figure(figsize=self.size)
            self.draw(canvas.add_subplot())
            out = io.BytesIO()
            canvas.savefig(out, format="svg", dpi=150, metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(out.getvalue()).decode()


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block | Picture]

    @property
    def in_order(self) -> list[Block | Picture]:
        """No warning comes after a figure that it bears on."""
        first = next((i for i, b in enumerate(self.blocks) if isinstance(b, Picture)), None)
        if first is None:
            return list(self.blocks)
        later = sorted(self.blocks[first:], key=lambda block: not isinstance(block, WarningText))
        return [*self.blocks[:first], *later]


def model_section(
    model: Model,
    params: Overrides = None,
    initial: Overrides = None,
    estimated: Estimated = ((), ()),
) -> Section:
    """The model at the values that were used, for the foot of any report."""
    diagram = Picture(model.plot, "Flows between compartments. Infected ones are shaded.", (7.5, 3))
    about, *tables = describe_model(model, params, initial, estimated)
    return Section("Model", [about, diagram, *tables])


def write_page(path: str | Path, title: str, sections: Sequence[Section]) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("epijax.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    templates.filters["around_code"] = _CODE.split
    said: set[str] = set()
    sections = [Section(s.title, list(without_repeats(s.blocks, said))) for s in sections]
    page = templates.get_template("page.html")
    write_text(path, page.render(title=title, sections=sections, version=epijax.__version__))
