"""One of every kind of result, for the tests that hold them to one standard."""

import atexit
import functools
import tempfile
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from admissions import PEOPLE, WEEKS, vintages
from analysis_models import ages, two_strains
from studies import BOARDING_SCHOOL, COUNTS, arrivals_study, boarding_school, table

import epijax as ej

TREATED, SIR, DAYS = ej.catalog.seirs_treatment, ej.catalog.sir, np.arange(15.0)
CYCLING = {"delta": 0.005, "gamma": 0.1, "c": 1.0, "alpha": 0.2}
RANGES = {"beta": (1, 3), "gamma": (0.3, 0.7)}


@ej.model(
    compartments=("S", "I"),
    infected=("I",),
    params={"beta": 3.0, "births": 10.0},
    initial={"S": 10, "I": 1},
    period=1.0,
)
def seasons(t, y, p):
    return {
        "birth": ej.flow(None, "S", p.births * (1 + 0.5 * jnp.cos(2 * jnp.pi * t))),
        "infection": ej.infection("S", "I", p.beta * y.S * y.I / 10),
        "death_S": ej.flow("S", None, y.S),
        "death_I": ej.flow("I", None, y.I),
    }


@functools.cache
def _folder():
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    return folder


def _file(name, text):
    path = Path(_folder().name, name)
    path.write_text(text, encoding="utf-8")
    return path


def _regions():
    rows = BOARDING_SCHOOL.with_suffix(".csv").read_text().splitlines()
    houses = [f"{row},{house}" for house in ("东", "West") for row in rows[1:]]
    data = _file("houses.csv", "\n".join([f"{rows[0]},house", *houses]))
    return ej.fit_regions(BOARDING_SCHOOL, "house", data=data, folder=data.parent, method="map")


def _comparison():
    priors = {"vague": "Gamma(2, 0.5)", "low": "Gamma(100, 50)"}
    return ej.compare_fits({k: ej.sample(arrivals_study(prior=v)) for k, v in priors.items()})


def _filtered():
    ill = ej.observe(BOARDING_SCHOOL.with_suffix(".csv"), prevalence="I", overdispersion=0.3)
    options = {"start": "1978-01-21", "dynamics": "stochastic", "dt": 0.25}
    study = ej.Study(SIR, estimate={"beta": "LogNormal(0.5, 1)"}, observe=ill, **options)
    return ej.particle_filter(study, {"beta": 1.9}, particles=200)


def _regional_forecast():
    names = {"flow": "infection", "transmission": "beta", "without": "model"}
    when = WEEKS[178].date()
    return ej.forecast_regions(SIR, vintages(), populations=PEOPLE, reference_date=when, **names)


MAKERS = {
    "Model": lambda: TREATED,
    "Trajectory": lambda: ej.simulate(SIR, DAYS),
    "Analysis": lambda: ej.analyze(TREATED),
    "Direction": lambda: example("Analysis").bifurcation,
    "NextGeneration": lambda: ej.next_generation(seasons),
    "DiseaseFreeOrbit": lambda: example("NextGeneration").orbit,
    "FinalSize": lambda: ej.final_size(ages, params={"omega": 0.0}),
    "InvasionNumber": lambda: ej.invasion_number(two_strains, "I2"),
    "TypeReproduction": lambda: ej.type_reproduction_number(ages, "I"),
    "Elasticities": lambda: ej.elasticities(TREATED),
    "Sensitivities": lambda: ej.sensitivities(TREATED),
    "EffectiveNumbers": lambda: ej.rt(SIR, DAYS),
    "Equilibria": lambda: ej.equilibria(TREATED),
    "Equilibrium": lambda: example("Equilibria")[-1],
    "Diagram": lambda: ej.bifurcation(TREATED, "beta", (0.002, 0.06)),
    "Point": lambda: example("Diagram").points[1],
    "Branch": lambda: example("Diagram").branches[-1],
    "OrbitBranch": lambda: example("Diagram").cycles[0],
    "RegimeMap": lambda: ej.regimes(TREATED, {"beta": (0.01, 0.05), "alpha": (0.5, 2)}, grid=3),
    "PeriodicOrbit": lambda: ej.periodic_orbit(TREATED, params=CYCLING),
    "Portrait": lambda: ej.phase_portrait(TREATED, "S", "I", grid=6),
    "ClosedForms": lambda: ej.closed_forms(SIR, time_limit=60),
    "Proofs": lambda: ej.prove(ej.catalog.sis, vary={"beta": (0.1, 0.5)}, time_limit=120),
    "Claim": lambda: example("Proofs")["endemic_global"],
    "Reach": lambda: example("Proofs").reach,
    "Theorems": lambda: ej.theorems(ej.catalog.sis),
    "Theorem": lambda: example("Theorems")["endemic_global"],
    "Series": lambda: ej.read_series(table(COUNTS).rename(columns={"cases": "病例"})),
    "Contacts": lambda: ej.read_contacts(_file("mixing.csv", ",儿童,成人\n儿童,8,3\n成人,1,6\n")),
    "Study": lambda: ej.read_study(BOARDING_SCHOOL),
    "Fit": lambda: ej.fit(BOARDING_SCHOOL),
    "Posterior": boarding_school,
    "Predictive": lambda: ej.prior_predictive(BOARDING_SCHOOL, draws=200),
    "RtBands": lambda: boarding_school().rt(draws=50),
    "PosteriorAnalysis": lambda: boarding_school().analysis(draws=20),
    "Profile": lambda: ej.profile(BOARDING_SCHOOL, "beta"),
    "Identifiability": lambda: ej.identifiability(BOARDING_SCHOOL),
    "Comparison": _comparison,
    "Forecast": lambda: ej.forecast(boarding_school(), 3),
    "Backtest": lambda: ej.backtest(BOARDING_SCHOOL, 2, origins=2, method="laplace"),
    "Filtered": _filtered,
    "RegionalForecast": _regional_forecast,
    "RegionalFits": _regions,
    "Scenarios": lambda: ej.scenarios(
        boarding_school(), DAYS, {"closure": {"scale": {"beta": 0.5}}}, capacity=200, draws=20
    ),
    "OptimalControl": lambda: ej.optimal_control(
        SIR, DAYS[::2], {"beta": (0.5, 1.7)}, cost=lambda t, y, p: p.beta**-2, limits={"I": 99}
    ),
    "GlobalSensitivity": lambda: ej.prcc(SIR, RANGES, samples=100),
    "Sweep": lambda: ej.sweep(lambda n: {"squares": np.arange(n) ** 2}, [{"n": 2}, {"n": "2"}]),
}


@functools.cache
def example(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ej.EpijaxWarning)
        result = MAKERS[kind]()
    assert type(result).__name__ == kind
    return result
