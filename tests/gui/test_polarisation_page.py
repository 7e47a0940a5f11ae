"""The Polarisation page: its budget, its curves, its matrix, and what an export says of what-if values."""

import math

import numpy as np
import pytest
from astropy.io import fits
from PySide6.QtTest import QTest

from beamstudio.formats.spectrum import default_spectra
from tests.gui.driver import LEFT


def offered_views(page):
    return [page.views.tabText(at) for at in range(page.views.count()) if page.views.isTabVisible(at)]


def show_view(page, title):
    bar = page.views.tabBar()
    QTest.mouseClick(bar, LEFT, pos=bar.tabRect([bar.tabText(at) for at in range(bar.count())].index(title)).center())


def headline(page):
    return page.leakage_summary.accessibleDescription()


def curves(page):
    return {line.label: line.y for line in page.spurious_bb.panel.lines}


def test_each_what_if_value_has_its_row_and_its_curve(start):
    app = start("gauss:30arcmin", polarised=True, angles="0,20,65")
    page = app.page("Polarisation")
    rows = page.table.rows
    assert "beams as they are: Δr = 0" in headline(page) and "beams: zero" in curves(page)
    app.type("Angle error value", "0.5")
    alone = page.table.total_delta_r.accessibleDescription()
    app.type("Gain value", "0.02")
    app.type("Pointing direction", "30")
    app.type("Pointing value", "2")
    assert (app.study.angle_error, app.study.diff_pointing) == ("0.5deg", "2arcsec@30deg")
    assert app.study.diff_gain == pytest.approx(2e-4) and "with what-if values" in headline(page)
    assert rows["angle"].delta_r.accessibleDescription() == alone and "cross terms" in page.table.remark.text()
    assert {"total", "gain", "pointing", "angle error"} <= curves(page).keys() and "width" not in curves(page)
    # A rotation by α leaks sin²(2α) C^EE into BB, whose own window is cos²(2α).
    ell = page.spurious_bb.abscissa
    expected = math.tan(math.radians(1)) ** 2 * default_spectra().at("ee", ell) * ell * (ell + 1) / (2 * np.pi)
    np.testing.assert_allclose(curves(page)["angle error"][ell < 300], expected[ell < 300], rtol=1e-3)

    for _ in app.drag_slider("Pointing", 5):
        assert app.study.diff_pointing.endswith("@30deg")
    # The handle meets the mark when the value is the requirement.
    app.type("Gain value", rows["gain"].requirement.accessibleDescription().removeprefix("≤ "))
    assert rows["gain"].track.value() / rows["gain"].track.maximum() == pytest.approx(rows["gain"].track.marks[1], 0.03)
    app.type("Gain value", "50")
    assert "past the limit" in rows["gain"].field.accessibleDescription()
    rows["gain"].field.revert()
    QTest.mouseClick(app.named("Reset gain"), LEFT)
    assert not app.study.diff_gain and "gain" not in curves(app.settle().page("Polarisation"))
    app.click("Reset all")
    assert "beams as they are" in headline(page) and not page.table.reset_all.isEnabled()


def test_the_range_of_the_fit_is_dragged_as_one_undo_step(start):
    app = start("gauss:30arcmin", polarised=True, angles="0,45", diff_gain="0.1%")
    page = app.page("Polarisation")
    app.sweep(page.spurious_bb, *((math.log10(ell), -3) for ell in (200, 170, 130, 100)))
    ((low, high),) = app.study.r_range
    assert (low, high) == (20, pytest.approx(100, abs=2)) and app.document.history.count() == 1
    assert f"20–{high}" in headline(page) and f"20–{high}" in page.spurious_bb.legend.html
    app.press("Ctrl+Z")
    assert app.study.r_range == ((20, 200),) and not app.document.is_dragging
    assert 10 ** np.array(page.spurious_bb.region.getRegion()) == pytest.approx([20, 200])


def test_the_matrix_says_which_elements_are_zero_and_enlarges_any(start):
    app = start("gauss:30arcmin", polarised=True, angles="0,45", angle_error="1deg")
    page = app.page("Polarisation")
    show_view(page, "Beam matrix")
    assert page.matrix.cells["w_ee_bb"].peak == pytest.approx(math.sin(math.radians(2)) ** 2, rel=1e-3)
    QTest.mouseClick(app.named("TT → BB"), LEFT)
    assert app.named("TT → BB").text() == "zero" and "zero at every ℓ" in page.matrix.element.legend.html
    QTest.mouseClick(app.named("EE → BB"), LEFT)
    QTest.mouseDClick(app.named("EE → BB"), LEFT)
    assert app.window.spotlight.card is page.matrix.element and page.matrix.element.panel.title == "EE → BB"
    app.press("Esc")
    assert page.matrix.isAncestorOf(page.matrix.element)


def test_an_export_says_that_it_includes_what_if_values(start, tmp_path):
    app = start("gauss:2deg", polarised=True, angles="0,45")
    messages = []
    app.window.files.confirmed.connect(messages.append)
    app.page("Polarisation")
    app.will_pick(tmp_path / "plain.fits")
    app.press("Ctrl+E")
    app.click("Choose file…", app.dialog())
    assert "what-if" not in messages[-1] and "WHATIF" not in fits.getheader(tmp_path / "plain.fits")
    app.type("Gain value", "2")
    app.will_pick(tmp_path / "matrix.fits")
    app.press("Ctrl+E")
    dialog = app.dialog()
    dialog.form.setCurrentIndex(list(dialog.form._choices).index("blm"))
    assert not dialog.what_if.isVisible()
    dialog.form.setCurrentIndex(list(dialog.form._choices).index("wl"))
    assert dialog.what_if.isVisible() and "differential gain 2%" in dialog.what_if.text()
    app.click("Choose file…", dialog)
    assert "includes what-if values: differential gain 2%" in messages[-1]
    assert messages[-1].index("WITH WHAT-IF VALUES") < messages[-1].index("pixel window")
    assert fits.getheader(tmp_path / "matrix.fits")["WHATIF"] == "differential gain 2%"


def test_the_headline_is_provisional_until_the_exact_spectra_and_then_sliders_need_no_wait(start):
    app = start(
        "gauss:8x7deg",
        polarised=True,
        scan=["satellite:litebird"],
        r_range="2-30",
        angle_error="0.3deg",
        method="average",
    )
    page, seen = app.page("Polarisation"), []
    app.document.status_changed.connect(lambda: seen.append(headline(page)))
    app.document.edit("Method", method="auto")
    app.settle()
    assert any("Provisional" in text and "until the exact spectra" in text for text in seen)
    assert not any("Provisional" in text and "requirement" in text for text in seen)
    assert "Provisional" not in headline(page) and "From the exact spectra" in headline(page)
    seen.clear()
    for name in ("Gain", "Pointing"):
        values = []
        for _ in app.drag_slider(name, 25):
            polarisation = app.document.frame.evaluation.polarisation
            assert app.document.is_current and polarisation.exact and not app.document.worker.is_busy("curves")
            values.append(polarisation.delta_r)
        assert len(set(values)) == 3
    assert not any("Provisional" in text or "Updating" in text for text in seen)
    alone = page.table.rows["gain"].delta_r.accessibleDescription(), curves(page)["gain"]
    QTest.mouseClick(app.named("Reset pointing"), LEFT)
    QTest.mouseClick(app.named("Reset angle error"), LEFT)
    # Now the gain's part is the total less the beams', and no longer a calculation of its own.
    assert page.table.rows["gain"].delta_r.accessibleDescription() == alone[0]
    np.testing.assert_allclose(curves(page)["gain"], alone[1], rtol=1e-6)
