"""The equilibrium diagram of `sihr_capacity` in beta: a fold, a transcritical and a Hopf point.

Each side is timed once, from its import to its answer, since a diagram is usually drawn once.
"""

import numpy as np
from measure import main, relative_error, timed

LOW, HIGH = 5e-5, 1.2e-3
EXACT = {"fold": 1.342744139594445e-4, "transcritical": 2.478e-4, "hopf": 2.724710572575653e-4}


def verdict(seconds, points, again=None):
    found = {
        kind: min(values, key=lambda v: abs(v - EXACT[kind]))
        for kind, values in points.items()
        if values
    }
    errors = [relative_error(value, EXACT[kind]) for kind, value in found.items()]
    note = f"found {', '.join(found) or 'nothing'}"
    record = {"seconds": seconds, "error": max(errors, default=1.0), "note": note}
    return record | ({} if again is None else {"compile": seconds - again})


def epijax(bar):
    def run():
        import epijax as ej

        return ej.bifurcation(ej.catalog.sihr_capacity, "beta", (LOW, HIGH), cycles=False)

    seconds, diagram = timed(run)
    points = {kind: [p.value for p in diagram.points if p.kind == kind] for kind in EXACT}
    return verdict(seconds, points, timed(run)[0])


def pycont(bar):
    """It is given what epijax is not: a state to start from, scaled units and step sizes."""
    scale = np.array([1e3, 1e1, 1e0, 1e3])

    def residual(u, p):
        S, I, H, R = u * scale
        new, admitted = 1e-4 * p * S * I, 0.5 * I * (1 - H / 5)
        births = 20 + 0.001 * (S + I + H + R)
        change = [births - new - 0.008 * S, new - admitted - 0.208 * I, admitted - 0.358 * H]
        return np.array([*change, 0.1 * I + 0.3 * H - 0.008 * R]) / scale

    def run():
        import pycont

        endemic = np.array(
            [1201.2897073006159, 51.91021168051816, 4.677420585398768, 824.2809179589308]
        )
        options = {
            "tolerance": 1e-10,
            "param_min": LOW * 1e4,
            "param_max": HIGH * 1e4,
            "hopf_detection": True,
            "n_hopf_eigenvalues": 4,
            "limit_cycle_continuation": False,
        }
        steps = (1e-6, 0.05, 0.005, 1000)
        return pycont.arclengthContinuation(residual, endemic / scale, 2.0, *steps, options, "off")

    seconds, result = timed(run)
    codes = {"fold": "LP", "transcritical": "BP", "hopf": "HB"}
    points = {
        kind: [1e-4 * e.p for e in result.events if e.kind == code] for kind, code in codes.items()
    }
    return verdict(seconds, points)


main({"epijax": epijax, "pycont": pycont})
