"""No finished fit is lost to an unfinished one, and no run or other file to any fit."""

import functools
import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from disks import full_disk
from studies import COUNTS, arrivals, arrivals_study

import epijax as ej
from epijax.cli import study_options
from epijax.inference.fits import results, storage
from epijax.inference.methods import sample as sampling
from epijax.inference.studies import record

SAMPLES = Path(__file__).parent / "saved"
sample = functools.partial(ej.sample, starts=2, progress=False)
load = functools.partial(ej.load, model=arrivals)


@functools.cache
def whole():
    return sample(arrivals_study())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


@pytest.fixture
def fit_command(cli, monkeypatch):
    """`epijax fit` on the study that is compiled already."""
    monkeypatch.setattr(study_options, "open_study", lambda *_: arrivals_study())
    return functools.partial(cli, "fit", "study.toml", "--starts", 2)


@contextmanager
def stopping(after, error=KeyboardInterrupt):
    run_chains = sampling.run_chains

    def run(design, kernel, chains, total):
        yield from run_chains(design, kernel, chains, after)
        raise error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "run_chains", run)
        with pytest.raises(error):
            yield


@pytest.fixture(scope="module")
def unfinished(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "fit.nc"
    with stopping(1985):
        sample(arrivals_study(), save=path)
    return path


def resumes(path, monkeypatch):
    monkeypatch.setattr(sampling, "start_chains", None)
    result = sample(arrivals_study(), save=path)
    (added,) = set(result.notes) - set(whole().notes)
    assert added.startswith("Resumed from a checkpoint, after iteration")
    return np.array_equal(result["rate"], whole()["rate"])


def test_repeating_a_finished_run_keeps_it_until_the_new_one_is_over(path, monkeypatch):
    whole().save(path)
    before = path.read_bytes()
    with stopping(1985):
        sample(arrivals_study(), save=path)
    assert path.read_bytes() == before
    part = load(path.with_name("fit.nc.unfinished"))
    with pytest.raises(ej.StudyError, match="finished fit, and this one is unfinished"):
        part.save(path)
    assert resumes(path, monkeypatch)
    assert list(path.parent.iterdir()) == [path]


def test_a_killed_run_resumes_from_its_timed_checkpoint(path, monkeypatch):
    whole()
    with monkeypatch.context() as patch, stopping(15, SystemExit):
        patch.setattr(sampling, "_SECONDS_BETWEEN_CHECKPOINTS", -1)
        sample(arrivals_study(), save=path)
    assert storage.read(path)[1]["checkpoint_records"]["z"].shape == (4, 15, 1)
    assert resumes(path, monkeypatch)


def test_an_interrupt_after_the_last_draw_loses_none(path, unfinished, monkeypatch):
    def interrupt(result):
        raise KeyboardInterrupt

    shutil.copy(unfinished, path)
    whole()
    with monkeypatch.context() as patch:
        patch.setattr(sampling, "with_fit_warnings", interrupt)
        with pytest.raises(KeyboardInterrupt):
            sample(arrivals_study(), save=path)
    assert np.array_equal(load(path)["rate"], whole()["rate"])
    assert resumes(path, monkeypatch)


@pytest.mark.parametrize("method", ["map", "laplace", "nuts"])
@pytest.mark.parametrize("old", ["unfinished run", "not a fit", "damaged"])
def test_what_would_be_lost_is_refused_before_the_work(
    path, unfinished, fit_command, monkeypatch, method, old
):
    run = unfinished.read_bytes()
    held = {"unfinished run": run, "not a fit": b"my notes", "damaged": run[:5000]}[old]
    path.write_bytes(held)
    monkeypatch.setattr(ej, "fit", None)
    code, out, err = fit_command("--method", method, "--seed", 1, "--save", path)
    assert (code, out, old in err, path.read_bytes()) == (2, "", True, held)


def test_a_finished_fit_replaces_a_finished_fit_or_its_own_run(path, unfinished):
    optimum = ej.fit(arrivals_study(), starts=2, progress=False)
    shutil.copy(unfinished, path)
    with pytest.raises(ej.StudyError, match="unfinished run"):
        optimum.save(path)
    whole().save(path)
    optimum.save(path)
    assert load(path).method == "map"


def test_the_draws_of_an_unfinished_run_do_not_replace_its_checkpoint(path, unfinished):
    shutil.copy(unfinished, path)
    with pytest.raises(ej.StudyError, match="could not resume"):
        load(path).save(path)
    assert path.read_bytes() == unfinished.read_bytes()


def test_a_comparison_says_which_run_is_unfinished(unfinished):
    compared = ej.compare_fits({"part": load(unfinished), "whole": whole()})
    assert compared.warnings[0].startswith("part: This run is unfinished")


def test_a_damaged_checkpoint_is_named(path, unfinished):
    with h5py.File(shutil.copy(unfinished, path), "r+") as file:
        file["checkpoint_frame/root"][0, 0] *= 2
    with pytest.raises(ej.StudyError, match="checksum fails for its checkpoint"):
        sample(arrivals_study(), save=path)


@pytest.mark.parametrize("method", ["map", "nuts"])
def test_on_a_full_disk_the_results_are_printed_and_the_old_fit_stays(path, fit_command, method):
    whole().save(path)
    before, table = path.read_bytes(), path.with_suffix(".csv")
    with full_disk(5000):
        code, out, err = fit_command("--method", method, "--json", "--save", path, "--csv", table)
    assert json.loads(out)["parameters"]["rate"]["mean"] == pytest.approx(COUNTS.mean(), rel=0.03)
    assert (code, "Make room" in err, f"Wrote {path}" in err) == (2, True, False)
    assert (path.read_bytes(), set(path.parent.iterdir())) == (before, {path, table})


def test_a_checkpoint_that_finds_no_room_does_not_end_the_run(path, unfinished, monkeypatch):
    shutil.copy(unfinished, path)
    whole()
    monkeypatch.setattr(sampling, "_SECONDS_BETWEEN_CHECKPOINTS", -1)
    with (
        full_disk(),
        pytest.warns(ej.EpijaxWarning, match="No checkpoint") as caught,
        pytest.raises(ej.EpijaxError, match="Make room") as failure,
    ):
        sample(arrivals_study(), save=path)
    assert len(caught) == 1
    assert np.array_equal(failure.value.result["rate"], whole()["rate"])
    assert path.read_bytes() == unfinished.read_bytes()


def test_a_fit_that_there_is_no_memory_to_save_is_printed(path, fit_command, monkeypatch):
    monkeypatch.setattr(storage, "write", lambda *_: bytearray(2**62))
    code, out, err = fit_command("--method", "map", "--save", path)
    assert (code, "Maximum a posteriori" in out, "too little memory" in err) == (2, True, True)


def test_a_fit_goes_through_a_device():
    assert sample(arrivals_study(), save=os.devnull).converged
    assert not Path(os.devnull).is_file()


def test_a_fit_too_large_for_arviz_is_still_saved(path, monkeypatch):
    monkeypatch.setattr(results, "MAX_VALUES", 1000)
    with pytest.warns(ej.EpijaxWarning, match="left out"):
        whole().save(path)
    assert np.array_equal(load(path)["rate"], whole()["rate"])


def test_a_run_resumes_under_other_rounding_and_another_title(path, unfinished, monkeypatch):
    to_record = record.to_record

    def elsewhere(study, folder):
        made = json.loads(json.dumps(to_record(study, folder)))
        fingerprint = made["model"]["fingerprint"]
        fingerprint["rates"] = np.nextafter(fingerprint["rates"], 9).tolist()
        made["observations"][0]["values"][0] *= 1 + 4e-16
        del made["choices"]["max_steps"]  # As if it had been added since.
        return made | {"title": "Another"}

    whole()
    with monkeypatch.context() as patch, stopping(20):
        patch.setattr("epijax.inference.fits.replacing.to_record", elsewhere)
        sample(arrivals_study(), save=path)
    with pytest.raises(ej.StudyError, match="another study"):
        sample(arrivals_study(COUNTS + 1), save=path)
    assert resumes(path, monkeypatch)


def test_a_run_does_not_resume_under_an_edit_that_the_fingerprint_misses(path, unfinished):
    @ej.model(compartments=("C",), infected=(), params={"rate": 5.0})
    def arrivals(t, y, p):
        return {"arrival": ej.flow(None, "C", p.rate * (1 + (t > 5) * (t < 15)))}

    observed = arrivals_study().observations
    edited = ej.Study(arrivals, estimate={"rate": "Gamma(2, 0.5)"}, observe=observed)
    with pytest.raises(ej.StudyError, match=r"posterior differs|another study"):
        sample(edited, save=shutil.copy(unfinished, path))


def test_an_unfinished_run_of_format_1_resumes(path, monkeypatch):
    shutil.copy(SAMPLES / "unfinished_1.nc", path)
    monkeypatch.setattr(sampling, "start_chains", None)
    posterior = ej.sample(arrivals_study(), save=path, progress=False)
    exact = (2 + COUNTS.sum()) / (0.5 + len(COUNTS))
    assert posterior["rate"].mean() == pytest.approx(exact, rel=0.01)
    assert storage.read_header(path)["format"] == 2
