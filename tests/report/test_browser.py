"""A report in a real browser. Skipped where there is no Chromium or Chrome on the PATH."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from epijax.report.page import Section, write_page

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
MARKUP = "<img src=x onerror=\"document.title='run'\"><b>病例</b> $x$"
# The report forbids scripts, so a page around it asks the browser what it drew.
INSPECTOR = """<body><iframe src="report.html" width="900" onload="
  const page = this.contentDocument;
  document.body.dataset.widths = [...page.images].map(image => image.naturalWidth).join();
  document.body.dataset.bold = page.querySelectorAll('b').length;
  document.body.dataset.text = page.body.innerText;
"></iframe></body>"""


class Body(HTMLParser):
    def handle_starttag(self, tag, attributes):
        if tag == "body":
            self.found = dict(attributes)


@pytest.mark.skipif(BROWSER is None, reason="no browser on the PATH")
def test_the_page_renders_and_markup_stays_text(cli, tmp_path):
    column = '"' + MARKUP.replace('"', '""') + '"'
    (tmp_path / "d.csv").write_text(
        f"date,{column}\n2024-01-01,5\n2024-01-02,3\n", encoding="utf-8"
    )
    assert cli("data", tmp_path / "d.csv", "--report", tmp_path / "report.html")[0] == 0
    (tmp_path / "inspect.html").write_text(INSPECTOR)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *flags.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    page = (tmp_path / "inspect.html").as_uri()
    body = Body()
    body.feed(subprocess.run([*command, page], capture_output=True, timeout=120).stdout.decode())
    assert all(int(width) > 300 for width in body.found["data-widths"].split(","))
    assert body.found["data-bold"] == "0"
    assert MARKUP in body.found["data-text"]


def test_a_warning_stands_out_from_a_note(cli, tmp_path):
    rows = "".join(f"2024-01-0{day},{day * day}\n" for day in (1, 2, 3, 5, 6, 7, 8))
    (tmp_path / "d.csv").write_text("date,cases\n" + rows)
    assert cli("data", tmp_path / "d.csv", "--report", tmp_path / "report.html")[0] == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert '<p class="warning"><strong>Warning.</strong> cases hardly ever falls' in page
    assert "<p>Gaps:" in page


def test_an_option_is_set_as_code_and_the_rest_stays_text(tmp_path):
    write_page(tmp_path / "p.html", "Page", [Section("Notes", ["Set `gaps`, not `<b>`."])])
    page = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert page.startswith("<!doctype")
    assert "Set <code>gaps</code>, not `&lt;b&gt;`." in page
