"""The report of one series, as it was read."""

from pathlib import Path

from epijax.data.series import Series
from epijax.report.page import Picture, Section, write_page
from epijax.support.display import blocks_of


def write_series(path: Path, series: Series) -> None:
    summary, values, *notes = blocks_of(series)
    picture = Picture(series.plot, "The values as read. Missing and negative ones are marked.")
    write_page(path, series.name, [Section("Data", [*notes, picture, summary, values])])
