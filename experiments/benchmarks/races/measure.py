"""What every side of a race does in its own process. Needs only NumPy, so any peer can use it."""

import json
import resource
import sys
import time

import numpy as np

TOLERANCES = [10 ** (-k / 4) for k in range(12, 49)]
SIZE = int(sys.argv[3])


def relative_error(result, exact):
    return float(np.max(np.abs(np.asarray(result) / exact - 1)))


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def measure(call, exact, seconds=3.0):
    """The first call, with its compilation, apart from the median of later ones.

    On a shared machine speed drifts over seconds, so this is the median of the quietest window.
    """
    first, result = timed(call)
    medians, end = [], time.perf_counter() + seconds
    while len(medians) < 2 or time.perf_counter() < end:
        times = [timed(call)[0]]
        while sum(times) < 0.2:
            times.append(timed(call)[0])
        medians.append(float(np.median(times)))
    error = relative_error(result, exact)
    return {"seconds": min(medians), "compile": max(first - min(medians), 0.0), "error": error}


def loosest(solve_at, exact, bar):
    """The loosest tolerance at which a peer is as accurate as epijax, or else its most accurate."""
    errors = {}
    for tolerance in TOLERANCES:
        errors[tolerance] = relative_error(solve_at(tolerance), exact)
        if errors[tolerance] <= bar:
            return tolerance
    return min(errors, key=errors.get)


def plain_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def main(sides):
    """Run the side named on the command line, and print its record as the last line."""
    side, bar = sys.argv[1], float(sys.argv[2])
    record = sides[side](bar)
    usage = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    peak = max(part.ru_maxrss for part in usage) / (1e6 if sys.platform == "darwin" else 1e3)
    print("\n" + json.dumps({"megabytes": peak} | record))
