import re

import pytest

import epijax as ej


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it as a series."""

    def run(content, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ej.read_series(path, **options)

    return run


@pytest.fixture
def warned(read):
    """Read a file that must bring a warning which matches, among any others."""

    def run(content, match, **options):
        with pytest.warns(ej.EpijaxWarning) as caught:
            series = read(content, **options)
        assert [str(one.message) for one in caught] == list(series.warnings[: len(caught)])
        assert any(re.search(match, text) for text in series.warnings), series.warnings
        return series

    return run
