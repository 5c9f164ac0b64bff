"""Time `epijax analyze` on each paper's model, a batched R0, and the R0 of a large model.

Run: python experiments/benchmarks/analysis.py [analyze] [batched] [large]
"""

import subprocess
import sys
import time

import epijax as ej

PAPERS = (
    "sairs_saturated",
    "seirs_treatment",
    "sirs_immigration",
    "sihr_capacity",
    "sveair_periodic",
)
SETS = 100_000


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def analyze():
    """A fresh process each, so that imports and compilation count."""
    for name in PAPERS:
        command = [sys.executable, "-m", "epijax", "analyze", name, "--json"]
        seconds = timed(lambda c=command: subprocess.run(c, check=True, capture_output=True))
        yield f"epijax analyze {name}", f"{seconds:.1f} s"


def batched():
    import jax
    import numpy as np

    generator = np.random.default_rng(0)
    for name in ("sir", *PAPERS[:-1]):
        model = ej.catalog.get(name)
        sets = {k: v * generator.uniform(0.5, 1.5, SETS) for k, v in model.params.items()}
        r0 = jax.jit(jax.vmap(lambda params, model=model: ej.r0(model, params=params)))
        assert np.isfinite(r0(sets)).all()
        seconds = timed(lambda r0=r0, sets=sets: r0(sets).block_until_ready())
        yield f"compiled vmap of R0, {name}", f"{SETS / seconds:,.0f} sets/s"


def large():
    """16 ages by 50 regions by 4 compartments, with births, ageing and travel."""
    import numpy as np

    generator = np.random.default_rng(0)
    travel = generator.uniform(0, 1e-3, (50, 50)) * (1 - np.eye(50))
    births = np.outer(np.arange(16) == 0, generator.uniform(5, 50, 50))

    @ej.model(
        compartments=("S", "E", "I", "R"),
        infected=("E", "I"),
        strata={"age": range(16), "region": range(50)},
        params={"contacts": generator.uniform(0, 0.1, (16, 16)), "gamma": 0.2, "mu": 4e-5},
        initial={"S": generator.uniform(1e3, 1e5, (16, 50)), "I": 1},
    )
    def country(t, y, p):
        force = p.contacts @ (y.I / (y.S + y.E + y.I + y.R))
        flows = {
            "birth": ej.flow(None, "S", births),
            "infection": ej.infection("S", "E", force * y.S),
            "onset": ej.flow("E", "I", 0.3 * y.E),
            "recovery": ej.flow("I", "R", p.gamma * y.I),
        }
        for name, people in zip("SEIR", y, strict=True):
            flows[f"death_{name}"] = ej.flow(name, None, p.mu * people)
            flows[f"ageing_{name}"] = ej.flow(name, name, people / 1826, along="age")
            flows[f"travel_{name}"] = ej.flow(name, name, people, along="region", to=travel)
        return flows

    for label, call in (("R0", ej.r0), ("elasticities", ej.elasticities)):
        first, again = (timed(lambda call=call: call(country)) for _ in range(2))
        yield f"{label}, 3,200 states", f"{first:.1f} s, then {again:.1f} s"


if __name__ == "__main__":
    parts = {"analyze": analyze, "batched": batched, "large": large}
    for part in sys.argv[1:] or parts:
        for label, figure in parts[part]():
            print(f"{label:<40}{figure}", flush=True)
