"""Each job of the start screen, from an empty study to its result, by the buttons that the app offers."""

import numpy as np
import pytest
from astropy.io import fits
from PySide6.QtTest import QTest

from beamstudio.evaluation.polarised.requirements import requirements
from tests.gui.driver import LEFT
from tests.support import ARCMIN, ellipse, grid, round_power, write_beam, write_log


@pytest.fixture
def empty(start):
    app = start("gauss:5deg")
    app.click("New Study")
    assert app.window.start_screen.isVisible() and not app.window.tabs.isVisible()
    assert not app.window.toolbar.export.isEnabled()
    return app


def follow(app, text):
    """Click the toolbar's next step, which must be this one."""
    app.click(text, app.window.toolbar.strip)


def export(app, step, path):
    app.will_pick(path)
    follow(app, step)
    app.click("Choose file…", app.dialog())
    assert not app.window.toolbar.strip.isVisible()


def write_scan(path):
    x, y = grid(24, 40.0)
    return write_log(path, x=x[..., None], y=y[..., None], psi=np.array([0.0, 45, 90, 135]))


def test_a_beam_and_a_scan_to_a_window(empty, tmp_path):
    app = empty
    app.will_pick(write_beam(tmp_path / "beam.fits", ellipse(*grid(41, 15), 120, 120), 15))
    app.click("1  Open a beam…")
    app.will_pick(write_scan(tmp_path / "scan.fits"))
    follow(app, "Open a scan…")
    follow(app, "Set the pixel size")
    QTest.keyClicks(field := app.window.focusWidget(), "40arcmin\r")
    assert field.accessibleName() == "Pixel size value"
    export(app.settle(), "Export the window…", tmp_path / "window.fits")
    # To second order in ℓ, a square pixel of side p has Π² = exp(−ℓ²p²/12).
    expected = round_power(100, 120) * np.exp(-((100.5 * 40 * ARCMIN) ** 2) / 12)
    assert fits.getdata(tmp_path / "window.fits", 1).field(0)[100] ** 2 == pytest.approx(expected, rel=3e-3)


def test_planet_maps_to_a_beam(empty, tmp_path):
    app, noise = empty, np.random.default_rng(0).normal(0, 1e-4, (3, 61, 61))
    nights = ellipse(*grid(61, 15), 120, 120) + 0.01 + noise
    app.will_pick(*(write_beam(tmp_path / f"mars{n}.fits", night, 15) for n, night in enumerate(nights)))
    app.click("1  Open the maps…")
    assert app.result.at("b2_eff", 100) != pytest.approx(round_power(100, 120), rel=0.1)
    follow(app, "Correct the maps")
    follow(app, "Give the planet's size")
    assert app.named("Source diameter").hasFocus()
    app.type("Source diameter", "40arcsec")
    follow(app, "Compare the maps")
    assert app.window.page("Maps").isVisible()
    export(app, "Export the beam…", tmp_path / "beam.fits")
    assert fits.getdata(tmp_path / "beam.fits", 1).field(0)[100] ** 2 == pytest.approx(round_power(100, 120), rel=0.01)


def test_a_survey_to_a_beam_matrix(empty, tmp_path):
    app = empty
    app.will_pick(write_beam(tmp_path / "beam.fits", ellipse(*grid(41, 15), 120, 120), 15))
    app.click("1  Open the beams…")
    app.will_pick(write_scan(tmp_path / "scan.fits"))
    follow(app, "Open a scan…")
    follow(app, "Skip")
    follow(app, "Compute the matrix")
    assert app.window.page("Polarisation").isVisible() and not app.window.sidebar.settings.epsilon.isVisible()
    export(app, "Export the matrix…", tmp_path / "Wl.fits")
    for spectrum in ("TT", "EE"):
        element = fits.getdata(tmp_path / "Wl.fits", spectrum)[f"{spectrum}_2_{spectrum}"].ravel()
        assert element[100] == pytest.approx(round_power(100, 120), rel=3e-3)


def test_a_design_to_its_requirements(empty):
    app = empty
    app.click("1  Describe the beam…")
    app.keys("Model FWHM", "120")
    app.click("OK", app.dialog())
    follow(app, "Choose a scan strategy…")
    app.keys("Duration", "2d")
    app.click("OK", app.dialog())
    follow(app, "Show the requirements")
    assert app.window.page("Polarisation").isVisible() and not app.window.toolbar.strip.isVisible()
    found = requirements(app.document.frame.evaluation.polarisation, 0.001)
    app.document.edit("Gain", diff_gain=next(each.size for each in found if each.parameter.name == "gain"))
    assert app.settle().document.frame.evaluation.polarisation.delta_r == pytest.approx(0.001, rel=0.02)


def test_a_job_is_tried_on_synthetic_data_and_a_recent_file_is_reopened(start, tmp_path):
    app = start(write_beam(tmp_path / "beam.fits", ellipse(*grid(41, 15), 120, 120), 15))
    app.click("New Study")
    app.click("Try it on synthetic data", app.named("A beam and a scan to a window"))
    assert app.named("Synthetic data notice") and app.window.toolbar.strip.take.text() == "Export the window…"
    follow(app, "✕")
    assert not app.window.toolbar.strip.isVisible()
    app.click("New Study")
    recent = app.named("Recent files")
    QTest.mouseClick(recent.viewport(), LEFT, pos=recent.visualItemRect(recent.item(0)).center())
    assert [beam.name for beam in app.settle().study.beams] == ["beam"]
