"""A command writes all of its outputs or none, and a failure to write is one message."""

import gzip
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from beamstudio.cli.main import main
from beamstudio.core.errors import InputError
from beamstudio.formats import output
from beamstudio.formats.output import all_or_none, atomic_write

posix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's file names, signals and limits")
PROFILE = "theta_arcmin,amplitude\n" + "".join(f"{r / 10},{np.exp(-0.5 * (r / 130) ** 2)}\n" for r in range(900))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def run_after(preparation, command):
    script = f"import sys\nfrom beamstudio.cli.main import main\n{preparation}\nsys.exit(main({command.split()!r}))"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)


def test_a_detector_with_no_window_of_its_own_is_named_and_nothing_is_written(capsys):
    Path("w.txt").write_text("the older export")
    beams = ["gauss:30arcmin"] * 3
    assert (
        main(
            [
                "export",
                *beams,
                *["--pol-angles", "0,60,120", "--polarised", "--angles", "0", "--per-detector", "-o", "w.txt"],
            ]
        )
        == 2
    )
    assert "detector gauss has no window of its own" in capsys.readouterr().err
    assert contents() == {"w.txt": b"the older export"}


@pytest.mark.parametrize("failing_rename", range(4))
def test_a_rename_that_fails_undoes_the_others(monkeypatch, failing_rename):
    Path("old").write_text("before")
    Path("last").write_text("before")
    before, renames, rename = contents(), iter(range(100)), os.replace

    def replace(source, target):
        if next(renames) == failing_rename:
            raise OSError(28, "No space left on device")
        rename(source, target)

    monkeypatch.setattr(output.os, "replace", replace)
    with pytest.raises(InputError, match="No space"), all_or_none():
        for name in ("old", "new", "last"):
            with atomic_write(Path(name)) as scratch:
                scratch.write_text("after")
    assert contents() == before


def test_the_example_is_written_whole_or_not_at_all(capsys):
    Path("study.toml").write_text("mine")
    assert main(["example", "."]) == 2
    assert "already holds study.toml" in capsys.readouterr().err
    assert contents() == {"study.toml": b"mine"}


def test_an_exception_that_is_no_failure_to_write_is_not_reported_as_one():
    with pytest.raises(ZeroDivisionError), atomic_write(Path("out")):
        raise ZeroDivisionError
    assert not contents()


@posix_only
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("export beam.csv.gz --lmax 250 -o out.pdf", "temporary folder"),
        ("export gauss:30x28arcmin --angles 0,45 --lmax 100 -o out.pdf", "it cannot be written"),
    ],
)
def test_a_full_disk_is_one_message(command, message):
    Path("beam.csv.gz").write_bytes(gzip.compress(PROFILE.encode()))
    Path("out.pdf").write_text("the older report")
    before = contents()
    # Python's bytecode and matplotlib's font cache would be cut short by the limit, and spoil every later run.
    spare_caches = "import sys, matplotlib.font_manager; sys.dont_write_bytecode = True"
    limit = f"{spare_caches}; import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))"
    finished = run_after(limit, command)
    assert finished.returncode == 2 and message in finished.stderr and "Traceback" not in finished.stderr
    assert contents() == before


@posix_only
def test_termination_while_writing_leaves_nothing():
    terminate = "import os, signal; os.fsync = lambda _: os.kill(os.getpid(), signal.SIGTERM)"
    assert run_after(terminate, "export gauss:30arcmin --lmax 100 -o out.csv").returncode == 128 + signal.SIGTERM
    assert not contents()


@posix_only
def test_a_file_name_that_is_not_utf8(capsys):
    name = os.fsdecode(b"caf\xe9.csv")
    Path(name).write_text(PROFILE)
    command = ["export", name, "gauss:30arcmin", "--angles", "0", "--lmax", "100", "-o"]
    for ending in ("csv", "ecsv", "fits", "txt", "svg", "pdf"):
        assert main([*command, f"out.{ending}"]) == 0
    table = Table.read("out.ecsv")
    assert "b2_café" in table.colnames and table.meta["inputs"][0]["source"] == r"caf\xe9.csv"
    assert main([*command, "study.toml"]) == 2
    assert "Rename the file" in capsys.readouterr().err and not Path("study.toml").exists()


def test_the_polarised_average_beam_needs_no_polarised_map():
    command = [
        "export",
        "gauss:137x105arcmin",
        "--pol-angles",
        "0",
        "--polarised",
        "--angles",
        "0",
        "--format",
        "blm",
        "--advice",
        "-o",
    ]
    assert main([*command, "plain.fits"]) == 0
    assert main([*command, "with_hwp.fits", "--hwp"]) == 0
    for hdu in (1, 2, 3):
        assert np.array_equal(fits.getdata("plain.fits", hdu), fits.getdata("with_hwp.fits", hdu))
