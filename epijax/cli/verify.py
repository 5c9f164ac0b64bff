"""`epijax verify`, which starts without JAX or SymPy."""

import json
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from epijax.cli.options import Json
from epijax.support.errors import DataError
from epijax.support.files import as_path

_MOST_BYTES = 20_000_000


def verify(
    path: Annotated[
        Path, typer.Argument(metavar="CERTIFICATE", help="A file that `epijax theorems` wrote.")
    ],
    as_json: Json = False,
) -> None:
    """Check a certificate in exact arithmetic. Exits with 1 unless every theorem is accepted."""
    from epijax.proofs.checker.algebra import Rejected
    from epijax.proofs.checker.statements import model_lines, theorem_lines
    from epijax.proofs.checker.verify import read_certificate
    from epijax.proofs.checker.verify import verify as check

    try:
        certificate = read_certificate(_gathered(_read(as_path(path))))
    except Rejected as cause:
        raise DataError(
            f"{path} is rejected: {cause}. Write one with `epijax theorems MODEL --certificate`."
        ) from None
    checks = check(certificate)
    accepted = sum(one.verdict == "accepted" for one in checks)
    trusted = list(dict.fromkeys(theorem for one in checks for theorem in one.trusted))
    pairs = list(zip(checks, certificate["theorems"], strict=True))
    if as_json:
        stated = ("assumptions", "condition", "starts")
        theorems = [
            asdict(one) | {k: v for k, v in text.items() if k in stated} for one, text in pairs
        ]
        document = {"accepted": accepted == len(checks), "model": certificate["model"]}
        print(json.dumps(document | {"theorems": theorems, "trusted": trusted}))
    else:
        paragraphs = [model_lines(certificate["model"])]
        for one, text in pairs:
            heading = f"{one.verdict}: {one.claim}" + (
                f", because {one.reason}." if one.reason else ""
            )
            paragraphs.append([heading, *theorem_lines(text)])
        paragraphs += [["Taken on trust:", *trusted]] if trusted else []
        paragraphs.append([f"{accepted} of {len(checks)} theorems are accepted."])
        print("\n\n".join(map(_indented, paragraphs)))
    if accepted < len(checks):
        raise typer.Exit(1)


def _read(path: Path) -> object:
    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        # A reader of the file must see the same value as the checker.
        if len(dict(pairs)) != len(pairs):
            raise ValueError("a key is repeated")
        return dict(pairs)

    try:
        with path.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise DataError(f"{path} is above {_MOST_BYTES:,} bytes. Verify one theorem at a time.")
        return json.loads(content, object_pairs_hook=without_repeats)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not JSON: {error}. Give a certificate's file.") from None


def _gathered(document: object) -> object:
    """What `epijax theorems --json` prints holds a certificate too."""
    is_result = isinstance(document, dict) and "claims" in document
    return document.get("certificate") if isinstance(document, dict) and is_result else document


def _indented(lines: list[str]) -> str:
    """A certificate's text must not steer the terminal, or pass for a line of the verdict."""
    plain = ["".join(c if c.isprintable() else "?" for c in line) for line in lines]
    return "\n".join(
        textwrap.fill(line, 100, initial_indent="  " * bool(k), subsequent_indent="      ")
        for k, line in enumerate(plain)
    )
