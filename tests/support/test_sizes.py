"""What would not fit in memory is refused before the memory is spent."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import arrivals, arrivals_study

import epijax as ej
from epijax.support.batches import map_blocks
from epijax.support.checks import length_of


def model(compartments=("I",), **options):
    make = ej.model(compartments=compartments, infected=(), **options)
    return make(lambda t, y, p: {"arrival": ej.flow(None, "I", 1.0)})


def wide_study(width=256, rule="Gamma(2, 1)"):
    wide = model(params={"rate": np.ones(width)})
    return ej.Study(wide, estimate={"rate": rule}, observe=arrivals_study().observations)


def timed_study(times, **options):
    data = pd.DataFrame({"t": times, "cases": 1.0})
    observed = ej.observe(data, incidence="arrival", likelihood="poisson", **options)
    return ej.Study(arrivals, estimate={"rate": "Gamma(2, 1)"}, observe=observed, start=0)


CALLS = {
    "a stratum": lambda: model(strata={"age": range(10**9)}),
    "a stratum too long for len": lambda: model(strata={"age": range(10**30)}),
    "strata together": lambda: model(strata=dict.fromkeys("abc", range(10**5))),
    "endless compartments": lambda: model(itertools.repeat("I")),
    "a parameter": lambda: model(params={"rate": range(10**10)}),
    "times": lambda: ej.simulate(arrivals, range(10**10)),
    "Laplace draws": lambda: ej.sample(wide_study(), method="laplace", chains=1, draws=10**6),
    "warm-up": lambda: ej.sample(wide_study(), warmup=10**6),
    "starts": lambda: ej.fit(wide_study(2000), starts=10_000),
    "steps of an array": lambda: wide_study(
        10**6, {"kind": "steps", "times": list(range(1, 2000)), "values": 1}
    ),
    "prior draws": lambda: ej.prior_predictive(wide_study(), draws=10**6),
    "simulated rows": lambda: ej.prior_predictive(timed_study(np.arange(300)), draws=10**6),
    "days of a delay": lambda: timed_study(10**10 + np.arange(3), delay=[0.5, 0.5]),
    "what a function returns": lambda: map_blocks(
        lambda row, _: row * np.ones(10**4), np.zeros(10**5), None, block=1, label="Draws"
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_too_much_is_refused_in_little_memory(call):
    arrivals_study()  # The imports, which are slow to trace.
    tracemalloc.start()
    try:
        with pytest.raises(ej.EpijaxError, match="above the limit of"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@given(st.integers(-50, 50), st.integers(-50, 50), st.integers(-9, 9).filter(bool))
def test_the_length_of_a_range(start, stop, step):
    assert length_of(range(start, stop, step)) == len(range(start, stop, step))


def test_a_machine_that_runs_out_within_the_limits_gets_a_message(cli, monkeypatch):
    monkeypatch.setattr(ej, "simulate", lambda *args, **options: bytearray(2**62))
    code, _, err = cli("simulate", "sir", "--until", 1)
    assert (code, "not enough memory" in err) == (2, True)
