"""Inspecting results: zooming, cuts, saved views, remedies, selecting detectors, and the specialised pages."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from beamstudio.gui.help import CONTROLS, without_flags
from beamstudio.gui.shell.shell import PAGES
from beamstudio.study.options import OPTIONS
from tests.gui.driver import LEFT
from tests.gui.test_controls import all_differ, drawn
from tests.planets.synthetic import aperture
from tests.support import write_beam


def test_y_follows_the_zoom_until_it_is_taken_and_limits_can_be_typed(app):
    plot = app.page("Window").pixel
    app.scroll(plot, 50, 0.5, 12)
    (first, last), (low, high) = plot.box.viewRange()
    assert last < 600 and (low, high) == pytest.approx(
        (app.result.at("pixel2", last), app.result.at("pixel2", first)), abs=0.006
    )
    app.scroll(plot, 50, high - 1e-3, 5, Qt.KeyboardModifier.ShiftModifier)
    assert plot.box.viewRange()[0] == [first, last] and np.ptp(zoomed_y := plot.box.viewRange()[1]) < 0.7 * (high - low)
    list(app.drag(plot.view.viewport(), plot.view.rect().center(), QPoint(0, 8)))
    assert plot.box.viewRange()[1][0] > zoomed_y[0]
    plot.menu.actions()[4].trigger()
    app.type("Highest y", "1.001"), app.type("Lowest y", "0.999"), app.type("Highest x", "90")
    app.click("OK", app.dialog())
    assert (
        plot.box.viewRange()[1] == pytest.approx([0.999, 1.001])
        and app.page("Window").power.box.viewRange()[0][1] == 90
    )
    QTest.mouseDClick(plot.view.viewport(), LEFT, pos=plot.view.rect().center())
    QTest.mouseRelease(plot.view.viewport(), LEFT, pos=plot.view.rect().center())
    assert plot.box.viewRange()[0] == [0, 2000] and plot.box.y_follows


def test_an_image_takes_colours_limits_and_a_cut_and_fills_the_app(app):
    page = app.page("Beam")
    plot, before = page.data, page.data.size()
    assert min(plot.box.width(), plot.box.height()) > 300
    plot.menu.actions()[4].trigger()
    app.choose("Colour map", "Grey"), app.type("Lowest value", "-20")
    app.click("OK", app.dialog())
    assert tuple(plot.picture.levels) == (-20, 0) and np.ptp(plot.picture.lut[128]) < 3
    app.choose("Colour scale", "Linear")
    plot.cut_action.trigger()
    assert app.settle() and plot.width() > 1300
    app.sweep(plot, (0, -15), (0, 0), (0, 15))
    above = plot.cut.abscissa[plot.cut.panel.lines[0].y > 0.5]
    assert np.ptp(above) == pytest.approx(10.7, abs=0.8)
    plot.cut_action.trigger()
    app.press("Esc")
    assert plot.size() == before and plot.parent() is page


def test_pins_zoom_and_layout_are_saved_with_the_study(start, tmp_path):
    app = start("gauss:12x9arcmin", lmax="1500")
    app.press("Ctrl+P"), app.type("Pixel size value", "4arcmin")
    ratio = app.page("Window").ratio
    app.scroll(ratio, 600, -1, 6)
    QTest.mouseClick(ratio.enlarge, LEFT)
    app.will_pick(tmp_path / "s.toml"), app.press("Ctrl+S")
    again = start(tmp_path / "s.toml")
    restored = again.window.page("Window").ratio
    assert again.window.spotlight.card is restored and again.document.history.isClean()
    np.testing.assert_allclose(restored.box.viewRange(), ratio.box.viewRange(), rtol=1e-5)
    np.testing.assert_allclose(drawn(restored), drawn(ratio), atol=1e-5)
    (tmp_path / "s.toml").write_text((tmp_path / "s.toml").read_text().replace('ell = "0 ', 'ell = "x '))
    assert not start(tmp_path / "s.toml").document.pins


def test_a_remedy_is_one_undo_step_and_keeps_the_previous_curve(start, tmp_path):
    app = start(write_beam(tmp_path / "airy.fits", aperture(0)[0], 0.2), lmax="8000")
    before = app.result.at("b2_eff", 3000)
    app.click("Warnings (1)")
    (text, _), *_ = app.window.footer.warnings.rows
    assert "Use Correct automatically." in text.text() and "--" not in text.text()
    app.click("Apply")
    before_remedy = next(line for line in app.page("Window").power.panel.lines if line.label == "before the remedy")
    assert (
        np.interp(3000, app.result.ell, before_remedy.y) == pytest.approx(before)
        and app.result.at("b2_eff", 3000) < 0.97 * before
    )
    app.type("Pixel size value", "car:0.5arcmin")
    app.click(app.window.footer.show_warnings.text())
    app.click("Show me")
    assert app.named("Pixel size value").hasFocus()
    app.press("Ctrl+Z"), app.press("Ctrl+Z")
    assert app.result.at("b2_eff", 3000) == before
    assert "before the remedy" not in [line.label for line in app.page("Window").power.panel.lines]


def test_every_flag_has_words_and_every_control_that_is_named_exists(app):
    assert "--" not in without_flags(" ".join(f"Give {option.flag} 3." for option in OPTIONS))
    assert (
        without_flags("Use --corrections auto, with no --baseline, --taper or --wing.") == "Use Correct automatically."
    )
    assert without_flags("--taper and --wing help.") == "Taper and Wing help."
    assert without_flags("Use --taper 18,24arcmin --baseline rows.") == "Use Taper “18,24arcmin” and Baseline “rows”."
    for name, page in set(CONTROLS.values()):
        home = app.window.page(page) if page else app.window.sidebar
        assert any(getattr(widget, "accessibleName", str)() == name for widget in home.findChildren(object)), name


@pytest.fixture
def wafer(start, tmp_path):
    generator, rows = np.random.default_rng(0), []
    for at in range(72):
        width = 14 if at == 50 else generator.normal(10, 0.05)
        rows.append(
            f"{'AB'[at % 2]}{at // 2},{at // 2 % 6},{at // 12},{90 * (at % 2) + 45 * (at // 2 % 2)},{width:.3f}"
        )
    (tmp_path / "plane.csv").write_text("\n".join(["name,x_deg,y_deg,pol_angle,fwhm_arcmin", *rows]))
    app = start()
    app.drop(tmp_path / "plane.csv")
    return app, app.page("Detectors")


def test_many_are_selected_by_click_lasso_range_and_filter_and_acted_on(wafer):
    app, page = wafer
    QTest.mouseClick(
        page.focal_plane.view.viewport(),
        LEFT,
        pos=app.at(page.focal_plane, page.focal_plane.positions[15].real, page.focal_plane.positions[15].imag),
    )
    assert app.settle().document.selection == (15,)
    app.sweep(page.focal_plane, (-0.5, -0.5), (0.5, -0.5), (1.5, -0.5), (1.5, 0.5), (-0.5, 0.5))
    assert app.document.selection == (0, 1, 2, 3) and len(page.table.selectionModel().selectedRows()) == 4
    app.type("Detector Weight", "3")
    assert [beam.weight for beam in app.study.beams[:5]] == [3, 3, 3, 3, 1]
    app.sweep(page.histograms["fwhm"], (13, 5), (13.6, 5), (14.15, 5))
    assert app.document.selection == (50,)
    app.type("Filter by name", "b*"), app.type("Filter from", "10.05")
    app.menu("All Listed")
    chosen = [app.study.beams[at] for at in app.document.selection]
    assert 1 < len(chosen) < 15 and all(b.name[0] == "B" and float(b.source[6:-6]) >= 10.05 for b in chosen)
    app.menu("Outliers"), app.menu("Exclude")
    assert [beam.name for beam in app.study.beams if not beam.enabled] == ["A25"]
    app.choose("Colour by", "γ")
    assert page.focal_plane.bar.span == (0, 135)


def test_a_scan_strategy_is_drawn_on_the_whole_sky(start):
    app = start("gauss:40x30arcmin")
    app.menu("Add a Scan Strategy")
    app.choose("Mission", "WMAP"), app.keys("Duration", "1 fortnightly")
    assert not app.dialog().ok.isEnabled()
    app.keys("Duration", "1yr"), app.click("OK", app.dialog())
    page = app.page("Scan")
    assert app.study.scans[0].source == "satellite:wmap" and app.result.method.name == "local"
    assert np.isfinite(page.hits.picture.image).mean() == pytest.approx(np.pi / 4, abs=0.02)
    app.move(page.hits.view.viewport(), app.at(page.hits, -81.03, 0))
    assert "Mollweide" in page.cross_linking.legend.html and "°, " in page.hits.legend.html
    assert float(page.hits.legend.accessibleDescription().split("°")[0]) == pytest.approx(90, abs=2)


def test_a_folder_of_observations_is_dropped(app, data, tmp_path):
    (tmp_path / "night").mkdir()
    (tmp_path / "night/one.h5").symlink_to(data / "generated/toast_ground_v2.h5")
    app.drop(tmp_path / "night")
    assert len(app.study.beams) == 14 and app.study.hwp and app.page("Detectors").focal_plane.isVisible()


def test_the_polarisation_page_follows_its_sliders_and_the_dial(start, data):
    app = start("gauss:12x9arcmin", angles="0,45", reference=[str(data / "windows/act_pa5_f090_gamma_t2e.txt.gz")])
    assert not app.window.tabs.isTabVisible(PAGES.index("Polarisation"))
    app.click("Polarised")
    page, dial = app.page("Polarisation"), app.named("Orientation dial")
    assert all_differ([drawn(page.spurious_bb) for _ in app.drag_slider("Gain")]) and app.study.diff_gain > 0
    assert all_differ([drawn(page.spurious_bb) for _ in app.drag(dial, dial.tip(45, 1).toPoint(), QPoint(3, -2))])
    app.type("Gain value", page.table.rows["gain"].requirement.accessibleDescription().removeprefix("≤ "))
    assert (
        app.document.frame.evaluation.polarisation.delta_r == pytest.approx(1e-3, rel=0.15)
        and "within the requirement" in page.leakage_summary.html
    )
    page.views.setCurrentWidget(page.matrix)
    app.named("γ, T → E").click()
    assert [line.label for line in page.matrix.element.panel.lines] == ["this study", "act_pa5_f090_gamma_t2e"]
    app.click("Half-wave plate")
    assert not app.document.frame.evaluation.polarisation.matrix["w_tt_bb"].any()


def test_a_small_window_stays_small_and_shows_the_whole_accuracy_summary(app):
    app.window.resize(900, 560)
    for name in ("Window", "Beam", "Detectors", "Scan", "Verify"):
        app.page(name)
        assert (app.window.width(), app.window.height()) == (900, 560)
    summary = app.window.footer.accuracy_summary
    assert summary.height() >= summary._text.size().height()
