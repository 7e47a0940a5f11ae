"""Channels, passbands and their exports, through the app's own controls. The beams and bands are synthetic."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from beamstudio.evaluation.evaluate import evaluate
from beamstudio.gui.shell.shell import PAGES
from beamstudio.present import report
from beamstudio.present.export import as_export
from beamstudio.study.record import BeamInput, Study
from beamstudio.study.toml_file import read_study, write_study
from tests.gui.driver import LEFT

FWHM = {"f090": 30, "f220": 20}


def gaussian_b2(ell, fwhm_arcmin):
    return np.exp(-ell * (ell + 1.0) * np.radians(fwhm_arcmin / 60) ** 2 / (8 * np.log(2)))


def write_bands(path, **centres):
    nu = np.arange(60.0, 280)
    columns = [np.exp(-(((nu - centre) / (0.1 * centre)) ** 4)) for centre in centres.values()]
    np.savetxt(path, np.transpose([nu, *columns]), delimiter=",", header=",".join(["nu_GHz", *centres]), comments="")
    return path


def passbands(app):
    return [beam.band.passband for beam in app.study.beams]


def click_row(table, row, modifier=Qt.KeyboardModifier.NoModifier):
    QTest.mouseClick(table.viewport(), LEFT, modifier, table.visualRect(table.model().index(row, 1)).center())


def answer(app, text):
    choices = app.dialog().choices
    item = choices.findItems(text, Qt.MatchFlag.MatchExactly)[0]
    QTest.mouseClick(choices.viewport(), LEFT, pos=choices.visualItemRect(item).center())
    app.click("OK", app.dialog())


@pytest.fixture
def two(start, tmp_path):
    """Two detectors at 90 GHz, and one at 220 GHz."""
    channels = {"a": "f090", "b": "f090", "c": "f220"}
    beams = (BeamInput(f"gauss:{FWHM[channel]}arcmin", name, channel=channel) for name, channel in channels.items())
    write_study(tmp_path / "study.toml", Study(tuple(beams)))
    return start(tmp_path / "study.toml")


def test_a_channel_or_a_pair_is_chosen_undone_and_saved(two, tmp_path):
    assert two.named("Channel").currentText() == "All channels averaged"
    two.choose("Channel", "f220")
    assert two.document.selected == 2
    assert two.result.columns["b2_eff"] == pytest.approx(gaussian_b2(two.result.ell, 20), abs=1e-4)
    two.choose("Second channel", "× f090")
    cross = np.sqrt(gaussian_b2(two.result.ell, 20) * gaussian_b2(two.result.ell, 30))
    assert two.result.columns["b2_eff"] == pytest.approx(cross, abs=1e-4)
    two.press("Ctrl+Z")
    two.press("Ctrl+S")
    assert read_study(tmp_path / "study.toml").channel == "f220"

    click_row(two.window.sidebar.detectors, 0)
    assert "not in f220" in two.window.page("Window").beam.title.text()
    beam = two.page("Beam")
    assert beam.power.panel.lines[0].y == pytest.approx(gaussian_b2(two.result.ell, 30), abs=1e-4)
    two.page("Scan")
    click_row(two.page("Detectors").table, 2)
    two.menu("Exclude")
    assert two.study.channel is None and two.document.is_current and not two.window.sidebar.channels.isVisible()


def test_channels_are_assigned_and_stacked_apart(start):
    app = start("gauss:30arcmin", "gauss:31arcmin", "gauss:20arcmin")
    assert not app.window.sidebar.channels.isVisible() and not app.window.tabs.isTabVisible(PAGES.index("Channels"))
    table = app.page("Detectors").table
    click_row(table, 0)
    click_row(table, 1, Qt.KeyboardModifier.ShiftModifier)
    app.type("Channel of the selected detectors", "f090")
    QTest.keyClick(app.edit_cell(table, 2, table.model().columnCount() - 1, "f150"), Qt.Key.Key_Return)
    app.settle()
    assert [beam.channel for beam in app.study.beams] == ["f090", "f090", "f150"]
    app.menu("All Listed")
    app.menu("Stack as One Beam")
    assert [(beam.channel, len(beam.maps)) for beam in app.study.beams] == [("f090", 2), ("f150", 1)]


def test_a_passband_finds_its_channel_or_asks(two, tmp_path):
    two.choose("Channel", "f090")
    two.drop(high := write_bands(tmp_path / "passband.csv", response=220))
    assert passbands(two) == [None, None, str(high)]
    two.will_pick(several := write_bands(tmp_path / "passbands.csv", pa5_f090=92, pa6_f090=95, pa4_f220=225))
    two.menu("Open Passband")
    answer(two, "pa6_f090")
    assert passbands(two) == [f"{several}:pa6_f090"] * 2 + [str(several)]
    high.write_text(f"# Measured with a Rayleigh-Jeans source\n{high.read_text()}")
    two.drop(high)
    answer(two, "rj")
    assert [beam.band.passband_response for beam in two.study.beams] == [None, None, "rj"]
    two.will_pick(write_bands(tmp_path / "other.csv", response=150))
    two.menu("Open Passband")
    assert "fits none of the channels" in two.dialog().text()
    two.click("OK", two.dialog())


def test_the_page_shows_every_window_and_one_band(two):
    page = two.page("Channels")
    ell = page.overlay.abscissa
    for line in page.overlay.panel.lines:
        assert line.y == pytest.approx(gaussian_b2(ell, FWHM[line.label]), abs=1e-4)
    two.type("Passband", "80-100GHz")
    two.type("Measured on", "90GHz")
    nu, width = page.passband.abscissa, page.passband.panel.lines[1].y
    assert width == pytest.approx(90 / nu) and "response per unit intensity" in page.statement.text()

    def window(spectrum):
        return (
            np.trapezoid(spectrum * np.sqrt(gaussian_b2(ell[:, None], 30 * 90 / nu))) ** 2 / np.trapezoid(spectrum) ** 2
        )

    radio = next(line.y for line in page.foregrounds.panel.lines if line.label == "radio sources")
    expected = 100 * (window(nu**-0.5) / window(nu**4 / np.sinh(nu / 113.58) ** 2) - 1)
    shown = np.isfinite(radio)
    assert radio[shown] == pytest.approx(expected[shown], abs=0.01) and radio[shown].min() < -5

    two.choose("Channel", "f090")
    two.choose("Component", "Galactic dust")
    assert "f220 is not drawn" in page.statement.text()
    two.choose("Channel to edit", "f220")
    two.menu("Add Top-Hat Passband")
    two.click("OK", two.dialog())
    assert passbands(two) == ["80-100GHz"] * 2 + ["220GHz,25%"]
    assert len(page.foregrounds.panel.lines) == 3 and "thermal SZ effect is not drawn" in page.statement.text()
    QTest.keyClick(two.keys("Beam index α", "1.5"), Qt.Key.Key_Return)
    assert page.overlay.title.text().startswith("Updating")
    two.settle()
    assert page.overlay.title.text().startswith("Beam window")
    two.choose("Channel to edit", "f090")
    two.type("Passband", "")
    assert two.document.problem and page.overlay.title.text().startswith("Not up to date")
    two.press("Ctrl+Z")

    assert "Galactic dust, not for the CMB" in two.page("Window").component.text()
    two.click("Export…")
    assert two.dialog().component.isVisible()
    two.click("Cancel", two.dialog())


def test_one_channel_has_a_passband_page_and_a_report_that_names_its_band(start):
    app = start("gauss:30arcmin", channel="f090", passband="90GHz,25%")
    assert app.window.tabs.tabText(PAGES.index("Channels")) == "Passband"
    evaluation = evaluate(app.study)
    pages = report.report_pages(evaluation, as_export(evaluation), app.document.look, "title")
    text = " ".join(each.get_text() for page in pages for each in page.texts)
    assert "Channel f090." in text and "Passband of f090: top hat" in text


def test_every_pair_is_exported_after_a_question(two, tmp_path):
    (tmp_path / "w_f090xf220.txt").write_text("older")
    two.will_pick(tmp_path / "w.txt")
    two.click("Export…")
    two.choose("Channels to export", "Every channel")
    two.click("Choose file…", two.dialog())
    assert "w_f090xf220.txt already exists" in two.dialog().text()
    two.click("Replace", two.dialog())
    for name, fwhm in (*FWHM.items(), ("f090xf220", np.sqrt((30**2 + 20**2) / 2))):
        ell, beam = np.loadtxt(tmp_path / f"w_{name}.txt", usecols=(0, 1), unpack=True)
        assert beam**2 == pytest.approx(gaussian_b2(ell, fwhm), abs=1e-4)


def test_sacc_has_every_channel_and_can_go_into_a_copy(two, tmp_path):
    sacc = pytest.importorskip("sacc")
    two.drop(write_bands(tmp_path / "passbands.csv", f090=92, f220=225))
    two.choose("Channel", "f090")
    own = sacc.Sacc()
    own.add_tracer("Misc", "mine")
    own.save_fits(str(tmp_path / "own.fits"))
    two.click("Export…")
    two.choose("Format", "SACC")
    two.will_pick(tmp_path / "own.fits")
    two.click("Browse…", two.dialog())
    two.will_pick(tmp_path / "copy.fits")
    two.click("Choose file…", two.dialog())
    names = " ".join(sacc.Sacc.load_fits(str(tmp_path / "copy.fits")).tracers)
    assert all(name in names for name in ("mine", "f090", "f220"))
