"""A folder of regions in format 1 is reused just where nothing that matters has changed."""

import json
import shutil
from pathlib import Path

import pytest
from disks import full_disk

import epijax as ej
from epijax.inference.fits import storage
from epijax.inference.regions import fits

OPTIONS = {"method": "laplace", "chains": 1, "draws": 20}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """The one region's file. To fit it again is a failure, which costs no time."""

    def fit_again(**arguments):
        raise ej.StudyError("fitted again")

    shutil.copytree(Path(__file__).parent / "saved" / "regions_1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    (file,) = Path("fits").glob("*.nc")
    versions = storage.read_header(file)["versions"] | {"epijax": ej.__version__}
    monkeypatch.setattr(storage, "library_versions", lambda: versions)
    monkeypatch.setattr(fits, "_fit_region", fit_again)
    return file


def test_it_is_reused_and_is_printed_even_if_the_summary_finds_no_room(saved, cli):
    flags = [text for key, value in OPTIONS.items() for text in (f"--{key}", value)]
    with full_disk():
        code, out, err = cli(
            "regions", "study.toml", "--each", "place", "--folder", "fits", *flags, "--json"
        )
    assert (code, json.loads(out)["reused"], "Make room" in err) == (2, ["North"], True)
    assert ej.load(saved)["rate"].mean() == pytest.approx((2 + 23) / 4.5, rel=0.15)


def test_it_is_reused_with_one_warning_and_never_passes_for_a_later_fit(saved):
    with pytest.warns(ej.EpijaxWarning, match="0.1.0.*'North'.*upgrading.*new folder") as said:
        done = ej.fit_regions("study.toml", "place", folder="fits", progress=False, **OPTIONS)
    assert (done.reused, len(said)) == (("North",), 1)
    assert done.to_dict()["warnings"] == [str(said[0].message)]
    assert done["North"].method == "laplace"
    shutil.copy(Path(__file__).parent / "saved" / "format_2.nc", saved)
    with pytest.raises(ej.StudyError, match="replaced by another fit"):
        done["North"]


@pytest.mark.parametrize("role", ["data", "values"])
def test_an_input_is_not_replaced_by_the_summary(saved, role):
    table = shutil.copy("counts.csv", "fits/summary.csv")
    with pytest.raises(ej.EpijaxError, match="is the file being read"):
        ej.fit_regions("study.toml", "place", folder="fits", **{role: table}, **OPTIONS)
    assert (Path(table).read_bytes(), saved.exists()) == (Path("counts.csv").read_bytes(), True)


@pytest.mark.parametrize("change", ["draws", "seed", "data", "model", "library", "damage"])
def test_after_any_change_it_is_set_aside(saved, change):
    def edit(name, old, new):
        Path(name).write_bytes(Path(name).read_bytes().replace(old, new))

    if change == "data":
        edit("counts.csv", b",9", b",8")
    elif change == "model":
        # Between the times at which a fingerprint looks.
        edit("model.py", b"p.rate", b"p.rate * (1 + (t > 1) * (t < 3))")
    elif change == "library":
        storage.library_versions()["jax"] = "0.0"
    elif change == "damage":
        saved.write_bytes(saved.read_bytes()[:5000])
    before = saved.read_bytes()
    options = OPTIONS | ({change: 21} if change in ("draws", "seed") else {})
    with pytest.warns(ej.EpijaxWarning) as caught:
        done = ej.fit_regions("study.toml", "place", folder="fits", progress=False, **options)
    assert done.failures == {"North": "fitted again"}
    assert ("cut short" in str(caught[0].message)) == (change == "damage")
    assert (saved.exists(), saved.with_suffix(".outdated").read_bytes()) == (False, before)
