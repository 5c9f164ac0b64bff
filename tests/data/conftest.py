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
