import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import boarding_school, table

import epijax as ej


def test_rt_is_r0_times_the_susceptible_share():
    posterior = boarding_school()
    rt = posterior.rt(draws=1)
    params = {name: posterior[name][0] for name in ("beta", "gamma")}
    susceptible = ej.simulate(ej.catalog.sir, np.arange(15), params=params)["S"]
    assert_allclose(rt.values[0], posterior["r0"][0] * susceptible / 763, rtol=1e-6)
    assert rt.to_dict()["dates"][-1] == "1978-02-04"
    assert "reproduction" in rt.plot().get_ylabel()


def test_any_pure_function_applies_to_the_draws():
    posterior = boarding_school()
    assert_allclose(posterior.apply(ej.growth_rate), posterior["beta"] - posterior["gamma"])


@pytest.mark.long
def test_regimes_over_a_posterior_follow_the_known_thresholds():
    # With the data all but ignored, the posterior is the prior. Known values of beta: an upper
    # state is stable from the Hopf point, and the disease-free one until R0 = 1.
    hopf, transcritical = 0.01734201549778018, 0.0253968
    observed = ej.observe(table([1, 1]), prevalence="I", likelihood="normal", sd=1e9)
    study = ej.Study(
        "seirs_treatment", estimate={"beta": "LogNormal(log(0.024), 0.08)"}, observe=observed
    )
    posterior = ej.sample(study, method="laplace", chains=1, draws=40, progress=False)
    analysis, beta = posterior.analysis(progress=False), posterior["beta"]
    assert beta.min() > hopf
    assert 0 < analysis.probability_r0_above_one == np.mean(beta > transcritical) < 1
    assert analysis.regimes["bistable"] == pytest.approx(np.mean(beta < transcritical))
    assert analysis.regimes["endemic"] == pytest.approx(np.mean(beta > transcritical))
    assert_allclose(analysis.elasticities["c"], -2 / 2.22)
    assert len(analysis.plot().get_yticklabels()) == len(analysis.elasticities)


def test_scenarios_from_a_dated_fit_give_the_date_of_each_peak():
    plans = {"halved": {"scale": {"beta": 0.5}}}
    result = ej.scenarios(boarding_school(), np.arange(0, 60, 0.5), plans, draws=5)
    for name in result.names:
        days = np.timedelta64(int(np.median(result[name]["peak_time"])), "D")
        day = np.datetime64("1978-01-21") + days
        assert any(name in line and str(day) in line for line in str(result).splitlines())
