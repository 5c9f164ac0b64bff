"""What ej.theorems reaches on the five papers and on textbook models, set against SciPy.

python experiments/theorems/run.py [--draws N] [MODEL ...]
"""

import argparse

from oracle import Oracle
from textbook_models import MODELS

import epijax as ej

CLAIMS = ("disease_free_global", "persistence", "endemic_local", "endemic_global")


def main():
    models = {name: ej.catalog.get(name) for name in ej.catalog.names()} | MODELS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(models), metavar="MODEL")
    parser.add_argument("--draws", type=int, default=3, help="sets of parameters for each case")
    options, draws = parser.parse_args(), 0
    print(f"| model | {' | '.join(CLAIMS)} |\n|{' --- |' * (len(CLAIMS) + 1)}")
    for name in options.models:
        found = ej.theorems(models[name], progress=False)
        assert not found.warnings, found.warnings
        oracle = Oracle(found.formulas)
        for claim, theorem in found.items():
            for case in (*theorem.cases, *theorem.further_cases) * options.draws:
                oracle.check(claim, case)
                draws += 1
        cells = [found[claim].condition or found[claim].verdict for claim in CLAIMS]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"\nNone of {draws} draws contradicts its theorem.")


if __name__ == "__main__":
    main()
