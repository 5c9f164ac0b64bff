"""The file of records, and the counts."""

import json
from collections import Counter, defaultdict
from pathlib import Path

from .verdicts import RIGHT, VERDICTS


def resume(path: Path) -> dict[int, dict]:
    """The records so far, by seed. A last line that an interruption cut short is dropped."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab+") as file:
        file.seek(0)
        whole, newline, rest = file.read().rpartition(b"\n")
        records = {record["seed"]: record for record in map(json.loads, whole.splitlines())}
        if rest and not b'{"seed"'.startswith(rest[:7]):
            raise ValueError(f"{path} is not a file of records.")
        file.truncate(len(whole + newline))
    return records


def summary(records: list[dict]) -> str:
    """Whatever was not right, then the counts for each kind of model, each check, and in all."""
    by_kind, by_check, lines = defaultdict(Counter), defaultdict(Counter), []
    for record in sorted(records, key=lambda record: record["seed"]):
        for kind in record["kinds"]:
            by_kind[kind][record["verdict"]] += 1
        for name, verdict in record["checks"].items():
            by_check[name][verdict] += 1
            if verdict != RIGHT:
                reason = " ".join(record["reasons"][name].split())[:200]
                lines.append(f"seed {record['seed']}, {name}: {verdict}. {reason}")
    overall = {"models": Counter(record["verdict"] for record in records)}
    for title, counts in (("kind of model", by_kind), ("check", by_check), ("in all", overall)):
        lines += ["", _row(title, ["count", *VERDICTS])]
        for name, count in sorted(counts.items()):
            lines.append(_row(name, [count.total(), *(count[verdict] for verdict in VERDICTS)]))
    return "\n".join(lines)


def _row(name: str, cells: list) -> str:
    widths = [len(heading) + 2 for heading in ("count", *VERDICTS)]
    return f"{name:24}" + "".join(f"{cell:>{n}}" for cell, n in zip(cells, widths, strict=True))
