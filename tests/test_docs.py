"""Every example in the README and the docs runs, in order, in an empty folder."""

import os
import re
import shlex
import shutil
import sys
import warnings
from pathlib import Path

import pytest

import epijax as ej

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=\"([^\"]+)\")?\n(.*?)^```", re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"!\[[^\]]*\]\(figures/([^)]+)\)")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "fitting", tmp_path / "fitting")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace, text = {"__name__": "example"}, page.read_text(encoding="utf-8")
    for language, file, code in BLOCK.findall(text):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ej.EpijaxWarning)
                exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("epijax "):
                    status, _, errors = cli(*shlex.split(line, comments=True)[1:])
                    assert status == 0, f"{line}\n{errors}"
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)
    if page.parent.name == "tutorials":
        figures = FIGURE.findall(text)
        assert len(figures) >= 2
        for figure in figures:
            assert Path(figure).is_file(), f"The page's code does not draw {figure}."
            if os.environ.get("EPIJAX_REDRAW"):
                shutil.copy(figure, page.parent / "figures")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#\s]+)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []
