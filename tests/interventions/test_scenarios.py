import datetime
import json

import numpy as np
import pytest
from scipy import integrate, optimize

import epijax as ej

SIR = ej.catalog.get("sir")
START = {"S": 9990, "I": 10}
BETAS = np.array([0.4, 0.5, 0.6])
VALUES = {"params": {"gamma": 0.2}, "initial": START}


def by_scipy(beta, until=100, start=(9990, 10), first=0, gamma=0.2):
    def slope(t, x):
        new = beta(t) * x[0] * x[1] / 1e4
        return [-new, new - gamma * x[1]]

    options = {"rtol": 1e-11, "atol": 1e-11, "dense_output": True}
    return integrate.solve_ivp(slope, (first, until), start, **options).sol


@pytest.fixture(scope="module")
def result():
    scenarios = {
        "halved": {"scale": {"beta": 0.5}, "start": 15, "end": 40},
        "set": {"set": {"beta": 0.1}, "start": 15},
        "ramp": {"scale": {"beta": lambda t: 1 - t / 200}},
        "stacked": [{"set": {"beta": ej.steps([20], [0.3, 0.8])}}, {"scale": {"beta": 0.5}}],
        "vaccine": ej.pulse(10, "S", "R", fraction=0.3),
        "nothing": [
            {"scale": {"beta": 1}, "set": {"gamma": 0.2}, "start": 3.3},
            {"at": 7.7, "source": "S", "target": "R", "count": 0},
        ],
    }
    ts = [0, 50, 100]
    return ej.scenarios(SIR, ts, scenarios, capacity=1000, draws={"beta": BETAS}, **VALUES)


@pytest.mark.parametrize(
    ("name", "beta"),
    [
        ("baseline", lambda t, b: b),
        ("halved", lambda t, b: b / 2 if 15 <= t < 40 else b),
        ("set", lambda t, b: 0.1 if t >= 15 else b),
        ("ramp", lambda t, b: b * (1 - t / 200)),
        ("stacked", lambda t, b: 0.15 if t < 20 else 0.4),
    ],
)
def test_each_draw_matches_scipy(result, name, beta):
    fine = np.linspace(0, 100, 20001)
    for i, own in enumerate(BETAS):
        S, I = by_scipy(lambda t, own=own: beta(t, own))(fine)
        assert result[name]["cases"][i] == pytest.approx(9990 - S[-1], rel=1e-5)
        assert result[name]["peak"][i] == pytest.approx(I.max(), rel=3e-4)
        assert result[name]["peak_time"][i] == pytest.approx(fine[I.argmax()], abs=0.13)
        over = 100 * np.mean(I > 1000)
        assert result[name]["days_over_capacity"][i] == pytest.approx(over, abs=0.02)


def test_a_pulse_averts_cases_and_is_not_counted_among_them(result):
    S, I = by_scipy(lambda t: 0.5)(10)
    after = by_scipy(lambda t: 0.5, start=(0.7 * S, I), first=10)(100)[0]
    averted = (S - by_scipy(lambda t: 0.5)(100)[0]) - (0.7 * S - after)
    assert result["vaccine"]["averted"][1] == pytest.approx(averted, rel=1e-5)


def test_no_effect_averts_exactly_nothing(result):
    assert result["nothing"]["averted"].tolist() == [0, 0, 0]
    np.testing.assert_array_equal(result["nothing"]["occupancy"], result["baseline"]["occupancy"])


def test_the_result_shows_itself(result):
    assert "Days with I over 1000" in str(result)
    row = result.to_frame().loc["set", "averted"]
    assert row["median"] == np.median(result["set"]["averted"])
    assert json.loads(json.dumps(result.to_dict()))["scenarios"]["set"]["averted"] == row.to_dict()
    assert len(result.plot()[0].lines) == 8


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"beta": 0.1}, "under `set`"),
        ({"scale": {"Beta": 0.5}}, "In scenario 'x'.*Did you mean 'beta'"),
        ({"scale": {"beta": -0.3}}, "give 0.7"),
        ({"scale": 0.5}, "table of parameters"),
        ({"set": {"beta": [1, 2]}}, "has shape"),
        ({"scale": {"beta": 0.5}, "start": 20}, "never holds"),
        ({"scale": {"beta": 0.5}, "start": datetime.date(2020, 1, 1)}, "only a fit"),
        ({"scale": {"beta": 0.5}, "at": 3}, "list two tables"),
        ({"start": 3}, "needs a parameter"),
    ],
)
def test_mistakes(scenario, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.scenarios(SIR, [0, 10], {"x": scenario})


def test_the_command_on_a_model(cli, tmp_path):
    file = tmp_path / "plans.toml"
    text = "until = 30\n[scenarios.'=<b>']\nscale = { beta = 0.5 }\n"
    file.write_text(text, encoding="utf-16")
    outputs = ("--csv", tmp_path / "a.csv", "--report", tmp_path / "a.html")
    code, out, _ = cli("scenarios", "sir", file, "--set", "beta=2", "--json", *outputs)
    left = optimize.brentq(lambda s: s - 762 * np.exp(-4 * (763 - s) / 763), 1, 700)
    assert code == 0
    assert json.loads(out)["scenarios"]["baseline"]["cases"]["mean"] == pytest.approx(
        762 - left, 1e-4
    )
    assert "'=<b>,averted" in (tmp_path / "a.csv").read_text()
    assert "=<b>" not in (tmp_path / "a.html").read_text()
    code, _, err = cli("scenarios", "sir", file, "--set", "S=0", "--set", "I=0")
    assert (code, "could not be solved" in err) == (2, True)
    file.write_text(text.replace("until", "untill"))
    code, _, err = cli("scenarios", "sir", file)
    assert (code, "Did you mean 'until'" in err) == (2, True)


def test_hosts_and_vectors_are_not_added_up_unnoticed():
    @ej.model(
        compartments=("S", "I", "U", "V"),
        infected=("I", "V"),
        params={"bites": 0.5},
        initial={"S": 99, "I": 1, "U": 500},
    )
    def malaria(t, y, p):
        return {
            "hosts": ej.infection("S", "I", p.bites * y.S * y.V / 100),
            "vectors": ej.infection("U", "V", p.bites * y.U * y.I / 100),
        }

    nets = {"nets": {"scale": {"bites": 0.5}}}
    with pytest.warns(ej.EpijaxWarning, match="`cases` adds up the infected of I, V"):
        ej.scenarios(malaria, np.arange(5), nets, occupancy="I")
    assert ej.scenarios(malaria, np.arange(5), nets, cases="hosts", occupancy="I").warnings == ()


def test_a_peak_at_the_models_own_pulse():
    @ej.model(compartments=("I",), infected=("I",), params={"day": 10.3}, initial={"I": 0})
    def ward(t, y, p):
        return {
            "discharge": ej.flow("I", None, y.I),
            "transfer": ej.pulse(p.day, None, "I", count=100),
        }

    later = {"later": {"set": {"day": 20.7}}}
    result = ej.scenarios(ward, [0, 365], later, cases="discharge")
    for name, day in ("baseline", 10.3), ("later", 20.7):
        assert result[name]["peak"] == pytest.approx([100], rel=1e-6)
        assert result[name]["peak_time"] == pytest.approx([day])
