"""Two pages that mkdocs makes as it builds: the README as the home page, and the docstrings."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    stub = (ROOT / "epijax" / "__init__.pyi").read_text(encoding="utf-8")
    names = sorted(re.findall(r" as (\w+)", stub), key=str.lower)
    api = "\n\n".join(["# Functions and classes", *(f"::: epijax.{name}" for name in names)])
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    files.append(File.generated(config, "api.md", content=api))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("../README.md", "index.md")
