"""What early action might have done in the boarding school, over the fitted posterior."""

from pathlib import Path

import numpy as np

import epijax as ej

STUDY = Path(__file__).parents[2] / "fitting" / "boarding_school.toml"

if __name__ == "__main__":
    posterior = ej.sample(ej.read_study(STUDY))
    distancing = {"scale": {"beta": 0.5}, "start": "1978-01-24"}
    prophylaxis = ej.pulse(2, "S", "R", fraction=0.3)
    result = ej.scenarios(
        posterior,
        np.arange(61),
        {"distancing": distancing, "prophylaxis": prophylaxis, "both": [distancing, prophylaxis]},
        capacity=100,
    )
    print(result)
    result.plot()[0].figure.savefig("scenarios.png")
