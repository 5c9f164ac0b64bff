"""Studies that could be read in a way that their author did not mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from said import daily, evaluate, sir, stored
from scipy import stats
from studies import arrivals, decay

import epijax as ej

PRIOR, AT = {"rate": "LogNormal(-2, 1)"}, {"rate": 0.1}
LEFT = np.exp(-0.1 * np.arange(5.0))
ROWS = daily(3, y=[9, 8, 7])
WEEKS = daily(3, "7D", y=[9, 8, 7])


@ej.model(
    compartments=("I", "R"),
    infected=("I",),
    strata={"age": ("young", "old"), "town": ("a", "b")},
    params={"rate": 0.1},
    initial={"I": [[100, 200], [300, 400]]},
)
def grid(t, y, p):
    return {"recovery": ej.flow("I", "R", p.rate * y.I)}


def stream(data=ROWS, **options):
    measure = {} if "incidence" in options else {"prevalence": "I"}
    return ej.observe(data, **{"value": "y", "likelihood": "poisson"} | measure | options)


def study(observe=None, model=decay, estimate=PRIOR, **options):
    return ej.Study(model, estimate=estimate, observe=observe or stream(), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"derived": {"x": "where(at(t, 3) < 2023-12-11, rate, 0)"}},
        {"onset": "Normal(2023-12-11, 3)"},
    ],
)
def test_a_date_is_not_taken_for_a_subtraction(options):
    with pytest.raises(ej.StudyError, match="holds the date 2023-12-11"):
        study(**options)


@pytest.mark.parametrize(
    ("measure", "derived"),
    [
        ("I / at(I, 2)", {}),
        ("I", {"x": "at(I, 2)"}),
        ("I", {"share": "I / 1000", "x": "at(share, 2)"}),
    ],
)
def test_a_compartment_at_a_later_time_is_refused(measure, derived):
    with pytest.raises(ej.StudyError, match="cannot follow"):
        study(stream(prevalence=measure), derived=derived)


def test_a_starting_value_among_later_ones_is_asked_for_or_warned_of():
    pinned = stream(prevalence="I / at(I, 0) + at(left, 0)")
    means, _ = evaluate(study(pinned, params={"left": "I / 2"}), AT)
    assert_allclose(means["y"], LEFT + 500, rtol=1e-9)
    with pytest.warns(ej.EpijaxWarning, match="alive is computed once"):
        study(stream(denominator="alive"), params={"alive": "I + 1"})
    with pytest.warns(ej.EpijaxWarning, match="share is computed once"):
        study(derived={"share": "R / 1000", "attack": "final(share)"})


def test_a_remainder_that_reads_an_estimated_start_gives_it_room_once():
    estimate, initial = {"I": "LogNormal(2, 1)"}, {"S": "5000 - I"}
    whole = study(stream(prevalence=["S", "I", "R"]), sir, estimate, initial=initial)
    assert_allclose(evaluate(whole, {"I": 400.0})[0]["y"], 5000)


def test_an_expression_keeps_the_strata_of_its_stream():
    groups = pd.concat([ROWS.assign(age="young"), ROWS.assign(age="old")])
    streams = [
        stream(groups, each="age", prevalence="I[b] / 2 + 0 * I[old]"),
        stream(prevalence="0.9 * I[young]", denominator=["I", "R"], name="share"),
        stream(prevalence="0.9 * I[young]", denominator="sum(I + R)", name="of_all"),
    ]
    means, _ = evaluate(study(streams, grid), AT)
    found = [means[name] for name in ("young", "old", "share", "of_all")]
    assert_allclose(found, np.outer([100, 200, 0.9, 0.27], LEFT), rtol=1e-6)


def test_a_change_within_a_row_is_averaged_or_warned_of():
    steps = {"kind": "steps", "times": [10], "values": [0.2, 0.9]}
    weekdays = {"kind": "steps", "times": [5], "values": [1, 0.3], "period": 7}
    texts = {"where": "where(t < 10, 0.2, 0.9)", "named": "steps", "weekly": "weekdays"}
    streams = [stream(WEEKS, incidence="arrival", reporting=v, name=k) for k, v in texts.items()]
    params = {"steps": steps, "weekdays": weekdays}
    means, _ = evaluate(study(streams, arrivals, params=params), {"rate": 1.0})
    assert_allclose([means["where"][:3], means["named"][:3]], [[1.4, 4.2, 6.3]] * 2)
    assert_allclose(means["weekly"], 5.6)
    for table in (steps, weekdays):
        with pytest.warns(ej.EpijaxWarning, match="steps within a row"):
            study(stream(WEEKS, incidence="arrival", reporting=table), arrivals)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"derived": {"x": "at(rate, 1990.25)"}}, "write 0.25"),
        ({"params": {"share": "where(t < 1990.25, 1, 0.5)"}}, "write 0.25"),
        ({"pulses": [{"at": "1990.25", "source": "I", "fraction": 0.5}]}, "write 0.25"),
        ({"onset": "Normal(1989.9, 0.1)"}, "never starts"),
    ],
)
def test_a_time_on_the_scale_of_the_data_is_warned_of(options, warning):
    years = pd.DataFrame({"time": [1990, 1990.25, 1990.5], "y": [9, 8, 7]})
    observed = stream(years, date="time", reporting="share")
    with pytest.warns(ej.EpijaxWarning, match=warning):
        study(observed, **{"params": {"share": 1}} | options)


def test_a_series_may_begin_below_its_limit():
    observed = stream(daily(3, y=["<5", "<5", "7"]), prevalence="I / 200", limit=True)
    law = stats.poisson(5 * LEFT[:3])
    right = law.logcdf(4)[:2].sum() + law.logpmf(7)[2]
    assert evaluate(stored(study(observed)), AT)[1] == pytest.approx(right, rel=1e-6)


def test_a_column_that_is_added_up_is_warned_of():
    days = daily(14, y=3, people=1000)
    with pytest.warns(ej.EpijaxWarning, match="adds up column 'people'"):
        observed = stream(days, incidence="arrival", denominator="people", sum=True, period="week")
    assert any("'people'" in text for text in study(observed, arrivals).warnings)


def test_shares_that_may_fall_on_the_wrong_rows_are_warned_of():
    with pytest.warns(ej.EpijaxWarning, match="has later rows"):
        stream(incidence="arrival", truncation=[0.5], until="2024-01-02")
    issues = daily(20).date
    frames = [daily(n, y=[100] * (n - 1) + [40], as_of=issues[n]) for n in range(4, 10)]
    late = pd.concat([*frames, daily(9, y=100, as_of=issues[10])])
    with pytest.warns(ej.EpijaxWarning, match="2 days older .* usually 1"):
        stream(late, incidence="arrival", truncation=True, as_of="latest")


def test_a_list_of_delays_is_warned_to_be_in_days_under_another_unit():
    observed = stream(WEEKS, incidence="arrival", delay=[0.5, 0.5])
    assert not study(observed, arrivals).warnings
    with pytest.warns(ej.EpijaxWarning, match="for day 0, 1, 2"):
        study(observed, arrivals, time_unit="week")


def test_a_change_within_a_row_is_averaged_in_a_measure_and_a_denominator():
    change = "where(t < 10, 0.2, 0.9)"
    streams = [
        stream(WEEKS, incidence=f"arrival * {change}", name="measure"),
        stream(WEEKS, incidence="arrival", denominator=change, name="among"),
    ]
    means, _ = evaluate(study(streams, arrivals), {"rate": 1.0})
    assert_allclose(means["measure"][:3], [1.4, 4.2, 6.3])
    assert_allclose(means["among"][:3], 7 / np.array([0.2, 0.6, 0.9]))
    with pytest.warns(ej.EpijaxWarning, match="only its flows are delayed"):
        study(stream(WEEKS, incidence=f"arrival * {change}", delay=[0, 1]), arrivals)


@pytest.mark.parametrize(
    "place",
    [
        lambda x: {"estimate": {"a": "Beta(2, 2)", "rate": f"a / (1 + {x})"}},
        lambda x: {"estimate": {"a": "Beta(2, 2)", "rate": "a / n"}, "params": {"n": f"1 + {x}"}},
        lambda x: {"estimate": {"a": "Beta(2, 2)", "rate": {"duration": f"a * {x}"}}},
        lambda x: {"observe": stream(reporting=f"1 / (1 + {x})")},
        lambda x: {"pulses": [{"at": 1, "source": "I", "target": "R", "count": f"{x} / 2"}]},
    ],
)
def test_a_compartment_that_seems_to_give_feedback_is_warned_of(place):
    with pytest.warns(ej.EpijaxWarning, match="takes the starting value of I"):
        study(**place("I"))
    assert not study(**place("at(I, 0)")).warnings


def test_a_mean_that_is_given_one_number_is_warned_of():
    with pytest.warns(ej.EpijaxWarning, match="not over time"):
        study(stream(ROWS.assign(tests=[1, 2, 3]), reporting="tests / mean(tests)"))
    with pytest.warns(ej.EpijaxWarning, match="a label adds up its strata"):
        study(stream(prevalence="mean(I[young])"), grid)
    assert not study(stream(prevalence="mean(I * exp(-t))"), grid).warnings


def test_truncation_by_a_delay_is_doubted_in_long_rows():
    options = {"incidence": "arrival", "truncation": {"mean": 5, "sd": 2}}
    with pytest.warns(ej.EpijaxWarning, match="even over a row's 7 days"):
        study(stream(WEEKS, **options), arrivals)
    assert not study(stream(**options), arrivals).warnings
