"""Each plot's help, the saving of figures and their data, and the detector list's keys and menu."""

import csv

import numpy as np
import pytest
from astropy.table import Table
from PySide6.QtCore import Qt
from PySide6.QtGui import QContextMenuEvent, QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from beamstudio.gui import theme
from beamstudio.gui.plots.help_popup import Formula, formula_outline
from beamstudio.gui.plots.topics import HELP
from beamstudio.present.colour_ticks import colour_ticks
from beamstudio.present.panels import Line, Panel
from tests.gui.driver import LEFT

SIGMA_ARCMIN = 10 / np.sqrt(8 * np.log(2))


def read_csv(path):
    _, labels, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return dict(zip(labels, np.transpose(rows), strict=True))


def pick(app, menu, text):
    action = next(action for action in menu.actions() if action.text().startswith(text))
    QTest.mouseClick(menu, LEFT, pos=menu.actionGeometry(action).center())
    app.settle()


def save_data(app, plot, path):
    app.will_pick(path)
    app.click("⋯", plot)
    pick(app, plot.menu, "Save Data")


def test_every_topic_has_a_formula_that_can_be_typeset(start):
    for topic in HELP.values():
        assert topic.shows and topic.look_for and topic.formulas
        assert all(10 < formula_outline(formula, 20).boundingRect().width() < 700 for formula in topic.formulas)
    app = start("gauss:10arcmin")
    app.click("?", app.page("Beam").profile)
    popup = QApplication.activePopupWidget()
    assert popup.findChild(Formula).isVisible() and "flat floor" in popup.accessibleDescription()
    QTest.keyClick(popup, Qt.Key.Key_Escape)
    assert QApplication.activePopupWidget() is None


def test_a_figure_and_its_data_are_saved(start, tmp_path, monkeypatch):
    app, messages = start("gauss:10arcmin"), []
    app.document.notified.connect(messages.append)
    page = app.page("Beam")
    save_data(app, page.data, tmp_path / "map")
    x, y, decibels = (column.astype(float) for column in read_csv(tmp_path / "map.csv").values())
    core = decibels > -30
    assert 10 ** (decibels[core] / 10) == pytest.approx(np.exp(-(x**2 + y**2)[core] / 2 / SIGMA_ARCMIN**2), rel=0.02)
    assert messages[-1] == f"Wrote map.csv in {tmp_path}."

    page.curves.setCurrentIndex(2)
    save_data(app, page.power, tmp_path / "window.csv")
    ell, power = (column.astype(float) for column in read_csv(tmp_path / "window.csv").values())
    assert power == pytest.approx(np.exp(-ell * (ell + 1) * np.radians(SIGMA_ARCMIN / 60) ** 2), rel=1e-6)

    monkeypatch.setattr(theme, "_current", theme.DARK)
    page.power.enlarge.setFocus()
    for name in ("window.pdf", "window.png"):
        app.will_pick(tmp_path / name)
        app.press("Ctrl+Shift+F")
    document, image = (tmp_path / "window.pdf").read_bytes(), QImage(str(tmp_path / "window.png"))
    assert document.startswith(b"%PDF") and b"/Subtype /Image" not in document and b"/Type3" not in document
    assert image.width() == 2100 and image.pixelColor(0, 0).name() == "#ffffff"


def test_figures_spare_the_inputs_and_the_focal_plane_keeps_true_offsets(start, tmp_path):
    plane = tmp_path / "plane.csv"
    plane.write_text(text := "name,x_deg,y_deg,fwhm_arcmin\na,0,0,30\nb,0,0,31\nc,1,0,32\nd,1,0,33\n")
    app, refusals = start(focal_plane=str(plane), angles="0"), []
    app.document.refused.connect(refusals.append)
    plot = app.page("Detectors").focal_plane
    assert "drawn apart" in plot.legend.accessibleDescription()
    save_data(app, plot, plane)
    assert plane.read_text() == text and "never overwritten" in refusals[-1]
    save_data(app, plot, tmp_path / "dots.csv")
    assert read_csv(tmp_path / "dots.csv")["x (deg)"].astype(float) == pytest.approx([0, 0, 1, 1])


def test_a_bold_line_is_the_thickest_and_long_labels_stay_whole(start):
    plot, x, label = start("gauss:10arcmin").page("Beam").profile, np.arange(3.0), "exported: local window × Π²_ℓ"
    plot.draw(x, Panel("", [Line(label, x, "second", bold=True), Line("optimal symmetric beam", x, "main")]), 2)
    bold, plain = (curve.opts["pen"].widthF() for curve in plot.curves[:2])
    assert bold >= 2 * plain and plot.legend.html.count("<b>") == 1 and "…" not in plot.legend.html


def test_colour_ticks_follow_the_stretch():
    assert colour_ticks((0, 1), np.sqrt, 4)[1] == (0.5, "0.25")
    assert colour_ticks((1e-4, 1), np.log10, 4)[1] == (0.25, "0.001")
    assert colour_ticks((-40, 0), np.asarray, 4)[1] == (0.25, "−30")


def test_the_detector_list_takes_delete_a_right_click_and_a_quiet_edit(start, qtlog):
    app = start("gauss:10arcmin", "gauss:12arcmin", "gauss:14arcmin")
    table = app.page("Detectors").table
    QTest.keyClick(app.edit_cell(table, 0, table.detectors.keys.index("weight"), "2"), Qt.Key.Key_Return)
    assert app.settle().study.beams[0].weight == 2
    assert not [record.message for record in qtlog.records if "commitData" in record.message]
    where = table.visualRect(table.model().index(1, 1)).center()
    QTest.mouseClick(table.viewport(), Qt.MouseButton.RightButton, pos=where)
    QApplication.sendEvent(table.viewport(), QContextMenuEvent(QContextMenuEvent.Reason.Mouse, where, where))
    pick(app, QApplication.activePopupWidget(), "Exclude")
    assert [beam.enabled for beam in app.study.beams] == [True, False, True]
    QTest.keyClick(table, Qt.Key.Key_Delete)
    assert [beam.enabled for beam in app.settle().study.beams] == [True, True]
    app.press("Ctrl+Z")
    assert len(app.study.beams) == 3


def test_the_forecast_is_saved_and_agrees_with_its_bars(start, tmp_path):
    app = start("gauss:10arcmin", epsilon="1%")
    page = app.page("Forecast")
    app.will_pick(tmp_path / "forecast")
    app.click("Save…", page)
    save_data(app, page.shifts, tmp_path / "bars.csv")
    shifts = np.array(Table.read(tmp_path / "forecast.ecsv")["shift_epsilon"])
    assert read_csv(tmp_path / "bars.csv")["Beam size"].astype(float) == pytest.approx(shifts, abs=0.01)
