"""A saved study knows its model again, with its pulses and its repeating steps."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import poisson
from studies import COUNTS, arrivals, arrivals_study, table

import epijax as ej
from epijax.inference.fits import storage
from epijax.inference.studies.fingerprint import fingerprint, is_same_model
from epijax.inference.studies.record import from_record, to_record


def campaign(at=3.0, every=7.0, share=0.5, ends=("C", None), kind="fraction", week=(5.0, 7.0)):
    days = ej.steps([week[0]], [1.0, 0.5], period=week[1])

    @ej.model(compartments=("C",), infected=(), params={"rate": 5.0, "days": days})
    def arrivals(t, y, p):
        pulses = {"cull": ej.pulse(at, *ends, every=every, **{kind: share})} if at else {}
        return {"arrival": ej.flow(None, "C", p.rate * p.days), **pulses}

    return arrivals


@functools.cache
def original():
    return fingerprint(campaign())


@pytest.mark.parametrize(
    "edit",
    [
        {"at": 4.0},
        {"at": None},
        {"every": 14.0},
        {"every": None},
        {"share": 0.6},
        {"kind": "count"},
        {"kind": "count", "ends": (None, "C")},
        # Neither changes the rate at the two times where it is sampled.
        {"week": (6.0, 7.0)},
        {"week": (5.0, 7.001)},
    ],
    ids=str,
)
def test_an_edited_pulse_or_step_is_another_model(edit):
    assert not is_same_model(original(), campaign(**edit))


def test_an_edited_window_in_time_is_another_model():
    def lockdown(start=30, end=60, effect=0.5):
        @ej.model(compartments=("C",), infected=(), params={"rate": 5.0})
        def arrivals(t, y, p):
            cut = effect * (t >= start) * (t < end)
            return {"arrival": ej.flow(None, "C", p.rate * (1 - cut))}

        return arrivals

    stored = json.loads(json.dumps(fingerprint(lockdown())))
    assert is_same_model(stored, lockdown())
    for edited in (lockdown(start=31, end=61), lockdown(effect=0.45), arrivals):
        assert not is_same_model(stored, edited)


def test_a_study_with_both_is_saved_and_opens_with_its_own_model(tmp_path):
    observed = ej.observe(table(COUNTS[:6]), prevalence="C", likelihood="poisson")
    study = ej.Study(
        campaign(), estimate={"rate": "Gamma(2, 1)"}, observe=observed, start="2023-12-31"
    )
    record = json.loads(json.dumps(to_record(study, tmp_path)))
    again = from_record(record, tmp_path, campaign())
    # One a day, halved just after day 3, and half as many from day 5.
    expected = np.array([1, 2, 3, 2.5, 3.5, 4]) * 2.0
    exact = poisson.logpmf(COUNTS[:6], expected).sum()
    assert again.log_likelihood({"rate": 2.0}) == pytest.approx(exact)
    with pytest.raises(ej.StudyError, match="not those that were fitted"):
        from_record(record, tmp_path, campaign(share=0.4))


def test_repeating_steps_given_to_a_study_are_stored(tmp_path):
    study = ej.Study(
        campaign(at=None),
        params={"days": ej.steps([2.0], [1.0, 0.1], period=7)},
        estimate={"rate": "Gamma(2, 1)"},
        observe=arrivals_study().observations,
    )
    again = from_record(json.loads(json.dumps(to_record(study, tmp_path))), tmp_path, study.model)
    exact = poisson.logpmf(COUNTS, np.where(np.arange(21) % 7 < 2, 4.0, 0.4)).sum()
    assert again.log_likelihood({"rate": 4.0}) == pytest.approx(exact)


def test_a_model_of_format_1_may_not_gain_a_pulse():
    @ej.model(compartments=("C",), infected=(), params={"rate": 5.0})
    def culled(t, y, p):
        return {"arrival": ej.flow(None, "C", p.rate), "cull": ej.pulse(3, "C", None, fraction=1)}

    header = storage.read_header(Path(__file__).parent / "saved" / "unfinished_1.nc")
    stored = header["study"]["model"]["fingerprint"]
    assert (is_same_model(stored, arrivals), is_same_model(stored, culled)) == (True, False)
