"""Time to solve, differentiate and find R0 as a model's strata grow.

Each size runs in a fresh process. The first call includes compilation; the second does not.
"""

import json
import subprocess
import sys
import time

SIZES = ((2, 2), (16, 5), (16, 50))


def seir(ages, regions):
    """Four compartments with contacts by age, ageing, and travel between regions."""
    import numpy as np

    import epijax as ej

    generator = np.random.default_rng(0)
    seeds = np.zeros((ages, regions))
    seeds[0, 0] = 10

    @ej.model(
        compartments=("S", "E", "I", "R"),
        infected=("E", "I"),
        strata={"age": range(ages), "region": range(regions)},
        params={
            "q": 0.05,
            "sigma": 0.3,
            "gamma": 0.2,
            "ageing": 1 / (5 * 365),
            "contacts": generator.uniform(0, 20 / ages, (ages, ages)),
            "travel": generator.uniform(0, 0.02 / regions, (regions, regions)),
        },
        initial={"S": generator.uniform(1e4, 1e5, (ages, regions)), "I": seeds},
    )
    def model(t, y, p):
        people = y.S + y.E + y.I + y.R
        is_youngest, is_oldest = np.eye(ages)[[0, -1], :, None]
        flows = {
            "infection": ej.infection("S", "E", p.q * (p.contacts @ (y.I / people)) * y.S),
            "onset": ej.flow("E", "I", p.sigma * y.E),
            "recovery": ej.flow("I", "R", p.gamma * y.I),
            "birth": ej.flow(None, "S", is_youngest * p.ageing * people[-1]),
        }
        for name in "SEIR":
            flows[f"ageing_{name}"] = ej.flow(name, name, p.ageing * y[name], along="age")
            flows[f"travel_{name}"] = ej.flow(name, name, y[name], along="region", to=p.travel)
            flows[f"death_{name}"] = ej.flow(name, None, is_oldest * p.ageing * y[name])
        return flows

    return model


def measure(ages, regions):
    import epijax as ej  # noqa: I001  (its settings come before JAX starts)
    import jax
    import numpy as np

    model, ts = seir(ages, regions), np.arange(181.0)

    def cases(contacts):
        return ej.simulate(model, ts, params={"contacts": contacts}).incidence("infection").sum()

    gradient = jax.jit(jax.grad(cases))
    tasks = {
        "solve": lambda: ej.simulate(model, ts)["I"],
        "gradient": lambda: gradient(model.params["contacts"]),
        "R0": lambda: ej.r0(model),
    }
    seconds = {}
    for name, task in tasks.items():
        for call in ("first", "second"):
            began = time.perf_counter()
            assert np.isfinite(task()).all()
            seconds[f"{name}, {call}"] = time.perf_counter() - began
    return seconds


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(*map(int, sys.argv[1:]))))
        sys.exit()
    for size in SIZES:
        output = subprocess.check_output([sys.executable, __file__, *map(str, size)])
        seconds = json.loads(output)
        if size == SIZES[0]:
            print(f"{'ages x regions':16}" + "".join(f"{name:>18}" for name in seconds))
        print(f"{f'{size[0]} x {size[1]}':16}" + "".join(f"{s:16.2f} s" for s in seconds.values()))
