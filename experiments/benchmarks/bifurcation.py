"""Time `epijax bifurcate`, each in a fresh process, so that imports and compilation count.

Run: python experiments/benchmarks/bifurcation.py [equilibria] [cycles] [forced] [map]
"""

import subprocess
import sys
import time

SIHR = "sihr_capacity --vary beta=5e-5:1.2e-3"
DIAGRAMS = [
    *(f"{SIHR} --set K={beds}" for beds in (5, 10, 20, 50)),
    "seirs_treatment --vary beta=0.002:0.06",
]
CASES = {
    "equilibria": [f"{diagram} --no-cycles" for diagram in DIAGRAMS],
    "cycles": DIAGRAMS,
    "forced": ["sveair_periodic --vary mu=0.01:0.4"],
    "map": [f"{SIHR} --vary K=2:120"],
}

if __name__ == "__main__":
    for group in sys.argv[1:] or CASES:
        for case in CASES[group]:
            command = [sys.executable, "-m", "epijax", "bifurcate", *case.split(), "--json"]
            start = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            print(f"{case:<66}{time.perf_counter() - start:6.1f} s", flush=True)
