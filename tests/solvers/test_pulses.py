import jax
import numpy as np
import pytest
from strata_models import by_age

import epijax as ej

TS = np.arange(6.0)


@ej.model(compartments=("X", "Y"), infected=(), params={"k": 0.3}, initial={"X": 100})
def decay(t, y, p):
    return {"loss": ej.flow("X", None, p.k * y.X)}


def halved(at, fraction=0.5):
    return ej.simulate(decay, TS, pulses=[ej.pulse(at, "X", "Y", fraction=fraction)])


@pytest.mark.parametrize("at", [[1.5, 3.2], [0.0, 2.0], [-1.0, 4.0], [4.5, 5.0]])
def test_a_pulse_acts_just_after_the_output_at_its_time(at):
    run = halved(at)
    passed = sum((time >= 0) & (time < TS) for time in at)
    np.testing.assert_allclose(run["X"], 100 * np.exp(-0.3 * TS) / 2.0**passed, rtol=1e-6)
    lost = np.append(0, np.cumsum(run.incidence("loss")))
    np.testing.assert_allclose(run["X"] + run["Y"] + lost, 100, rtol=1e-12)


def test_derivatives_in_the_time_and_the_amount():
    by_time, by_fraction = jax.grad(lambda *a: halved(*a)["Y"][-1], (0, 1))(2.5, 0.4)
    held = 100 * np.exp(-0.3 * 2.5)
    np.testing.assert_allclose([by_time, by_fraction], [-0.3 * 0.4 * held, held], rtol=1e-5)


def test_a_traced_fraction_out_of_range_is_not_a_number():
    runs = jax.vmap(lambda fraction: halved(2.0, fraction))(np.array([0.5, 1.5]))
    assert runs.status.tolist() == [0, 3]
    assert np.isnan(runs["Y"][1]).all()


def test_counts_by_label_take_no_more_than_there_is_and_act_in_order():
    pulses = [
        ej.pulse(1, "S", "R", count={"child": 500, "old": 1e6}),
        ej.pulse(1, None, "S", count={"old": 7}),
    ]
    run = ej.simulate(by_age, TS, params={"q": ej.steps([3], [0, 0])}, pulses=pulses)
    np.testing.assert_allclose(run["S"][-1], [1500, 5995, 7])
    np.testing.assert_allclose(run["R[old]"][-1], 1500)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ej.pulse(1, "S", "R"), "exactly one"),
        (lambda: ej.pulse(1, None, "R", fraction=0.1), "Give `count`"),
        (lambda: ej.pulse(1, "S", "V", fraction=0.1), "Unknown compartment 'V'"),
        (lambda: ej.pulse(1, "S", "R", fraction=30), "between 0 and 1"),
        (lambda: ej.pulse(1, "S", "R", count=30), "in all or in each"),
        (lambda: ej.pulse(5, "S", "R", fraction=0.3), "never act"),
        (lambda: {"at": 1}, "list of ej.pulse"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.simulate(by_age, TS, pulses=make())
