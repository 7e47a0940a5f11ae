import os
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest

import beamstudio as bs
from beamstudio.cli.launch import missing_library
from tests.support import ellipse, grid, window


def python(*words, **variables):
    shown = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {name: value for name, value in os.environ.items() if name not in shown} | variables
    return subprocess.run(
        [sys.executable, *map(str, words)], env=environment, capture_output=True, text=True, timeout=120
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--pixel 5", "5arcmin, healpix:2048"),
        ("--pixel healpix:0", "nside"),
        ("--epsilon 5", "5%"),
        ("--epsilon nan", "not a fraction"),
        ("--lmax 2000000", "limit of 1,000,000"),
        ("--weights 1,2", "2 values for 1 beams"),
        ("--weights -1", "positive"),
        ("--weights 0", "no detector has any weight"),
        ("--angles 0,90 --angle-weights 1", "one for each"),
        ("--angle-weights 1", "need angles"),
        ("--method best", "Use one of"),
        ("--method local", "--scan"),
        ("--method pairs", "--footprint"),
        ("--pixel 5arcmin --pixel-window hits", "positions"),
        ("--time-constant 10ms", "--scan-speed"),
        ("--scan absent.csv", "absent.csv: there is no such file"),
        ("--frobnicate", "--help"),
        ("-o w.docx", ".fits"),
        ("-o nowhere/w.fits", "folder does not exist"),
        ("gauss:10", "gauss:10arcmin"),
    ],
)
def test_bad_options_get_one_message(cli, tmp_path, words, message):
    printed = cli("export", "gauss:10arcmin", "-o", "w.fits", *words.split(), status=2)
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["", "export", "info", "example", "reduce", "verify"])
def test_help(cli, capsys, command):
    with pytest.raises(SystemExit):
        cli(*command.split(), "--help")
    assert capsys.readouterr().out.startswith(f"usage: beamstudio {command}")


def test_export_imports_no_qt_and_needs_no_display(tmp_path):
    done = python("-X", "importtime", "-m", "beamstudio", "export", "gauss:10arcmin", "-o", tmp_path / "report.pdf")
    assert done.returncode == 0 and "PySide6" not in done.stderr and "pyqtgraph" not in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize("variables", [{}, {"QT_QPA_PLATFORM": "absent"}])
def test_the_window_says_why_it_cannot_start(variables):
    done = python("-m", "beamstudio", **variables)
    assert done.returncode == 2 and "`beamstudio export` works" in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("library", "package"),
    [("libxcb-cursor.so.0", "libxcb-cursor0"), ("libEGL.so.1", "libegl1"), ("libdbus-1.so.3", "libdbus-1-3")],
)
def test_a_missing_library_names_its_package(library, package):
    assert f"apt install {package})" in missing_library(f"{library}: cannot open shared object file")


def test_python_takes_quantities_and_warns_aloud():
    image = ellipse(*grid(128, 1), 20, 5, 30)
    plain = window("gauss:20x5arcmin@30deg", pixel="5arcmin", angles=[0, 45], lmax=900)
    for beam in (
        bs.beam_from_array(image, scale=60 * u.arcsec),
        bs.gaussian_beam(20 * u.arcmin, 300 * u.arcsec, 30 * u.deg),
    ):
        curves = bs.effective_window([beam], pixel=5 * u.arcmin, angles=[0, np.pi / 4] * u.rad, lmax=900)
        np.testing.assert_allclose(curves.table()["window2"], plain.window2, rtol=1e-6)
    with pytest.warns(UserWarning, match="baseline"):
        bs.effective_window(bs.beam_from_array(image + 1e-3, "1arcmin"))
    with pytest.raises(ValueError, match="unit"):
        bs.gaussian_beam(10)
    with pytest.raises(TypeError, match="Did you mean 'pixel'"):
        bs.effective_window("gauss:10arcmin", pixl="5arcmin")


def test_the_public_names():
    assert bs.__all__ == [
        "beam_from_array",
        "effective_window",
        "forecast",
        "gaussian_beam",
        "read_beam",
        "read_scan",
        "simulate",
    ]
