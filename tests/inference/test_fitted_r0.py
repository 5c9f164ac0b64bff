"""Every fit that has an R0 reports it, and says which one it is."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import epijax as ej
from epijax.inference.fits.draws import derive
from epijax.inference.studies.study import design_of

pytestmark = pytest.mark.filterwarnings("ignore::epijax.EpijaxWarning")


def sir(transmission, params, immune=0.0, mu=0.0):
    initial = {"S": 1e5 - 10 - immune, "I": 10, "R": immune}

    @ej.model(compartments=("S", "I", "R"), infected=("I",), params=params, initial=initial)
    def model(t, y, p):
        return {
            "infection": ej.infection("S", "I", transmission(t, p) * y.S * y.I / sum(y)),
            "recovery": ej.flow("I", "R", 0.2 * y.I),
            "waning": ej.flow("R", "S", mu * y.R),
        }

    return model


def fitted(model, estimate):
    """To 40 days of the model's own cases, at its defaults."""
    cases = np.round(ej.simulate(model, np.arange(41.0)).incidence("infection"))
    frame = pd.DataFrame({"time": np.arange(40.0), "cases": cases})
    observed = ej.observe(frame, date="time", incidence="infection", likelihood="poisson")
    return ej.fit(ej.Study(model, estimate=estimate, observe=observed), starts=1, progress=False)


@pytest.mark.long
def test_a_model_that_reads_t_has_r0_at_the_start_and_takes_a_prior_on_it():
    model = sir(lambda t, p: p.beta * jnp.exp(-0.02 * t), {"beta": 0.5})
    fit = fitted(model, {"beta": {"r0": "LogNormal(1, 0.3)"}})
    assert (fit["r0"], fit["beta"]) == pytest.approx((2.5, 0.5), rel=0.002)
    assert any("R0 is that at the start" in note for note in fit.notes)


@pytest.mark.long
def test_a_table_of_terms_gives_r0_at_mean_transmission_and_a_warning_past_its_end():
    term = ej.steps([2, 10, 12, 20, 22, 30, 32, 40], [0.5, 1] * 4 + [0.5])
    model = sir(lambda t, p: p.beta * p.term, {"beta": 0.6, "term": term}, immune=2e4, mu=0.001)
    fit = fitted(model, {"beta": "LogNormal(-0.5, 0.3)"})
    analysis = fit.analysis(regimes=False, progress=False)
    assert (fit["r0"], analysis.r0_definition) == (pytest.approx(1.5, rel=0.002), "at the start")
    assert np.median(analysis.r0_at_mean) == pytest.approx(3 * 0.9, rel=0.002)
    assert any("mean transmission is 2.7" in note or "is 2.699" in note for note in fit.notes)
    assert not any("never drains" in note for note in fit.notes)
    with pytest.warns(ej.EpijaxWarning, match="steps of term end at 40"):
        ej.forecast(fit, 20, draws=50)


SEASON = {"kind": "seasonal", "mean": "Gamma(2, 4)", "amplitude": 0.3, "peak": 9, "period": 50}


@pytest.mark.long
@pytest.mark.parametrize(
    ("term", "rule", "unknown"),
    [(ej.steps([2], [0.5, 1], period=10), "Gamma(2, 4)", "beta"), (0.9, SEASON, "beta_mean")],
    ids=["repeating steps", "a season"],
)
def test_what_repeats_gives_the_periodic_r0(term, rule, unknown):
    model = sir(lambda t, p: p.beta * p.term, {"beta": 0.6, "term": term})
    frame = pd.DataFrame({"time": np.arange(5.0), "cases": 1})
    observed = ej.observe(frame, date="time", incidence="infection", likelihood="poisson")
    design = design_of(ej.Study(model, estimate={"beta": rule}, observe=observed))
    # With one infected compartment, it is the mean transmission over the rate of recovery.
    assert derive(design.joint, {unknown: 0.6}, design.data)["r0"] == pytest.approx(2.7, rel=1e-5)


@pytest.mark.long
def test_a_parameter_named_r0_stands_beside_the_derived_one(tmp_path):
    model = sir(lambda t, p: 0.2 * p.r0, {"r0": 3.0}, immune=4e4)
    fit = fitted(model, {"r0": "LogNormal(1, 0.3)"})
    fit.save(tmp_path / "fit.nc")
    for one in (fit, ej.load(tmp_path / "fit.nc", model=model)):
        assert (one["r0"], one["R0"], one.params["r0"]) == pytest.approx((3, 1.8, 3), rel=0.002)
        assert one.to_frame()["mean"].to_dict() == pytest.approx({"r0": 3, "R0": 1.8}, rel=0.002)
        means = one.draws["r0"].mean(), one.derived["r0"].mean()
        assert means == pytest.approx((3, 1.8), rel=0.002)
    assert any("never drains" in note for note in fit.notes)
