"""Typed text applies to the detectors it was typed for, is committed before any action, and stays put if invalid."""

import numpy as np
import pytest
from astropy.table import Table
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtTest import QTest

from beamstudio.evaluation.evaluate import evaluate
from beamstudio.study.toml_file import read_study
from tests.gui.driver import LEFT


def status_line(app):
    return app.window.footer.line.toolTip()


def shortcut(app, widget, keys):
    app.window.activateWindow()
    app.qtbot.waitUntil(app.window.isActiveWindow)
    QTest.keySequence(widget, QKeySequence(keys))
    app.settle()


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [("Detector Weight", "7", lambda beam: beam.weight), ("Jitter", "7arcsec", lambda beam: beam.corrections.jitter)],
)
def test_a_value_goes_to_the_detector_that_it_was_typed_for(app, name, text, value):
    app.page("Beam")
    before, field = value(app.study.beams[1]), app.keys(name, text)
    shortcut(app, field, "Alt+Down")
    QTest.keyClick(field, Qt.Key.Key_Tab)
    assert app.settle().document.selected == 1 and value(app.study.beams[0]) in (7, text)
    assert value(app.study.beams[1]) == before and field.text() != text


def test_a_refused_value_stays_with_its_reason_and_holds_back_what_would_read_it(app, tmp_path):
    app.will_pick(tmp_path / "s.toml")
    field = app.keys("Detector Weight", "-3")
    for keys in ("Alt+Down", "Ctrl+S", "Ctrl+E"):
        shortcut(app, field, keys)
    assert (field.text(), app.document.selected) == ("-3", 0) and not (tmp_path / "s.toml").exists()
    assert field.reason.isVisible() and "positive" in field.reason.text()
    assert abs(field.reason.y() - field.mapTo(app.window, QPoint(0, field.height())).y()) < 5
    QTest.keyClick(field, Qt.Key.Key_Escape)
    assert field.text() == "64" and not field.reason.isVisible()
    editor = app.edit_cell(app.named("Angles and weights"), 0, 0, "x")
    QTest.keyClick(editor, Qt.Key.Key_Return)
    assert editor.isVisible() and "not a number" in editor.reason.text() and app.study.angles is None
    QTest.keyClick(editor, Qt.Key.Key_Escape)


@pytest.mark.parametrize(("text", "epsilon"), [("0.5", 0.005), ("4", 0.04), ("0.04%", 0.0004)])
def test_a_bare_number_is_a_percentage(app, text, epsilon):
    app.type("Beam size error value", text)
    assert (
        app.study.epsilon == pytest.approx(epsilon)
        and app.named("Beam size error value").text() == f"{100 * epsilon:g}%"
    )


def test_save_takes_what_is_typed_in_a_table_or_a_spin_box(app, tmp_path):
    app.will_pick(tmp_path / "s.toml")
    app.choose("Orientation preset", "Two")
    shortcut(app, app.keys("Angle between the two", "35"), "Ctrl+S")
    assert read_study(tmp_path / "s.toml").angles == (0, 35)
    shortcut(app, app.edit_cell(app.named("Angles and weights"), 1, 0, "62"), "Ctrl+S")
    assert read_study(tmp_path / "s.toml").angles == (0, 62)


def test_side_effects_of_an_edit_are_reported(app):
    app.type("Detector NET", "100")
    assert "Every weight was cleared" in status_line(app) and "NETs were filled in" in status_line(app)
    dial = app.named("Orientation dial")
    QTest.mouseClick(dial, LEFT, pos=dial.tip(*max(dial.spokes, key=lambda spoke: spoke[1])).toPoint())
    assert "comes from the scan" in status_line(app) and app.study.angles is None


def test_nothing_is_exported_after_a_cancel(app):
    app.document.edit("Pixel", pixel="0.7arcmin", lmax=30_000)
    app.document.worker.cancel()
    app.settle().press("Ctrl+E")
    assert not app.window.toolbar.export.isEnabled() and "othing can be exported" in status_line(app)


def test_the_screen_the_saved_study_and_the_export_always_agree(start, tmp_path):
    app, random = (
        start("gauss:12x9arcmin", "gauss:10arcmin", "gauss:11x8arcmin@40deg", angles="0,40", lmax="900"),
        np.random.default_rng(0),
    )
    app.page("Beam")
    typed = {
        "Detector Weight": ["2", "5", "-1"],
        "Detector NET": ["30", "45", ""],
        "Jitter": ["20arcsec", "1arcmin", "3", ""],
        "Beam size error value": ["3%", "1", "90%"],
        "Pixel size value": ["4arcmin", "healpix:256", "x", ""],
    }

    def shown():
        beam, study = app.study.beams[app.document.selected], app.study
        numbers = {"Detector Weight": beam.weight, "Detector NET": beam.net}
        texts = {"Jitter": beam.corrections.jitter, "Beam size error value": f"{100 * study.epsilon:g}%"}
        return {name: f"{value:g}" if value else "" for name, value in numbers.items()} | {
            name: value or "" for name, value in texts.items()
        }

    for step in range(45):
        name = random.choice(list(typed))
        text, owner = random.choice(typed[name]), app.document.selected
        field, ending = (
            app.keys(name, text),
            random.choice(["Return", "Tab", "Alt+Down", "Alt+Up", "Ctrl+S", "F5", "click"]),
        )
        app.will_pick(tmp_path / "s.toml")
        if ending == "click":
            table = app.named("Detectors")
            QTest.mouseClick(
                table.viewport(), LEFT, pos=table.visualRect(table.model().index(int(random.integers(3)), 1)).center()
            )
        else:
            shortcut(app, field, ending)
        if not app.settle().document.commit_edits():
            QTest.keyClick(field, Qt.Key.Key_Escape)
        elif name == "Jitter":
            assert (app.study.beams[owner].corrections.jitter or "") == text
        app.press(random.choice(["Ctrl+Z", "Ctrl+Shift+Z", "F5", "Alt+Down"]))
        assert {label: app.named(label).text() for label in shown()} == shown()
        if step % 9 == 8:
            app.press("Ctrl+S")
            app.export(tmp_path / f"{step}.ecsv")
            saved, exported = evaluate(read_study(tmp_path / "s.toml")).result, Table.read(tmp_path / f"{step}.ecsv")
            np.testing.assert_allclose(saved.columns["window2"][:-1], exported["window2"], rtol=1e-12)
            np.testing.assert_allclose(
                app.result.columns["window2"], saved.columns["window2"][app.result.ell], rtol=1e-6
            )
            before = shown()
            app.drop(tmp_path / "s.toml")
            assert shown() == before


@pytest.mark.parametrize(
    ("page", "name", "read"),
    [
        ("Polarisation", "Polarisation angle", lambda beam: beam.pol_angle),
        ("Window", "Detector Weight", lambda beam: beam.weight),
    ],
)
def test_a_mixed_selection_says_so_and_takes_a_value_that_one_of_them_has(start, page, name, read):
    app = start("gauss:10arcmin", "gauss:11arcmin", angles="0,45", polarised=True, pol_angles="2,90", weights="2,90")
    app.page(page)
    app.document.select([0, 1])
    assert (app.named(name).text(), app.named(name).placeholderText()) == ("", "mixed")
    app.type(name, "2")
    assert [read(beam) for beam in app.study.beams] == [2, 2] and app.named(name).text() == "2"


def test_a_click_selects_a_fields_text_so_that_typing_replaces_it(start):
    app = start("gauss:30arcmin")
    QTest.mouseClick(field := app.named("Beam size error value"), LEFT)
    QTest.keyClicks(field, "1\r")
    assert app.settle().study.epsilon == 0.01
