"""Time `epijax prove` on the papers' models, each in a fresh process. The target is a minute.

Run: python experiments/benchmarks/proofs.py [MODEL ...]
"""

import json
import subprocess
import sys
import time

CASES = (
    ("sairs_saturated", ""),
    ("sairs_saturated", "gamma=0"),
    ("sairs_saturated", "gamma=0 nu=0.001"),
    ("seirs_treatment", ""),
    ("seirs_treatment", "beta=0.001"),
    ("seirs_treatment", "delta=0.005 gamma=0.1 c=1 alpha=0.2"),
    ("sirs_immigration", ""),
    ("sirs_immigration", "b=0.05 u=200"),
    ("sihr_capacity", ""),
    ("sihr_capacity", "beta=0.00007"),
    ("sveair_periodic", ""),
    ("sveair_periodic", "mu=0.34"),
)
ROW = "{:<18}{:<38}{:<16}{:<16}{:>8}"


def main():
    print(ROW.format("model", "settings", "disease-free", "endemic", "seconds"))
    for name, settings in CASES:
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        command = [sys.executable, "-m", "epijax", "prove", name, "--json"]
        command += [f"--set={setting}" for setting in settings.split()]
        start = time.perf_counter()
        output = subprocess.run(command, check=True, capture_output=True).stdout
        seconds, claims = time.perf_counter() - start, json.loads(output)["claims"]
        verdicts = (claims[key]["verdict"] for key in ("disease_free_global", "endemic_global"))
        print(ROW.format(name, settings, *verdicts, f"{seconds:.1f}"), flush=True)


if __name__ == "__main__":
    main()
