import json
import os
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest

import beamstudio as bs
from beamstudio.cli.launch import missing_library
from tests.support import ellipse, grid, window, write_beam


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


def test_info_tells_a_mask_from_a_beam(cli):
    import healpy as hp

    hp.write_map("galaxy.fits", 1.0 * (np.abs(hp.pix2vec(8, np.arange(768))[2]) > 0.3), coord="G", dtype=float)
    x, y = grid(41, 1)
    write_beam("patch.fits", np.clip((18 - np.hypot(x, y)) / 5, 0, 1), 20)
    write_beam("beam.fits", ellipse(x, y, 8, 8), 20)
    kinds = [json.loads(cli("info", f"{name}.fits", "--json").out)["kind"] for name in ("galaxy", "patch", "beam")]
    assert kinds == ["mask", "mask", "beam"]
    assert "kind: beam" in cli("info", "patch.fits", "--values", "power").out


def test_no_hwp_turns_off_that_of_a_study_or_an_observation(cli, data):
    from beamstudio.cli.parser import parse
    from beamstudio.study.build import build_study

    def has_hwp(*words):
        arguments = parse(["export", *map(str, words), "-o", "out.fits"])[1]
        return build_study(arguments.files, vars(arguments)).hwp

    cli("export", "gauss:30arcmin", "--hwp", "--lmax", 50, "-o", "study.toml")
    for words in (["study.toml"], ["gauss:30arcmin", "--scan", data / "generated" / "litebird_obs_full.h5"]):
        assert has_hwp(*words) and not has_hwp(*words, "--no-hwp")


@pytest.mark.filterwarnings("error")
def test_verify_writes_its_map_weight_to_fits_without_a_warning(cli):
    from astropy.io import fits

    words = "gauss:10arcmin", "--angles", 0, "--pixel", "5arcmin", "--patch", 16, "--skies", 10
    assert "HIERARCH" not in cli("verify", *words, "-o", "out.fits").err
    assert fits.getheader("out.fits", 1)["map_weight"] == "hits"
