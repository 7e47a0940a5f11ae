"""Correcting planet maps automatically, the sidelobes that are kept, and each map's own disc and filter."""

import threading

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLineEdit

import beamstudio as bs
from beamstudio.gui.state import document
from beamstudio.study.build import build_study
from beamstudio.study.toml_file import write_study
from tests.gui.driver import LEFT
from tests.planets.telescope import Optics, filtered
from tests.support import ARCMIN, grid, write_beam

PIXEL = 0.5


def write_maps(folder, count, optics=None, size=61, offset=0.0, change=np.asarray):
    generator, beam = np.random.default_rng(0), (optics or Optics())(*grid(size, PIXEL))
    maps = (beam + 3e-5 * generator.standard_normal(beam.shape) + offset for _ in range(count))
    return [write_beam(folder / f"mars{index}.fits", change(image), PIXEL) for index, image in enumerate(maps)]


def choices(app):
    drawer = app.window.footer.choices
    return drawer.toPlainText().splitlines() if drawer.isVisible() else []


def test_one_apply_corrects_every_detector_and_is_one_undo_step(start, tmp_path):
    paths = write_maps(tmp_path, 2, offset=1e-3)
    app = start(*paths, lmax="4000")
    before = app.study
    app.click(app.window.footer.show_warnings.text())
    app.click("Apply")
    expected = bs.effective_window(paths, corrections="auto", lmax=4000, disc=0, point_sampled=True)
    assert [(beam.corrections.baseline, beam.corrections.corrections) for beam in app.study.beams] == [
        ("constant", "none")
    ] * 2
    assert app.document.is_current and app.document.history.count() == 1
    assert choices(app) == expected.corrections and app.window.footer.choices.verticalScrollBar().maximum() == 0
    app.export(tmp_path / "window.ecsv")
    assert (tmp_path / "window.ecsv").read_text().count("subtracted a constant") == 2
    app.press("Ctrl+Z")
    assert app.study == before and not app.window.footer.show_choices.isVisible() and not choices(app)
    app.press("Ctrl+Shift+Z"), app.page("Beam"), app.click("Automatic choices")
    app.type("Jitter", "2arcsec")
    assert choices(app) == expected.corrections
    app.type("Wing", "5,11arcmin")
    assert choices(app) == expected.corrections[1:]
    app.export(tmp_path / "edited.ecsv")
    text = (tmp_path / "edited.ecsv").read_text()
    assert text.count("subtracted a constant") == 1 and "5,11arcmin" in text


@pytest.mark.parametrize("from_file", [False, True])
def test_a_study_that_says_auto_opens_with_explicit_corrections(start, tmp_path, from_file):
    (path,) = write_maps(tmp_path, 1, offset=1e-3)
    if from_file:
        write_study(tmp_path / "s.toml", build_study([str(path)], {"corrections": "auto", "lmax": "4000"}))
    app = start(tmp_path / "s.toml") if from_file else start(path, corrections="auto", lmax="4000")
    corrections = app.study.beams[0].corrections
    assert (corrections.baseline, corrections.corrections) == (
        "constant",
        "none",
    ) and "subtracted a constant" in choices(app)[0]
    assert app.document.is_current and not app.document.history.count()


def test_cancelling_or_editing_meanwhile_sets_nothing(start, tmp_path, monkeypatch):
    app = start(*write_maps(tmp_path, 1, offset=1e-3), lmax="4000")
    panel, may_start, choose = app.page("Beam").corrections, threading.Event(), document.choose
    monkeypatch.setattr(document, "choose", lambda *arguments: may_start.wait(30) and choose(*arguments))
    before, footer = app.study, app.window.footer
    QTest.mouseClick(panel.automatic, LEFT)
    app.qtbot.waitUntil(footer.cancel.isVisible)
    QTest.mouseClick(footer.cancel, LEFT)
    may_start.set()
    assert app.settle().study is before and app.document.is_current and not app.document.problem
    may_start.clear()
    QTest.mouseClick(panel.automatic, LEFT)
    app.keys("Taper", "8,12arcmin")
    may_start.set()
    corrections = app.settle().study.beams[0].corrections
    assert (corrections.taper, corrections.baseline) == ("8,12arcmin", "none") and not choices(app)
    app.click("Correct automatically")
    assert app.study.beams[0].corrections.baseline == "constant"


def test_kept_sidelobes_are_drawn_where_they_are(start, tmp_path):
    optics = Optics(rings=((12, 0.6, 0.02, 0),), spots=((16, -16, 0.8, 0.01),))
    app = start(*write_maps(tmp_path, 1, optics, size=81), wing="4,9arcmin", baseline="constant", lmax="4000")
    page = app.page("Beam")
    radii = page.profile.abscissa
    for band, radius, flux in zip(page.profile.panel.errors, (12, np.hypot(16, 16)), (2, 1), strict=True):
        shaded = radii[np.isfinite(band.low)]
        assert shaded.mean() == pytest.approx(radius, abs=0.5)
        assert float(band.label.split(": ")[1].rstrip("%")) == pytest.approx(flux, rel=0.1)
        assert band.label in page.data.legend.accessibleDescription().replace("\xa0", " ")
    ring, spot = (item.path().boundingRect() for item in page.outlines.items)
    np.testing.assert_allclose([ring.center().toTuple(), spot.center().toTuple()], [(0, 0), (16, -16)], atol=0.5)
    assert page.data.box.viewRect().contains(spot) and "χ² = " in app.named("Wing fit").text()
    app.type("Wing", "")
    assert not (page.outlines.items or page.profile.panel.errors or page.corrections.wing_report.isVisible())


def test_a_filter_is_stated_for_the_detector_or_for_one_map(start, tmp_path):
    paths = write_maps(tmp_path, 2, change=lambda image: filtered(image, PIXEL, 0, 6))
    app = start(*paths, stack=True, lmax="4000")
    page = app.page("Beam")
    app.type("Filter order", "1.5")
    assert "whole number" in app.named("Filter order").accessibleDescription()
    app.type("Filter order", "0"), app.type("Filter mask", "6arcmin"), app.type("Filter direction", "90deg")
    corrections = app.study.beams[0].corrections
    assert (corrections.filter_order, corrections.filter_mask, corrections.filter_angle) == (0, "6arcmin", "90deg")
    assert app.named("Filter order").text() == "0" and app.document.is_current
    wing = app.document.frame.evaluation.channel.detectors.responses[0].measured.wing
    handles = [page.handles.rings["wing", edge].handle for edge in (0, 1)]
    np.testing.assert_allclose([handle.pos().length() * ARCMIN for handle in handles], wing.ring, rtol=0.01)
    assert all(handle.isVisible() for handle in handles)
    assert not page.handles.rings["baseline_ring", 0].handle.isVisible()
    app.type("Taper", "8,11arcmin")
    inner_edge = page.handles.rings["baseline_ring", 0].handle
    assert inner_edge.isVisible() and inner_edge.pos().length() == pytest.approx(11, rel=0.01)
    assert not handles[0].isVisible()

    table = app.page("Maps").table

    def edit(column, text):
        where = table.visualRect(table.model().index(1, column)).center()
        QTest.mouseClick(table.viewport(), LEFT, pos=where), QTest.mouseDClick(table.viewport(), LEFT, pos=where)
        editors = [editor for editor in table.findChildren(QLineEdit) if editor.isVisible()]
        for editor in editors:
            QTest.keyClick(editor, Qt.Key.Key_Delete), QTest.keyClicks(editor, text)
            QTest.keyClick(editor, Qt.Key.Key_Return)
        app.settle()
        return bool(editors)

    assert not edit(1, "3") and edit(7, "2") and edit(6, "20arcsec")
    assert [each.corrections.per_map() for each in app.study.beams[0].maps] == [
        {},
        {"disc": "20arcsec", "filter_order": 2},
    ]
    assert [table.topLevelItem(index).text(7) for index in (0, 1)] == ["0", "2"]
    edit(7, ""), edit(6, "")
    assert not app.study.beams[0].maps[1].corrections.per_map() and app.document.is_current
    app.click("Correct automatically")
    assert "undid the stated filter" in choices(app)[0]
