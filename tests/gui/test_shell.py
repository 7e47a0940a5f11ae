"""The list of inputs, folded controls, and what survives opening a file or undoing an edit."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog

from tests.gui.driver import LEFT
from tests.gui.test_typing import status_line
from tests.support import ellipse, grid, round_power, write_beam


@pytest.fixture
def beam(tmp_path):
    (tmp_path / "inputs").mkdir()
    return write_beam(tmp_path / "inputs" / "beam.fits", ellipse(*grid(41, 15), 120, 120), 15)


def select_input(app, kind):
    tree = app.named("Inputs")
    (item,) = tree.findItems(kind, Qt.MatchFlag.MatchExactly)
    QTest.mouseClick(tree.viewport(), LEFT, pos=tree.visualItemRect(item).center())


def test_settings_made_on_the_example_survive_the_first_beam(app, beam):
    app.type("Beam size error value", "0.5")
    app.will_pick(beam)
    app.click("Open Beam…")
    assert (app.study.epsilon, app.study.pixel, app.study.lmax) == (0.005, "none", None)
    assert "Kept your ε" in status_line(app) and "Reset its pixel size" in status_line(app)
    assert "Kept" in app.window.footer.line.html
    app.press("Ctrl+Z")
    assert "Kept" not in app.window.footer.line.html


def test_a_reading_is_inspected_and_corrected(start, beam):
    app = start(beam)
    tabs = app.window.tabs
    assert [tabs.tabText(at) for at in range(tabs.count()) if tabs.isTabVisible(at)][:3] == [
        "Window",
        "Beam",
        "Forecast",
    ]
    app.click("Inspect")
    assert "Assumed" in app.named("Reading").toPlainText()
    app.keys("Map pixel size", "7.5")
    app.click("Read again")
    assert app.dialog().reason.isVisible()
    app.keys("Map pixel size", "7.5arcmin")
    app.click("Read again")
    assert app.result.at("b2_eff", 200) == pytest.approx(round_power(200, 60), rel=3e-3)


def test_the_columns_of_a_beam_are_reassigned(start, tmp_path):
    radius = np.linspace(0, 400, 200)
    profiles = [ellipse(radius, 0, fwhm, fwhm) for fwhm in (120, 60)]
    np.savetxt(tmp_path / "profile.txt", np.c_[radius, *profiles], header="radius_arcmin beam other")
    app = start(tmp_path / "profile.txt", beam_column=["radius=radius_arcmin", "value=beam"])
    app.click("Inspect")
    app.click("Columns…", app.dialog())
    app.choose("Role of radius_arcmin", "radius")
    app.choose("Role of other", "value")
    app.click("OK", app.dialog())
    assert app.result.at("b2_eff", 200) == pytest.approx(round_power(200, 60), rel=3e-3)


def test_inputs_are_removed_with_what_they_gave(start, beam, tmp_path):
    (tmp_path / "plane.csv").write_text("name,x_deg,y_deg,pol_angle\nA,0,1,0\nB,0,1,90\n")
    (tmp_path / "nets.csv").write_text("name,net\nA,1\nB,2\n")
    app = start(beam, focal_plane="plane.csv", detector_table="nets.csv")
    select_input(app, "Detector table")
    app.click("Remove", app.window.sidebar)
    assert [(each.net, each.pol_angle) for each in app.study.beams] == [(None, 0), (None, 90)]
    select_input(app, "Focal plane")
    QTest.keyClick(app.named("Inputs"), Qt.Key.Key_Delete)
    assert [(each.y, each.pol_angle) for each in app.settle().study.beams] == [(None, None)] and not app.study.tracked
    app.click("Remove", app.window.sidebar)
    assert app.window.start_screen.isVisible()


def test_folded_controls_are_revealed_and_undo_keeps_the_zoom(start, beam):
    app = start(beam)
    lmax = app.window.sidebar.settings.lmax.field
    assert not lmax.isVisible() and not app.window.sidebar.verticalScrollBar().maximum()
    app.window.reveal("lmax")
    assert lmax.isVisible() and lmax.hasFocus()
    plot = app.page("Beam").data
    app.type("Taper", "280,300arcmin")
    app.scroll(plot, 0, 0, 3)
    zoom = dict(plot.zoom)
    app.press("Ctrl+Z")
    assert zoom and plot.zoom == zoom and not app.study.beams[0].corrections.taper


def test_an_export_is_not_offered_the_folder_of_an_earlier_study(start, beam, tmp_path, monkeypatch):
    app, offered = start(beam), []
    app.click("New Study")
    app.window.files.open(["gauss:2deg"])
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *given: offered.append(given[2]) or (given[2], ""))
    app.settle().click("Export…")
    app.click("Choose file…", app.dialog())
    assert offered == [str(tmp_path / "window.fits")] and f"Wrote {offered[0]}" in status_line(app)
