"""Stacking planet maps, dropping outliers, and drawing corrections on a map."""

import numpy as np
from PySide6.QtCore import QPoint, QPointF
from PySide6.QtTest import QTest

from beamstudio.gui.shell.shell import PAGES
from tests.gui.driver import LEFT
from tests.planets.synthetic import aperture, noise
from tests.support import ellipse, grid, write_beam


def test_outlying_maps_are_dropped_on_the_maps_page(app):
    assert not app.window.tabs.isTabVisible(PAGES.index("Maps"))
    app.menu("Open the Example Season")
    page = app.page("Maps")
    assert [line.label for line in page.curves.panel.lines if line.colour == "reference"] == ["f150_night6"]
    app.click("Drop the outliers")
    assert [map_input.name for map_input in app.study.map_inputs() if not map_input.enabled] == [
        "f150_night6"
    ] and not page.drop.isEnabled()
    before = app.result.at("b2_eff", 5000)
    QTest.mouseClick(
        page.table.viewport(), LEFT, pos=page.table.visualItemRect(page.table.topLevelItem(5)).topLeft() + QPoint(10, 8)
    )
    assert app.settle().study.beams[0].maps[5].enabled and app.result.at("b2_eff", 5000) < before
    window = app.page("Window")
    app.click("Error modes")
    app.click("Error budget")
    assert "noise in the beam maps (2σ)" in [line.label for line in app.window.footer.budget.budget.panel.lines]
    (band,) = window.power.panel.errors
    np.testing.assert_allclose(band.high - band.low, 2 * app.result.columns["b2_error"], atol=1e-12)


def test_rings_and_discs_are_made_and_moved_by_dragging(start, tmp_path):
    app = start(write_beam(tmp_path / "airy.fits", aperture(0)[0], 0.2))
    page = app.page("Beam")
    view = page.data.view

    def at(x, y):
        return view.mapFromScene(page.data.box.mapViewToScene(QPointF(x, y)))

    def draw(tool, start, end):
        page.data.box.setRange(xRange=(-12, 12), yRange=(-12, 12))
        app.choose("Drag to", tool)
        list(app.drag(view.viewport(), at(*start), (at(*end) - at(*start)) / 3))

    draw("draw the wing", (4, 0), (11, 0))
    np.testing.assert_allclose(np.degrees(app.study.beams[0].corrections.wing.value) * 60, (4, 11), atol=0.4)
    assert app.document.history.count() == 1 and page.profile.panel.lines[-1].label == "wing A/θ³"
    assert (
        page.profile.plot.getAxis("bottom").decades
        and page.handles.rings["wing", 1].handle.caption.toPlainText() == "wing"
    )
    draw("mask a disc", (-6, 6), (-6, 8))
    before = np.degrees(app.study.beams[0].corrections.exclude[0].value) * 60
    np.testing.assert_allclose(before, (-6, 6, 2), atol=0.4)
    list(app.drag(view.viewport(), view.mapFromScene(page.handles.discs[0][0].scenePos()), QPoint(4, 0)))
    assert np.degrees(app.study.beams[0].corrections.exclude[0].value.x) * 60 > before[0] + 0.3
    app.type("Exclude", "")
    assert not app.study.beams[0].corrections.exclude


def test_negative_maps_are_stacked_after_one_question(app, tmp_path):
    generator = np.random.default_rng(0)
    image = -ellipse(*grid(61, 1.0), 8, 8)
    app.will_pick(
        *(write_beam(tmp_path / f"mars{n}.fits", image + 1e-3 * noise("white", generator, 61)) for n in range(3))
    )
    app.menu("Stack Maps")
    app.dialog().choices.setCurrentRow(0)
    app.click("OK", app.dialog())
    (stack,) = app.study.beams
    assert stack.name == "mars" and [map_input.options.invert for map_input in stack.maps] == [True] * 3
