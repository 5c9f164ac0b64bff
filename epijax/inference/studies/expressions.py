"""The text of an expression, as a syntax tree of limited size. It is never evaluated as Python."""

import ast
import keyword
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logit

from epijax.support.errors import StudyError

MAX_CHARACTERS, MAX_NODES = 2_000, 400

FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "exp": (jnp.exp, 1),
    "log": (jnp.log, 1),
    "log10": (jnp.log10, 1),
    "sqrt": (jnp.sqrt, 1),
    "sin": (jnp.sin, 1),
    "cos": (jnp.cos, 1),
    "tanh": (jnp.tanh, 1),
    "abs": (jnp.abs, 1),
    "logit": (logit, 1),
    "logistic": (jax.nn.sigmoid, 1),
    "min": (jnp.minimum, 2),
    "max": (jnp.maximum, 2),
    "where": (jnp.where, 3),
    "sum": (jnp.sum, 1),
    "mean": (jnp.mean, 1),
}
"""Each with the number of its arguments."""
ARGUMENTS = {name: count for name, (_, count) in FUNCTIONS.items()} | {"at": 2, "final": 1}

# A name, bare or between backticks, and any labels after it. A label may be an interval, "[0,5)".
_NAME = re.compile(
    r"(?:`([^`]+)`|(?<![\w.])([^\W\d]\w*))(?:\s*\[((?:\[[^\[\]()]*[)\]]|[^\[\]])*)\])?"
)
_DATE = re.compile(r"(?<![\w.])\d{4}-\d\d?-\d\d?(?![\w.])")


def refuse_dates(text: str, what: str) -> None:
    """Python's grammar would take a date for two subtractions."""
    if date := _DATE.search(_NAME.sub("x", text)):
        raise StudyError(
            f"{what} holds the date {date[0]}, but takes only numbers. Write its time from "
            "`start`. A date serves where it stands alone: in `times`, `peak`, `at` and `onset`."
        )


def parse(text: str, what: str) -> ast.expr:
    """In the tree, a name is a constant string and `I[child]` has the string "child" as index."""
    if len(text) > MAX_CHARACTERS:
        raise StudyError(f"{what} is over {MAX_CHARACTERS:,} characters long. Shorten it.")
    refuse_dates(text, what)

    def quoted(match: re.Match[str]) -> str:
        name, after = match[1] or match[2], match.string[match.end() :].lstrip()
        if match[2] and match[3] is None and re.match(r"\(|=(?!=)", after):
            return f"{name}_" if keyword.iskeyword(name) else name
        return f"({name!r})" + ("" if match[3] is None else f"[{match[3]!r}]")

    try:
        source = _NAME.sub(quoted, " ".join(text.split())).replace("^", "**")
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise unreadable(text, what) from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MAX_NODES:
        raise StudyError(f"{what} has over {MAX_NODES} parts. Name some of them in `derived`.")
    return tree


def unreadable(text: str, what: str) -> StudyError:
    return StudyError(
        f"{what}, {text[:200]!r}, cannot be read. Write a prior such as 'LogNormal(0, 1)', or an "
        f"expression of numbers, names, + - * / ^ < > and {', '.join(ARGUMENTS)}."
    )


def names_in(text: str) -> list[str]:
    """The names that a text reads, without those of functions and keyword arguments."""
    found = (
        match[1] or match[2]
        for match in _NAME.finditer(text[:MAX_CHARACTERS])
        if match[1] or not re.match(r"\s*(\(|=(?!=))", text[match.end() :])
    )
    return list(dict.fromkeys(found))


def is_distribution(text: str) -> bool:
    """Whether the text begins as a prior does, with a capital and a bracket."""
    return re.match(r"\s*[A-Z]\w*\s*\(", text) is not None
