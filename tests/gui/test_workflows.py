"""Whole workflows: opening, correcting, saving, exporting, and recovering from errors and crashes."""

import shlex
import shutil
import sys
import threading
from dataclasses import replace
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from PySide6.QtCore import QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from beamstudio.core import progress
from beamstudio.gui import theme
from beamstudio.gui.shell.shell import Shell
from beamstudio.gui.state import document
from tests.support import ellipse, grid, round_power, sky_header, write_beam, write_log

IMAGE = ellipse(*grid(96, 1), 10, 10)


def test_open_correct_weight_compare_save_reopen_undo_export(start, cli, tmp_path):
    app = start()
    app.drop(
        write_beam(tmp_path / "p.fits", IMAGE + 0.002),
        write_beam(tmp_path / "q.fits", IMAGE),
        write_log(tmp_path / "log.ecsv", psi=[0.0, 50.0]),
    )
    assert [beam.name for beam in app.study.beams] == ["p", "q"] and app.result.method.name == "average"
    assert "baseline" in app.warnings()[0]
    app.page("Beam")
    app.choose("Baseline", "constant")
    assert len(app.warnings()) == 0
    Path("nets.csv").write_text("name,NET,time\nq,2,8\np,1,6\n")
    app.drop(tmp_path / "nets.csv")
    np.testing.assert_allclose(app.document.frame.evaluation.channel.weight_fractions.zeta, [0.75, 0.25])
    np.savetxt("published.txt", np.transpose([np.arange(3000), 7 * np.sqrt(round_power(np.arange(3000), 10))]))
    app.will_pick(tmp_path / "published.txt")
    app.press("Ctrl+R")
    app.press("Ctrl+P")
    app.type("Pixel size value", "5arcmin")
    published, pinned = (np.interp(1000, app.result.ell, line.y) for line in app.page("Window").ratio.panel.lines)
    assert published == pytest.approx(0, abs=1e-3) and pinned == pytest.approx(100 * (0.836221 - 1), abs=0.01)
    app.will_pick(tmp_path / "study.toml")
    app.press("Ctrl+S")
    assert not app.window.isWindowModified() and str(tmp_path / "study.toml") in app.window.files.recent()

    again = start(tmp_path / "study.toml")
    np.testing.assert_array_equal(again.result.columns["window2"], app.result.columns["window2"])
    again.type("Pixel size value", "9arcmin")
    again.press("Ctrl+Z")
    again.export(tmp_path / "from_window.fits")
    again.press("Ctrl+Shift+C")
    (tmp_path / "from_window.fits").rename(tmp_path / "window.fits")
    cli(*shlex.split(QApplication.clipboard().text())[1:])
    assert (tmp_path / "from_window.fits").read_bytes() == (tmp_path / "window.fits").read_bytes()


def test_a_copied_command_keeps_the_last_multipole_that_an_excluded_beam_set(start, cli, tmp_path):
    app = start("gauss:10arcmin", "gauss:30arcmin")
    first, second = app.study.beams
    app.document.edit("Exclude", beams=(replace(first, enabled=False), second))
    app.settle().export(tmp_path / "window.fits")
    exported = hp.read_cl(tmp_path / "window.fits")
    app.press("Ctrl+Shift+C")
    cli(*shlex.split(QApplication.clipboard().text())[1:])
    np.testing.assert_allclose(hp.read_cl(tmp_path / "window.fits"), exported, atol=1e-7)


def test_the_export_dialog_states_and_switches_the_pixel_window(app, tmp_path):
    app.will_pick(tmp_path / "w")
    app.click("Export…")
    assert "window INCLUDED" in app.dialog().statement.text()
    app.click("Exclude the pixel window", app.dialog())
    assert "NOT included" in app.dialog().statement.text()
    app.click("Choose file…", app.dialog())
    assert fits.getval("w.fits", "PIXWIN") == "not included"
    assert hp.read_cl("w.fits")[1000] ** 2 == pytest.approx(app.result.at("b2_eff", 1000))


def test_real_files_open_move_and_export(start, data, tmp_path):
    app = start(
        data / "beams/SPIRE_250_Small.fits.gz",
        scan=[str(data / "scans/medicina_med_data.fits")],
        column=["psi=par_angle"],
    )
    list(app.drag_slider("Pixel size", 50))
    app.export(tmp_path / "w.fits")
    assert hp.read_cl("w.fits")[20000] ** 2 / app.result.at("pixel2", 20000) == pytest.approx(0.361713, rel=1e-3)


def test_a_bad_file_leaves_the_study_untouched(app, tmp_path):
    before = app.study
    (tmp_path / "<b>x.fits").write_bytes(b"")
    app.drop(tmp_path / "<b>x.fits")
    assert "<b>x.fits: the file is empty" in app.dialog().text() and app.study is before
    app.click("OK", app.dialog())


def test_the_window_asks_for_parts_and_a_scale(app, tmp_path):
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(IMAGE, name=name) for name in ("<b>x</b>", "=1+1"))]).writeto(
        "two.fits"
    )
    app.drop(tmp_path / "two.fits")
    app.click("Open all", app.dialog())
    assert not app.dialog().ok.isEnabled()
    QTest.keyClicks(app.dialog().text, "1arcmin")
    app.click("OK", app.dialog())
    assert app.result.at("b2_eff", 1000) == pytest.approx(round_power(1000, 10), rel=1e-3)
    assert "<B>X</B>" in app.page("Window").asymmetry.legend.accessibleDescription()


def test_a_gaussian_beam_is_added_from_the_menu(app):
    app.press("Ctrl+G")
    for name, text in (("Model axis ratio", "4"), ("Model angle", "30")):
        app.named(name).selectAll()
        QTest.keyClicks(app.named(name), text)
    app.click("OK", app.dialog())
    assert [beam.source for beam in app.study.beams] == ["gauss:20x5arcmin@30deg"]
    assert app.result.at("ioa", 1000) == pytest.approx(0.654, abs=1e-3)


def test_an_unclear_scan_log_opens_the_columns_dialog(app, tmp_path):
    Path("log.csv").write_text("n,turn\n1,5.000000000000000000e-01\n2,0.5\n")
    app.drop(tmp_path / "log.csv")
    assert app.dialog().table.item(1, 3).text().startswith("0.5")
    app.choose("Role of turn", "psi")
    app.choose("Unit of turn", "rad")
    app.choose("Convention", "sotodlib")
    app.click("OK", app.dialog())
    assert app.document.frame.evaluation.channel.moments(2)[0, 1] == pytest.approx(2 * np.exp(0.5j))
    app.page("Scan")
    app.click("Columns…")
    app.choose("Unit of turn", "deg")
    app.click("OK", app.dialog())
    assert app.document.frame.evaluation.channel.moments(2)[0, 1] == pytest.approx(2 * np.exp(1j * np.radians(0.5)))


def test_a_missing_input_is_located_again(start, cli, tmp_path):
    cli("example", "ex")
    shutil.move("ex/study.toml", "study.toml")
    app = start("study.toml")
    app.will_pick(tmp_path / "ex/a.fits")
    app.click("Locate it…", app.dialog())
    assert app.result.method.name == "local" and not app.document.frame.evaluation.notes
    assert app.window.isWindowModified()


def test_unsaved_work_is_asked_about(app, tmp_path):
    app.type("Beam size error value", "9")
    app.press("Ctrl+N")
    app.click("Cancel", app.dialog())
    assert app.study.epsilon == 0.09
    app.window.close()
    app.will_pick(tmp_path / "kept.toml")
    app.click("Save", app.dialog())
    assert not app.window.isVisible() and "epsilon = 0.09" in Path("kept.toml").read_text()


def test_an_empty_study_shows_on_every_page(app):
    for name in ("Beam", "Scan", "Verify", "Detectors", "Window"):
        app.page(name)
        app.press("Ctrl+N")
        assert app.document.frame is None
        app.window.files.example()
        assert app.settle().document.is_current


def test_work_is_recovered_after_a_crash(start):
    crashed = start()
    crashed.type("Beam size error value", "9")
    crashed.qtbot.waitUntil(crashed.window.recovery.path.exists)
    assert not start().window.banner.isVisible()
    crashed.window.recovery._lock.unlock()
    app = start()
    app.click("Restore")
    assert app.study.epsilon == 0.09 and app.window.isWindowModified() and not app.window.files.recent()


def test_recovery_keeps_the_studys_name_and_offers_only_its_own_files(start, cli, tmp_path):
    cli("export", "gauss:10arcmin", "-o", "day.toml")
    crashed = start("day.toml")
    crashed.type("Beam size error value", "9")
    crashed.qtbot.waitUntil(crashed.window.recovery.path.exists)
    crashed.window.recovery._lock.unlock()
    app = start()
    app.click("Restore")
    assert app.document.path == tmp_path / "day.toml"
    shutil.copy("day.toml", app.window.recovery.path.parent)
    assert not start().window.banner.isVisible()


def test_cancelling_an_export_takes_back_its_choices(app):
    app.click("Export…")
    app.click("Exclude the pixel window", app.dialog())
    app.click("Cancel", app.dialog())
    assert app.study.pixel_window == "tophat"


def test_an_unexpected_error_shows_its_details_and_spares_the_study(app, monkeypatch):
    def broken(study, run):
        raise document.Pending if not run.wait else ZeroDivisionError("boom")

    with monkeypatch.context() as patch:
        patch.setattr(document, "make_frame", broken)
        app.type("Beam size error value", "9")
    app.click("Copy details", app.dialog())
    assert "ZeroDivisionError: boom" in QApplication.clipboard().text()
    app.press("F5")
    assert app.document.is_current and app.study.epsilon == 0.09


def test_the_newest_request_wins(app):
    worker, delivered, running = app.document.worker, [], threading.Event()

    def endless():
        running.set()
        while True:
            progress.report("Waiting", 0.5)

    worker.submit("test", endless, delivered.append, delivered.append)
    running.wait()
    for number in (1, 2):
        worker.submit("test", lambda number=number: number, delivered.append, delivered.append)
    assert app.settle() and delivered == [2]


def test_the_theme_and_axes_are_remembered(start):
    first = start()
    first.window.set_theme("dark")
    first.press("Ctrl+Shift+Y")
    first.window.close()
    second = start()
    assert theme.current() is theme.DARK and not second.document.log_power
    second.click("Advice")
    assert "Do not apply it again" in second.window.footer.advice.toPlainText()


def test_the_program_reuses_a_running_application(start, cli, tmp_path):
    fits.writeto("p.fits", IMAGE, sky_header(1, 96))
    seen, timer, hook = [], QTimer(interval=20), sys.excepthook

    def look():
        for window in QApplication.topLevelWidgets():
            if isinstance(window, Shell) and window.isVisible() and window.document.is_current:
                seen.append(window.document.study.pixel)
                window.close()
                QApplication.exit(0)

    # Closing the last window would queue a second quit, and that would stop the event loops of later tests.
    QApplication.setQuitOnLastWindowClosed(False)
    timer.timeout.connect(look)
    timer.start()
    cli("p.fits", "--pixel", "3arcmin")
    timer.stop()
    assert seen == ["3arcmin"] and sys.excepthook is hook


def test_verify_does_not_pass_off_the_result_of_a_replaced_file(start, tmp_path):
    beam = write_beam(tmp_path / "beam.fits", ellipse(*grid(64, 1), 11, 9))
    app = start(beam)
    page = app.page("Verify")
    page.patch.setValue(12)
    page.skies.setValue(4)
    app.click("Run")
    assert page.save.isEnabled() and "For " not in page.result_summary.html
    write_beam(tmp_path / "other.fits", ellipse(*grid(64, 1), 13, 9)).replace(beam)
    app.press("F5")
    assert "For another version" in page.result_summary.html and not page.save.isEnabled()
    app.click("Run")
    assert page.save.isEnabled() and "For " not in page.result_summary.html


def test_a_new_study_does_not_inherit_the_last_ones_output(app, tmp_path):
    app.export(tmp_path / "earlier.ecsv")
    app.menu("Open the Example")
    app.press("Ctrl+Shift+C")
    assert QApplication.clipboard().text().endswith("-o window.fits")
