"""A saved fit opens as it was written, or says what is damaged."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from disks import size_limit
from hypothesis import given
from hypothesis import strategies as st

import epijax as ej
from epijax.inference.fits import storage

SAMPLES = Path(__file__).parent / "saved"
SAMPLE = SAMPLES / "format_2.nc"


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path))


def groups_in(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return {name: group.to_dataset().load() for name, group in tree.children.items()}


@pytest.mark.parametrize(
    ("array", "part"),
    [
        ("posterior/beta", "draws"),
        ("sample_stats/energy", "sampler's statistics"),
        ("observed_data/in_bed", "data"),
        ("log_likelihood/in_bed", "log likelihoods"),
    ],
)
def test_one_bit_of_an_array_is_noticed_and_named(copy, array, part):
    with h5py.File(copy) as file:
        at = file[array].id.get_offset()
    raw = bytearray(copy.read_bytes())
    raw[at] ^= 1
    copy.write_bytes(raw)
    with pytest.raises(ej.StudyError, match=rf"damaged: the checksum fails for its {part}\."):
        ej.load(copy)


def test_a_changed_count_in_the_header_is_noticed(copy):
    copy.write_bytes(copy.read_bytes().replace(b"298.0", b"398.0"))
    with pytest.raises(ej.StudyError, match="checksum fails for its header"):
        ej.load(copy)


@pytest.mark.parametrize(("key", "value"), [("epijax_format_version", 1), ("epijax_checksums", "")])
def test_damage_cannot_switch_the_checksums_off(copy, key, value):
    with h5py.File(copy, "r+") as file:
        file.attrs[key] = value
    with pytest.raises(ej.StudyError, match="is damaged"):
        ej.load(copy)


@pytest.mark.parametrize("kept", [2000, -1])
def test_a_file_that_is_cut_short_says_so(copy, kept):
    copy.write_bytes(copy.read_bytes()[:kept])
    with pytest.raises(ej.StudyError, match="cut short"):
        ej.load(copy)


@pytest.mark.parametrize("version", [1, 2])
def test_zeros_that_would_make_hdf5_loop_for_ever_are_refused(copy, version):
    raw = bytearray((SAMPLES / f"format_{version}.nc").read_bytes())
    at = raw.index(b"GCOL") + 16
    raw[at : at + 16] = bytes(16)
    copy.write_bytes(raw)
    with pytest.raises(ej.StudyError, match="damaged: its header"):
        ej.load(copy)


def test_damage_anywhere_is_refused_or_harmless(copy):
    whole, raw = storage.read(SAMPLE), SAMPLE.read_bytes()

    @given(st.randoms(use_true_random=True), st.binary(min_size=1, max_size=40))
    def check(random, noise):
        at = random.randrange(len(raw) - len(noise))
        copy.write_bytes(raw[:at] + noise + raw[at + len(noise) :])
        try:
            found = storage.read(copy)
        except ej.StudyError as error:
            found = str(error)
        if isinstance(found, str):
            assert "damaged" in found
        else:
            np.testing.assert_equal(found, whole)

    check()


def test_hdf5_never_meets_a_full_disk(copy):
    header, groups = storage.read_header(copy), groups_in(copy)
    with pytest.raises(ej.EpijaxError, match="Make room"), size_limit(5000):
        storage.write(copy, header, groups)
    assert (list(copy.parent.iterdir()), copy.read_bytes()) == ([copy], SAMPLE.read_bytes())


def test_added_keys_and_groups_are_no_damage(copy):
    header = storage.read_header(copy)
    for table in (header, header["result"], header["study"], header["study"]["model"]):
        table["added"] = 1
    header["study"]["model"]["fingerprint"]["added"] = 1
    storage.write(copy, header, groups_in(SAMPLE))
    xr.Dataset({"beta": ("draw", [1.0])}).to_netcdf(copy, "a", group="prior", engine="h5netcdf")
    assert json.dumps(ej.load(copy).to_dict()) == json.dumps(ej.load(SAMPLE).to_dict())
    # But to pass over a choice of the study would change its meaning.
    header["study"]["choices"]["added"] = 1
    storage.write(copy, header, groups_in(SAMPLE))
    with pytest.raises(ej.StudyError, match="`added`, from a later epijax"):
        ej.load(copy)
