"""How often an introduction dies out, against the branching process's (1 / R0) ** cases."""

import numpy as np

import epijax as ej

if __name__ == "__main__":
    sir = ej.catalog.get("sir")
    print("first cases  died out  theory")
    for cases in (1, 2, 3):
        runs = ej.simulate_stochastic(sir, [0, 60], initial={"I": cases}, runs=2000, seed=cases)
        print(f"{cases:11}  {np.mean(runs['R'][:, -1] < 50):8.3f}  {ej.r0(sir) ** -cases:6.3f}")
    runs = ej.simulate_stochastic(sir, np.arange(21), initial={"I": 3}, runs=200)
    runs.plot().figure.savefig("stochastic.png")
