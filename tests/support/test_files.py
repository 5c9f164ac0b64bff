"""The writer of every output: what it keeps, what it refuses, and how it fails."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from disks import size_limit

import epijax as ej
from epijax.support.files import HDF5_SIGNATURE, write_csv, write_text, writing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs modes, pipes and devices")


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    return path


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_file_keeps_its_mode_and_is_never_more_open_meanwhile(old, mode):
    old.chmod(mode)
    with writing(old) as stream:
        assert stat.S_IMODE(os.fstat(stream.fileno()).st_mode) == mode
        stream.write(b"new")
    assert (old.read_text(), stat.S_IMODE(old.stat().st_mode)) == ("new", mode)


def test_a_read_only_file_is_refused_before_the_work(old, cli):
    old.chmod(0o400)
    code, out, err = cli("simulate", "sir", "--until", 1, "--csv", old)
    assert (code, out, old.read_text(), stat.S_IMODE(old.stat().st_mode)) == (2, "", "old", 0o400)
    assert "read-only" in err


def test_a_link_stays_a_link(old):
    (link := old.with_name("link.csv")).symlink_to(old.name)
    write_text(link, "new")
    assert (link.is_symlink(), old.read_text()) == (True, "new")


def test_a_named_pipe_is_written_through(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_csv(pipe, ["a", "é"], [[1, "=2"]])
    assert os.read(reader, 100).decode() == "a,é\r\n1,'=2\r\n"
    os.close(reader)
    assert pipe.is_fifo()


def test_a_terminal_is_written_through():
    reader, terminal = os.openpty()
    write_text(device := Path(os.ttyname(terminal)), "new")
    assert (os.read(reader, 100), device.is_char_device()) == (b"new", True)
    os.close(reader)
    os.close(terminal)


def test_standard_output_is_added_to_even_if_it_is_a_file(capfd):
    os.write(1, b"first ")
    write_text("/dev/stdout", "second")
    os.write(1, b" third")
    assert capfd.readouterr().out == "first second third"


def test_the_bytes_reach_the_disk_before_the_name_does(old, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda file: seen.append((os.fstat(file), old.read_text())))
    write_text(old, "newer")
    (file, before), (folder, after) = seen
    assert (file.st_size, before, stat.S_ISDIR(folder.st_mode), after) == (5, "old", True, "newer")


@pytest.mark.parametrize(
    "write",
    [lambda path: write_text(path, "x" * 500), lambda path: write_csv(path, "a", [[1]] * 9999)],
)
def test_a_full_disk_leaves_the_old_file_and_nothing_else(old, write):
    with pytest.raises(ej.EpijaxError, match=r"Cannot write .*out.csv.*Make room"), size_limit():
        write(old)
    assert (list(old.parent.iterdir()), old.read_text()) == ([old], "old")


def test_an_interrupt_leaves_the_old_file_and_nothing_else(old):
    def rows():
        yield [1]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_csv(old, ["a"], rows())
    assert (list(old.parent.iterdir()), old.read_text()) == ([old], "old")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_results_that_cannot_be_printed_fail_with_a_message():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "epijax", "models"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: Cannot write the results")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize("flag", ["--csv", "--report"])
def test_no_table_or_page_replaces_a_saved_fit(old, cli, flag):
    old.write_bytes(HDF5_SIGNATURE + b"draws")
    code, _, err = cli("simulate", "sir", "--until", 1, flag, old)
    assert (code, old.read_bytes()) == (2, HDF5_SIGNATURE + b"draws")
    assert "saved fit" in err


def test_outputs_are_written_though_the_reader_of_the_text_has_gone(tmp_path):
    (tmp_path / "d.csv").write_text("date,cases\n2024-01-01,3\n2024-01-02,1\n2024-01-03,2\n")
    reader, writer = os.pipe()
    os.close(reader)
    flags = ["--csv", "out.csv", "--report", "out.html"]
    command = [sys.executable, "-m", "epijax", "data", "d.csv", *flags]
    done = subprocess.run(command, stdout=writer, stderr=writer, cwd=tmp_path)
    os.close(writer)
    assert done.returncode == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 4
    assert (tmp_path / "out.html").stat().st_size > 0
