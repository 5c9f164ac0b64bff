"""The TOML files that users write: studies and scenarios."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from epijax.data.text import decode, read_bytes
from epijax.support.errors import EpijaxError, warn

MOST_BYTES = 10_000_000
_OTHER_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".nc", ".py")


def read_toml(path: Path, kind: str, error: type[EpijaxError]) -> tuple[dict[str, Any], str]:
    """The document and its text. `kind` says what the file should be, as in "study file"."""
    suffix = path.suffix.lower()
    if suffix in _OTHER_SUFFIXES or not (path.is_file() or suffix == ".toml"):
        raise error(f"{path} is not a {kind}. Give the path of one, written in TOML.")
    if not path.is_file():
        raise error(f"There is no {kind} {path}. Check the path.")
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


def misplaced(document: dict[str, Any], top_keys: Iterable[str], problem: Exception) -> str:
    """A hint, if the problem is with a key that was written below a table and so fell into it."""

    def holds(part: object, key: str) -> bool:
        inner = part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
        return (isinstance(part, dict) and key in part) or any(holds(one, key) for one in inner)

    for key in top_keys:
        if key not in document and holds(document, key) and key in re.findall(r"\w+", str(problem)):
            return f" Move `{key}` above the first [table]: below one, it is part of it."
    return ""
