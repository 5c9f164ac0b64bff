"""Set epijax against an oracle on random models: python -m experiments.campaign FIRST [STOP]"""

import argparse
import json
import os
import sys
from pathlib import Path

from rich.console import Console
from rich.progress import track

from . import tally, workers
from .verdicts import REFUSED, RIGHT, WARNED


def main(argv: list[str] | None = None) -> int:
    """Returns 1 if any model is silently wrong, crashes, or defeats the oracle."""
    options = _parser().parse_args(argv)
    if not options.default_flags:
        workers.compile_quickly()
    # No model comes twice, so a cache on disk would only grow.
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    if options.stop is None:
        from .examine import examine

        records = [examine(options.first, options.also, report=print)]
    else:
        records = _campaign(options)
        print(tally.summary(records))
    return int(any(record["verdict"] not in (RIGHT, WARNED, REFUSED) for record in records))


def _campaign(options: argparse.Namespace) -> list[dict]:
    seeds = range(options.first, options.stop)
    try:
        done = tally.resume(options.out)
    except (ValueError, KeyError, TypeError):
        sys.exit(f"{options.out} is not a campaign's file of records. Give another --out.")
    left = [seed for seed in seeds if seed not in done]
    fresh = workers.records(left, options.processes, options.patience, options.also)
    console = Console(stderr=True)
    with options.out.open("a") as file:
        for record in track(fresh, "models", len(left), console=console):
            print(json.dumps(record), file=file, flush=True)
            done[record["seed"]] = record
            if record["verdict"] != RIGHT or not console.is_terminal:
                console.print(f"seed {record['seed']}: {record['verdict']}")
    return [done[seed] for seed in seeds]


def _count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m experiments.campaign", description=__doc__)
    add = parser.add_argument
    add("first", type=int, help="the first seed; alone, its model and every check are printed")
    add("stop", type=_count, nargs="?", help="one more than the last seed")
    add("--out", type=Path, default=Path("campaign.jsonl"), help="seeds in it are not run again")
    add("--processes", type=_count, default=1)
    add("--patience", type=_count, default=300, help="seconds, after which a model has crashed")
    add(
        "--also",
        nargs="*",
        choices=("order", "split", "periodic_orbit", "bifurcation"),
        help="make these costly checks on every model, and no others of them",
    )
    add("--default-flags", action="store_true", help="compile as a user's session does")
    return parser


if __name__ == "__main__":
    sys.exit(main())
