import sys

import pytest
import rich.console

from epijax.support import progress


@pytest.mark.parametrize("place", ["log", "notebook without ipywidgets", "dumb terminal"])
def test_where_no_bar_can_be_drawn_there_are_lines(place, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", -1)
    monkeypatch.setattr(rich.console, "_is_jupyter", lambda: "notebook" in place)
    monkeypatch.setattr(rich.console.Console, "is_terminal", "terminal" in place)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setenv("TERM", "dumb")
    with progress.progress_bar("Sampling", 10) as advance:
        advance(4)
        advance(6)
    assert capsys.readouterr().err == "Sampling ...\nSampling: 4 of 10\nSampling: 10 of 10\n"
