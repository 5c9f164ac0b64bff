import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from studies import arrivals, arrivals_study, decay

import epijax as ej
from epijax.inference.fits.storage import FORMAT_VERSION
from epijax.inference.methods import sample as sampling

SAMPLES = Path(__file__).parent / "saved"
MODEL_FILE = """
import epijax as ej

@ej.model(compartments=("C",), infected=(), params={"rate": 5.0})
def arrivals(t, y, p):
    return {"arrival": ej.flow(None, "C", p.rate)}
"""


@pytest.mark.parametrize("method", [ej.fit, ej.sample])
def test_a_saved_fit_opens_whole_here_and_in_arviz(tmp_path, method):
    import arviz

    fit = method(arrivals_study(), seed=5, progress=False)
    fit.save(tmp_path / "fit.nc")
    again = ej.load(tmp_path / "fit.nc", model=arrivals)
    assert (type(again), again.to_dict(), str(again)) == (type(fit), fit.to_dict(), str(fit))
    assert np.array_equal(again["rate"], fit["rate"])
    assert np.array_equal(ej.forecast(again, 2)["cases"], ej.forecast(fit, 2)["cases"])
    assert np.array_equal(
        arviz.from_netcdf(tmp_path / "fit.nc").posterior["rate"], fit.draws["rate"]
    )
    with pytest.raises(ej.StudyError, match="defined in Python"):
        ej.load(tmp_path / "fit.nc")
    with pytest.raises(ej.StudyError, match="not those that were fitted"):
        ej.load(tmp_path / "fit.nc", model=decay)


def test_a_saved_fit_keeps_the_warnings_and_notes_from_reading_its_data(tmp_path):
    # The differences rise too, so only their origin says that they are no running total.
    rows = [f"2021,{week},{week**2}" for week in range(1, 10)]
    (tmp_path / "cases.csv").write_text("\n".join(["year,week,cases", *rows]))
    with pytest.warns(ej.EpijaxWarning, match="how its weeks are numbered"):
        observed = ej.observe(
            tmp_path / "cases.csv", cumulative=True, incidence="arrival", likelihood="poisson"
        )
    study = ej.Study(arrivals, estimate={"rate": "Gamma(2, 1)"}, observe=observed)
    with warnings.catch_warnings(action="ignore", category=ej.EpijaxWarning):
        ej.fit(study, progress=False).save(tmp_path / "fit.nc")
    again = ej.load(tmp_path / "fit.nc", model=arrivals).study
    assert len(study.warnings) == 1
    assert again.warnings == study.warnings
    assert again.observations[0].series.warnings == observed.series.warnings


def test_a_model_file_moves_with_its_fit_and_may_not_change(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "m.py").write_text(MODEL_FILE)
    study = ej.Study(
        f"{tmp_path}/a/m.py:arrivals",
        estimate={"rate": "Gamma(2, 1)"},
        observe=arrivals_study().observations,
    )
    ej.fit(study, progress=False).save(tmp_path / "a" / "out" / "fit.nc")
    moved = shutil.move(tmp_path / "a", tmp_path / "b")
    assert ej.load(moved / "out" / "fit.nc").study.model.name == "arrivals"
    (moved / "m.py").write_text(MODEL_FILE.replace("p.rate", "1.01 * p.rate"))
    with pytest.raises(ej.StudyError, match="not those that were fitted"):
        ej.load(moved / "out" / "fit.nc")


@pytest.mark.parametrize("stop_after", [300, 1300])
def test_an_interrupted_run_resumes_to_the_same_draws(tmp_path, monkeypatch, stop_after):
    path, options, run_chains = (
        tmp_path / "fit.nc",
        {"seed": 2, "progress": False},
        sampling.run_chains,
    )

    def interrupted(study, kernel, chains, total):
        yield from run_chains(study, kernel, chains, stop_after)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(sampling, "run_chains", interrupted)
        with pytest.raises(KeyboardInterrupt):
            ej.sample(arrivals_study(), save=path, **options)
    whole = ej.sample(arrivals_study(), **options)
    if stop_after > 1000:
        part = ej.load(path, model=arrivals)
        assert np.array_equal(part.draws["rate"], whole.draws["rate"][:, :300])
        assert "unfinished" in part.warnings[0]
    with pytest.raises(ej.StudyError, match="unfinished run of another study"):
        ej.sample(arrivals_study(), save=path, seed=3)
    monkeypatch.setattr(sampling, "start_chains", None)
    assert np.array_equal(ej.sample(arrivals_study(), save=path, **options)["rate"], whole["rate"])
    assert ej.load(path, model=arrivals).converged


def test_other_files_are_neither_read_nor_overwritten(tmp_path):
    path = tmp_path / "notes.nc"
    path.write_text("my notes")
    with pytest.raises(ej.StudyError, match="not a fit saved by epijax"):
        ej.load(path)
    with pytest.raises(ej.StudyError, match="another name"):
        ej.sample(arrivals_study(), save=path)
    assert path.read_text() == "my notes"
    xr.Dataset(attrs={"epijax_format_version": 99, "epijax": "{}"}).to_netcdf(
        path, engine="h5netcdf"
    )
    with pytest.raises(ej.StudyError, match="later epijax"):
        ej.load(path)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_sample_of_every_format_still_opens(version):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        posterior = ej.load(SAMPLES / f"format_{version}.nc")
    assert posterior["beta"].mean() == pytest.approx(
        posterior.summary["parameters"]["beta"]["mean"]
    )
    assert posterior["beta"].mean() == pytest.approx(1.73, abs=0.03)
    assert posterior.study.observations[0].series.values.sum() == 1559
    assert ej.forecast(posterior, 1)["in_bed"].mean() < 15


def test_an_edit_that_the_fingerprint_of_format_1_misses_is_warned_of():
    @ej.model(compartments=("S", "I", "R"), infected=("I",), params={"beta": 1.7, "gamma": 0.5})
    def closed(t, y, p):
        beta = p.beta * (1 - 0.5 * (t > 4) * (t < 9))
        return {
            "infection": ej.infection("S", "I", beta * y.S * y.I / (y.S + y.I + y.R)),
            "recovery": ej.flow("I", "R", p.gamma * y.I),
        }

    with pytest.warns(ej.EpijaxWarning, match="no longer give the likelihood"):
        posterior = ej.load(SAMPLES / "format_1.nc", model=closed)
    assert "Fit again" in posterior.warnings[-1]
