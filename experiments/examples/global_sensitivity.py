"""The latent period leaves R0 alone, but it shapes the peak."""

import numpy as np

import epijax as ej

RANGES = {"beta": (0.4, 0.9), "sigma": (0.1, 0.5), "gamma": (0.1, 0.3)}


def peak(model, params, initial):
    ill = ej.simulate(model, np.arange(301), params=params, initial=initial)["I"]
    return {"peak": ill.max(), "day of the peak": ill.argmax()}


if __name__ == "__main__":
    seir = ej.catalog.get("seir")
    print(ej.prcc(seir, RANGES), end="\n\n")
    shares = ej.sobol(seir, RANGES, output=peak)
    print(shares)
    shares.plot()[0].figure.savefig("global_sensitivity.png")
