"""The TOML files that users write: studies and scenarios."""

import tomllib
from pathlib import Path
from typing import Any

from epijax.core.errors import EpijaxError, warn
from epijax.data.text import decode, read_bytes

MOST_BYTES = 10_000_000


def read_toml(path: Path, kind: str, error: type[EpijaxError]) -> tuple[dict[str, Any], str]:
    """The document and its text. `kind` says what the file should be, as in "study file"."""
    if not path.is_file():
        raise error(f"There is no {kind} {path}. Check the path.")
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".nc", ".py"):
        raise error(f"{path} is not a {kind}. Give one written in TOML.")
    if len(raw := read_bytes(path)) > MOST_BYTES:
        raise error(f"{path} is too large for a {kind}. Give the TOML file, not the data.")
    text, guess = decode(raw, str(path))
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as mistake:
        raise error(
            f"{path} is not valid TOML: {mistake}. Text and priors need straight quotes, and a "
            "path needs / or single quotes."
        ) from None
    if guess:
        warn(
            f"{path} is not UTF-8, and was read as {guess}. If names look wrong, save it as UTF-8."
        )
    return document, text
