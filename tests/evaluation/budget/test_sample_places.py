"""The samples' places in their pixels are counted however the scan is given; or else the summary says that they are
not.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from beamstudio.evaluation.window import weighted_pixels
from beamstudio.scan import sub_pixel
from tests.evaluation.budget.test_pixel_errors import ELL, SIDE, evenly, excess_power, raster, size_of, top_hat
from tests.support import ring_power, window, write_log

BEAM = "gauss:10arcmin"
SETTINGS = {"pixel": "5arcmin", "map_weight": "uniform", "lmax": 1500}


def focal_plane(folder, *offsets):
    """Detectors at offsets (x, y) in arcminutes."""
    rows = [f"d{number},{x},{y}" for number, (x, y) in enumerate(offsets)]
    (folder / "plane.csv").write_text("\n".join(["name,x_arcmin,y_arcmin", *rows]))
    return str(folder / "plane.csv")


def beating():
    return raster(evenly(SIDE, 3), evenly(67, 1) * SIDE / 67, 5)


def test_offset_detectors_add_the_power_that_a_binned_sky_shows(tmp_path):
    x, y = beating().values()
    logs = [write_log(tmp_path / f"{half}.fits", x=x[half::2] - 7, y=y[half::2] - 3, psi=0) for half in (0, 1)]
    settings = {"scan": logs, "focal_plane": focal_plane(tmp_path, (7, 3)), **SETTINGS}
    size = size_of(window(BEAM, **settings), "off centre")
    true, counted = excess_power(x, y, 5, 10, size, 1400)
    assert true > 0.03 and counted == pytest.approx(true, rel=0.25)
    other = window(BEAM, angles=[0], cell="60arcmin", **settings)
    np.testing.assert_allclose(size_of(other, "off centre")[ELL], size[ELL], rtol=0.05)


def test_the_hits_window_is_that_of_the_detectors_and_not_of_the_boresight(tmp_path):
    log = write_log(tmp_path / "log.fits", **raster(evenly(12, 16), np.arange(12), 5), psi=0)
    settings = {"scan": log, "focal_plane": focal_plane(tmp_path, (0, -1), (0, 1)), **SETTINGS}
    # Two rows that are 2′ apart are a top hat of 4′, deconvolved by one of 2′.
    true = ring_power(top_hat(5, 4) / top_hat(0, 2))
    curves, remedied = window(BEAM, **settings), window(BEAM, pixel_window="hits", **settings)
    np.testing.assert_allclose(size_of(curves, "uneven")[ELL], true / curves.pixel2[ELL] - 1, rtol=0.03)
    np.testing.assert_allclose(remedied.pixel2[ELL], true, rtol=2e-3)
    assert remedied.accurate_to == 1500 and not remedied.warnings and "not checked" not in remedied.verdict


def test_a_part_of_a_long_scan_stands_for_all_offsets_and_depths(tmp_path, monkeypatch):
    generator = np.random.default_rng(0)
    x, y = np.hstack([generator.uniform(0, 100, (2, 16000)), generator.uniform((100, 0), (200, 100), (2000, 2)).T])
    log, plane = write_log(tmp_path / "log.fits", x=x - 2.5, y=y - 2.5, psi=0), focal_plane(tmp_path, (0, 0), (5, 0))
    whole = window(BEAM, scan=log, focal_plane=plane, **SETTINGS)
    monkeypatch.setattr(weighted_pixels, "_SURVEYED_SAMPLES", 10000)
    monkeypatch.setattr(sub_pixel, "_MIN_STRETCH", 1)
    part = window(BEAM, scan=log, focal_plane=plane, **SETTINGS)
    assert size_of(part, "off centre")[1000] == pytest.approx(size_of(whole, "off centre")[1000], rel=0.4)


def test_a_summary_counts_partly_filled_edge_pixels(cli):
    x, y = np.random.default_rng(0).uniform(1, 79, (2, 40000))
    write_log("log.fits", x=x, y=y, psi=0)
    cli("reduce", "log.fits", "--pixel", "5arcmin", "-o", "summary.fits")
    direct, reduced = (window(BEAM, scan=scan, **SETTINGS) for scan in ("log.fits", "summary.fits"))
    np.testing.assert_allclose(size_of(reduced, "off centre")[ELL], size_of(direct, "off centre")[ELL], rtol=0.25)
    assert "random places" in reduced.verdict and "random places" not in direct.verdict


def test_the_summary_says_when_the_places_are_unknown(cli):
    write_log("log.fits", **beating(), psi=0)
    write_log("angles.fits", psi=np.arange(100.0))
    cli("reduce", "log.fits", "--pixel", "10arcmin", "-o", "other.fits")
    for scan in "other.fits", "angles.fits":
        assert "off-centre samples, are not checked" in window(BEAM, scan=scan, **SETTINGS).verdict


def test_a_cross_spectrum_recognises_a_shared_scan_under_another_name(cli):
    shutil.copy(write_log("log.fits", **beating(), psi=0), "copy.fits")
    Path("other.toml").write_text(
        f'format = 2\npixel = "5arcmin"\n[[beams]]\nsource = "{BEAM}"\n[[scans]]\nsource = "copy.fits"\n'
    )
    auto, cross = (window(BEAM, scan="log.fits", **SETTINGS, **more) for more in ({}, {"cross": "other.toml"}))
    np.testing.assert_allclose(size_of(cross, "off centre")[ELL], size_of(auto, "off centre")[ELL], rtol=0.01)
