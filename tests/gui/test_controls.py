"""Each control changes the study, and the plots follow it."""

from xml.etree import ElementTree

import numpy as np
import pytest
from astropy.io import fits
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractSpinBox, QApplication, QComboBox, QLineEdit, QPushButton, QSlider

from beamstudio.gui.shell.shell import PAGES
from tests.formalism.test_estimators import deep_and_wide
from tests.gui.driver import LEFT
from tests.support import round_power


def drawn(plot, at=0):
    return plot.curves[at].getData()[1].copy()


def all_differ(snapshots):
    return len({array.tobytes() for array in snapshots}) == len(snapshots)


@pytest.mark.parametrize(("slider", "plot"), [("Pixel size", "pixel"), ("Beam size error", "size_error")])
def test_curves_follow_during_a_drag_which_undoes_as_one_step(app, slider, plot):
    app.click("Error budget")
    plot, before = (
        getattr(app.window.footer.budget if plot == "size_error" else app.window.page("Window"), plot),
        app.study,
    )
    assert all_differ([drawn(plot), *(drawn(plot) for _ in app.drag_slider(slider))])
    assert app.document.is_current and app.document.history.count() == 1
    after = app.study
    app.press("Ctrl+Z")
    assert app.study == before
    app.press("Ctrl+Shift+Z")
    assert app.study == after


def test_the_tolerance_and_lmax_sliders_move_the_accuracy_summary_and_the_axis(app):
    assert all_differ([np.array(app.window.footer.accuracy_summary.html) for _ in app.drag_slider("Tolerance")])
    list(app.drag_slider("Highest multipole", -15))
    assert all(plot.box.viewRange()[0][1] == app.study.lmax < 2000 for plot in app.page("Window").plots)


def test_typed_values_reach_the_study_and_bad_ones_do_not(app):
    for name, text in (
        ("Pixel size", "healpix:512"),
        ("Beam size error", "7.5"),
        ("Tolerance", "2%"),
        ("Highest multipole", "1600"),
    ):
        app.type(f"{name} value", text)
    app.type("Pixel size value", "5")
    assert (app.study.pixel, app.study.epsilon, app.study.tolerance, app.result.lmax) == (
        "healpix:512",
        0.075,
        0.02,
        1600,
    )
    assert app.named("Pixel size value").text() == "5" and "needs" in app.named("Pixel size value").reason.text()
    QTest.keyClick(app.named("Pixel size value"), Qt.Key.Key_Escape)
    app.choose("Pixel kind", "CAR")
    app.choose("Pixel window", "Π² from hits")
    app.choose("Method", "joint")
    assert (app.result.pixel.kind, app.result.method.name) == ("car", "joint")


def test_the_dial_moves_the_curves_and_the_picture(app):
    page, dial = app.page("Window"), app.named("Orientation dial")
    app.choose("Orientation preset", "Two angles")
    assert app.study.angles == (0, 90)
    moves = app.drag(dial, dial.tip(90, 1).toPoint(), QPoint(4, -9))
    curves, pictures = zip(*((drawn(page.ratio), page.beam.picture.image.copy()) for _ in moves), strict=True)
    assert all_differ(curves) and all_differ(pictures) and 30 < app.study.angles[1] < 70
    QTest.mouseClick(dial, Qt.MouseButton.RightButton, pos=dial.tip(0, 1).toPoint())
    assert len(app.study.angles) == 1


def test_presets_and_the_table_of_angles(app):
    for preset, angles in (
        ("Fixed", (0,)),
        ("Uniform", "uniform"),
        ("From the scan", None),
        ("Four", (0, 45, 90, 135)),
        ("Two", (0, 90)),
    ):
        app.choose("Orientation preset", preset)
        assert app.study.angles == angles
    app.type("Angle between the two", "35")
    table = app.named("Angles and weights")
    QTest.mouseClick(table.viewport(), LEFT, pos=table.visualRect(table.model().index(1, 1)).center())
    QTest.keyClick(table, Qt.Key.Key_3)
    QTest.keyClick(table.findChild(QLineEdit), Qt.Key.Key_Return)
    app.settle()
    assert (app.study.angles, app.study.angle_weights) == ((0, 35), (1, 3))


def test_checkboxes_weights_nets_and_times(start):
    app = start("gauss:10arcmin", "gauss:14arcmin")
    table = app.named("Detectors")

    def expect(first):
        mean = first * np.sqrt(round_power(600, 10)) + (1 - first) * np.sqrt(round_power(600, 14))
        assert app.result.at("b2_eff", 600) == pytest.approx(mean**2, rel=1e-4)

    app.type("Detector Weight", "3")
    expect(0.75)
    app.type("Detector NET", "100")
    QTest.keyClick(table, Qt.Key.Key_Down)
    app.type("Detector NET", "50")
    expect(0.2)
    app.type("Detector Time", "4")
    app.type("Detector Time", "1")
    expect(0.5)
    QTest.mouseClick(table.viewport(), LEFT, pos=table.visualRect(table.model().index(1, 0)).topLeft() + QPoint(10, 10))
    expect(1)
    QTest.mouseClick(table.viewport(), LEFT, pos=table.visualRect(table.model().index(0, 0)).topLeft() + QPoint(10, 10))
    assert "Not up to date" in app.window.footer.accuracy_summary.html and not app.named("Export").isEnabled()


def test_one_cursor_and_one_zoom_run_through_the_plots(app):
    page = app.page("Window")
    app.move(page.power.view.viewport(), page.power.view.mapFromScene(page.power.box.mapViewToScene(QPointF(1000, -2))))
    assert app.document.cursor == pytest.approx(1000, abs=10) and page.pixel.marker.value() == app.document.cursor
    assert f"{app.result.at('pixel2', app.document.cursor):.4g}" in page.pixel.legend.html
    page.ratio.box.setXRange(300, 900, padding=0)
    assert all(plot.box.viewRange()[0] == [300, 900] for plot in page.plots)
    app.document.move_cursor(600.0)
    app.press("Ctrl+Shift+X")
    assert page.pixel.marker.isVisible() and page.pixel.box.viewRange()[0][1] == pytest.approx(np.log10(900))
    assert page.pixel.marker.value() == pytest.approx(np.log10(app.document.cursor))


def test_handles_on_the_beam_correct_it(app):
    page = app.page("Beam")
    app.type("Taper", "20,26arcmin")
    view = page.data.view

    def pull(handle, step):
        before = drawn(page.power), drawn(page.mode_power)
        snapshots = [
            (drawn(page.power), drawn(page.mode_power))
            for _ in app.drag(view.viewport(), view.mapFromScene(handle.scenePos()), step)
            if app.settle()
        ]
        return before, snapshots[-1]

    before, during = pull(page.handles.rings["taper", 0].handle, QPoint(8, 8))
    assert app.study.beams[0].corrections.taper_radii()[0] < 0.005 and np.any(during[0] != before[0])
    before, during = pull(page.handles.centre, QPoint(4, 0))
    assert app.study.beams[0].corrections.centre.endswith("arcmin") and np.nanmean(during[1] - before[1]) > 1
    assert app.document.history.count() == 3
    app.click("Subtract noise bias")
    app.click("Apply to all detectors")
    assert [(b.corrections.subtract_noise, b.corrections.centre is None) for b in app.study.beams[:2]] == [
        (True, False),
        (True, True),
    ]


def test_the_beam_pages_scales_contours_and_differences(app):
    page = app.page("Beam")
    app.choose("Colour scale", "Linear")
    app.type("Contour levels", "50")
    assert page.data.outline.path().boundingRect().height() == pytest.approx(10.7, abs=0.3)
    app.move(page.data.view.viewport(), page.data.view.mapFromScene(page.data.box.mapViewToScene(QPointF(0, 0))))
    assert "0.9" in page.data.legend.html or "1<" in page.data.legend.html
    app.choose("Compare with", "b")
    assert np.abs(page.residual.picture.image).max() > 5
    app.press("Alt+Down")
    assert np.abs(page.residual.picture.image).max() < 0.5


def test_many_detectors_show_an_envelope_and_sort(start):
    app = start(*(f"gauss:{10 + at % 7}x9arcmin" for at in range(30)))
    assert [line.label for line in app.page("Window").asymmetry.panel.lines][2:] == ["ϖ_{ℓ} gauss"]
    table = app.page("Detectors").table
    header = table.horizontalHeader()
    for _ in range(2):
        QTest.mouseClick(header.viewport(), LEFT, pos=QPoint(header.sectionViewportPosition(2) + 20, 8))
    QTest.mouseClick(table.viewport(), LEFT, pos=table.visualRect(table.model().index(0, 1)).center())
    QTest.keyClick(table, Qt.Key.Key_Down)
    assert app.document.selected % 7 == 6


def test_the_scan_page_and_the_mark_for_coloured_noise(app):
    page = app.page("Scan")
    assert np.nanmedian(page.cross_linking.picture.image) == pytest.approx(1 - np.cos(np.radians(27)), abs=0.02)
    assert np.nanstd(page.offsets.picture.image) < 0.3
    for name, text in (("Scan speed", "1deg/s"), ("Noise knee", "4Hz"), ("Filter cut-off", "36Hz")):
        app.type(name, text)
    slider = app.window.findChild(QSlider, "Pixel size")
    assert slider.marks[1] == pytest.approx(slider.value() / slider.maximum(), abs=0.005)
    app.click("Remove")
    assert app.result.method.name == "mid" and page.hits.source is None


def test_verify_runs_and_can_be_cancelled(start):
    app = start("gauss:20x5arcmin", angles="0,22", method="sm")
    page = app.page("Verify")
    QTest.mouseClick(page.start, LEFT)
    app.qtbot.waitUntil(app.window.footer.cancel.isVisible)
    app.click("Cancel")
    assert page.verified is None
    app.type("Patch", "20")
    app.type("Skies", "40")
    app.click("Run")
    assert "Flagged" in page.result_summary.html and len(page.bias.points.data) == len(page.verified.outcome.bias)
    app.choose("Method", "average")
    assert "For earlier settings" in page.result_summary.html
    app.press("Ctrl+N")
    app.click("Discard", app.dialog())
    app.menu("Open the Example")
    app.page("Verify")
    assert "Flagged" not in page.result_summary.html and not page.save.isEnabled() and not len(page.bias.points.data)


def test_every_control_has_a_name_and_a_tip_and_the_window_fits_a_laptop(app):
    for name in PAGES:
        app.window.page(name)
    for kind in (QSlider, QComboBox, QLineEdit, QAbstractSpinBox, QPushButton):
        for control in app.window.findChildren(kind):
            assert isinstance(control.parent(), QAbstractSpinBox) or (control.accessibleName() and control.toolTip())
    assert (app.window.width(), app.window.height()) == (1366, 740)


def test_plots_are_shared_as_images(app, tmp_path):
    page = app.page("Window")
    for name in ("plot.png", "plot.svg"):
        app.will_pick(tmp_path / name)
        page.power.menu.actions()[1].trigger()
    page.beam.menu.actions()[0].trigger()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    drawing = ElementTree.parse(tmp_path / "plot.svg").getroot()
    assert drawing.findall(".//{*}clipPath") and "Multipole" in (tmp_path / "plot.svg").read_text()
    assert QApplication.clipboard().image().width() == 3 * page.beam.width()


def test_a_bare_size_keeps_the_kind_of_pixel(app):
    for kind, typed, pixel in (("HEALPix", "512", "healpix:512"), ("CAR", "4arcmin", "car:4arcmin")):
        app.choose("Pixel kind", kind)
        app.type("Pixel size value", typed)
        assert app.study.pixel == pixel


def test_shortcuts_work_from_within_a_field(app):
    field = app.named("Beam size error value")
    app.press("F5")
    field.setFocus()
    field.selectAll()
    QTest.keyClicks(field, "7")
    QTest.keyClick(field, Qt.Key.Key_Return)
    QTest.keySequence(field, QKeySequence("Ctrl+Z"))
    assert app.settle().study.epsilon == 0.05
    field.selectAll()
    QTest.keyClicks(field, "9")
    QTest.keySequence(field, QKeySequence("Ctrl+E"))
    assert app.settle().study.epsilon == 0.09 and app.dialog().windowTitle() == "Export"
    app.click("Cancel", app.dialog())


def test_a_legend_grows_to_hold_its_read_outs(app):
    page = app.page("Beam")
    page.curves.setCurrentIndex(1)
    legend = page.mode_power.legend
    before = legend.height()
    app.document.move_cursor(1000.0)
    assert app.settle() and legend.height() > before


def test_editing_one_weight_keeps_all_on_one_scale(start):
    app = start("gauss:10arcmin", "gauss:12arcmin", "gauss:14arcmin")

    def weight_fractions():
        return app.document.frame.evaluation.channel.weight_fractions.zeta

    app.type("Detector NET", "50")
    app.type("Detector Time", "100")
    app.type("Detector NET", "")
    np.testing.assert_allclose(weight_fractions(), 1 / 3)
    assert "cleared too" in app.window.footer.line.accessibleDescription()
    app.document.change("Exclude", lambda study: study.with_beam(2, enabled=False))
    app.settle().type("Detector Weight", "2")
    app.document.change("Include", lambda study: study.with_beam(2, enabled=True))
    assert app.settle() and weight_fractions().tolist() == pytest.approx([0.5, 0.25, 0.25])


def test_stepping_follows_the_sorted_table_and_the_cursor_stays_in_range(app):
    app.page("Detectors").table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    app.press("Alt+Down")
    assert app.study.beams[app.document.selected].name == "c"
    app.document.move_cursor(1800.0)
    app.type("Highest multipole value", "500")
    assert app.document.cursor is None


def test_the_scan_page_weights_the_map_and_draws_that(start, tmp_path):
    app = start("gauss:12x8arcmin", scan=[str(deep_and_wide("log.fits"))], pixel="3arcmin")
    page = app.page("Scan")
    assert any("Map weight" in warning for warning in app.warnings())
    app.choose("Map weight", "Uniform")
    assert app.result.at("b2_eff", 1500) == pytest.approx(0.0425, abs=1e-4) and np.ptp(page.hits.picture.image) < 1e-9
    header = fits.Header(
        {"CDELT1": 8.0, "CDELT2": 8.0, "CUNIT1": "arcmin", "CUNIT2": "arcmin", "CRPIX1": 8, "CRPIX2": 8}
    )
    fits.writeto("mask.fits", np.ones((15, 15)), header)
    app.will_pick(tmp_path / "mask.fits")
    app.choose("Map weight", "A mask")
    assert app.result.at("b2_eff", 1500) < 0.0356 and np.mean(page.hits.picture.image > 0) == pytest.approx(
        0.024, abs=0.003
    )
    app.choose("Weights shown", "Hits")
    assert page.hits.picture.image.min() > 0


def test_a_cross_spectrum_is_drawn_beside_the_product_and_follows_the_dial(start, cli, tmp_path):
    cli("export", "gauss:20x5arcmin", "--angles", "90", "-o", "b.toml")
    app = start("gauss:20x5arcmin", angles="0")
    app.will_pick(tmp_path / "b.toml")
    app.page("Scan")
    app.choose("Cross-spectrum", "A study")
    page, dial = app.page("Window"), app.named("Orientation dial")
    cross, product = (np.interp(1000, app.result.ell, line.y) for line in page.power.panel.lines)
    assert (cross, product) == pytest.approx((2 * 0.104633 - 0.170332, 0.170332), rel=1e-3)
    assert all_differ([drawn(page.ratio) for _ in app.drag(dial, dial.tip(0, 1).toPoint(), QPoint(-9, 4))])
