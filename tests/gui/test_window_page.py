"""The Window page and the footer: which curve is exported, how far it is accurate, and what a remedy would do."""

import re
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QPoint
from PySide6.QtTest import QTest

import beamstudio
from beamstudio.evaluation.cache import Cache, Run
from beamstudio.evaluation.evaluate import evaluate
from beamstudio.gui.controls.corrections_panel import CorrectionsPanel
from beamstudio.gui.help import without_flags
from beamstudio.present.detector_columns import figures
from beamstudio.study.build import with_options
from beamstudio.study.example import season_study
from tests.gui.driver import LEFT


@pytest.fixture
def season(app):
    """Three nights of one detector, with no corrections."""
    study = season_study()
    app.document.reset(replace(study, beams=(replace(study.beams[0], maps=study.beams[0].maps[:3]),)), None)
    return app.settle()


def accuracy_limit(app):
    return int(re.search(r"up to ℓ\s=\s(\d+)", app.window.footer.accuracy_summary.accessibleDescription())[1])


def test_the_boldest_curve_is_labelled_as_exported_and_equals_the_export(start):
    app = start("gauss:12x9arcmin", angles="0,30", pixel="5arcmin", normalise_at="300")
    page = app.page("Window")
    line = page.power.panel.lines[0]
    exported = beamstudio.effective_window("gauss:12x9arcmin", angles="0,30", pixel="5arcmin", normalise_at=300)
    shown = app.result.ell <= 1500
    assert line.y[shown] == pytest.approx(exported.window2[app.result.ell[shown].astype(int)], rel=1e-4)
    assert "EXPORTED: average window × pixel window" in page.power.legend.accessibleDescription().replace("\xa0", " ")
    widths = [curve.opts["pen"].widthF() for curve in page.power.curves if curve.isVisible()]
    assert widths[0] > max(widths[1:])
    area = {card: card.width() * card.height() for card in (page.beam, *page.plots)}
    assert max(area, key=area.get) is page.power


def test_with_no_pixel_and_no_size_error_there_is_no_flat_plot(start):
    app = start("gauss:12x9arcmin")
    app.click("Error budget")
    assert not app.page("Window").pixel.isVisible() and not app.window.footer.budget.size_error.isVisible()
    app.type("Pixel size value", "nside 1024")
    assert app.study.pixel == "healpix:1024"
    app.type("Beam size error value", "2%")
    assert app.page("Window").pixel.isVisible() and app.window.footer.budget.size_error.isVisible()


def test_a_click_on_the_headline_opens_a_budget_that_crosses_the_tolerance_at_the_limit(season):
    footer, size = season.window.footer, season.page("Window").power.size()
    QTest.mouseClick(footer.accuracy_summary, LEFT, pos=QPoint(20, 8))
    plot, limit = footer.budget.budget, accuracy_limit(season)
    total, tolerance, largest, *_ = plot.panel.lines
    assert plot.isVisible() and season.page("Window").power.size() == size
    at_limit, beyond = np.interp([limit, limit + 1], plot.abscissa, total.y)
    assert at_limit <= tolerance.y[0] == 1 < beyond
    assert f"Limited by {largest.label}" in footer.accuracy_summary.accessibleDescription()
    quoted = float(re.search(r"within ([\d.]+)% until", footer.accuracy_summary.accessibleDescription())[1])
    is_strong = np.interp(plot.abscissa, season.result.ell, season.result.columns["b2_ms"]) > 0.1
    assert quoted == pytest.approx(total.y[is_strong].max(), rel=0.05)
    season.press("Esc")
    assert not plot.isVisible()


def test_a_map_is_either_point_sampled_or_binned_and_its_source_may_be_a_point(season):
    limit = accuracy_limit(season)
    season.page("Beam"), season.type("Source diameter", "0")
    controls = season.window.findChild(CorrectionsPanel).controls
    controls["remove_map_pixel"].click(), controls["point_sampled"].click()
    corrections = season.settle().study.beams[0].corrections
    assert corrections.point_sampled and corrections.disc.value == 0 and not controls["remove_map_pixel"].isChecked()
    assert accuracy_limit(season) == limit


def test_the_accuracy_limit_is_the_exports_whatever_lmax(season):
    exported = evaluate(season.study, Run(Cache())).budget.accurate_to
    for lmax in (10_000, 40_000):
        season.document.edit("ℓ max", lmax=lmax)
        assert 0.98 * exported <= accuracy_limit(season.settle()) <= exported


def test_no_detector_claims_a_limit_that_was_not_computed_or_lies_below_the_headline(season):
    season.document.reset(with_options(season.study, {"corrections": "auto"}), None)
    season.settle()
    limits = []
    for lmax in (10_000, 40_000):
        season.document.edit("ℓ max", lmax=lmax)
        limits.append(figures(season.study.beams, season.settle().document.frame.evaluation, "trusted"))
    assert np.isinf(limits[0]).all() and 40_000 > limits[1].min() >= accuracy_limit(season) > 10_000


def test_a_remedy_does_what_its_preview_said_and_the_drawer_shows_every_word(season):
    footer, before, size = season.window.footer, season.study, season.page("Window").power.size()
    window = season.result
    season.click(footer.show_warnings.text())
    text, apply = next(each for each in footer.warnings.rows if each[1].text() == "Apply")
    assert season.study is before and season.page("Window").power.size() == size
    assert footer.warnings.verticalScrollBar().maximum() == 0
    promised = re.search(
        r"limit rises from ℓ = \d+ to (\d+), and the window (\w+) by ([\d.]+)% at ℓ = (\d+)", text.text()
    )
    QTest.mouseClick(apply, LEFT)
    assert accuracy_limit(season.settle()) == int(promised[1])
    change = season.result.at("window2", int(promised[4])) / window.at("window2", int(promised[4])) - 1
    assert 100 * change == pytest.approx({"rises": 1, "falls": -1}[promised[2]] * float(promised[3]), rel=0.05)


def test_the_change_made_by_a_remedy_does_not_take_in_a_later_pixel_window(season):
    season.click(season.window.footer.show_warnings.text())
    season.click("Apply")
    ratio = season.page("Window").ratio
    change = np.interp(8000, ratio.abscissa, ratio.panel.lines[0].y)
    season.type("Pixel size value", "car:0.5arcmin")
    assert season.result.at("pixel2", 8000) < 0.9 and abs(change) > 0.1
    assert np.interp(8000, ratio.abscissa, ratio.panel.lines[0].y) == pytest.approx(change, rel=1e-3)


def test_the_status_line_gives_a_warning_with_its_remedy_in_a_narrow_window(season):
    season.window.resize(900, 600)
    line = season.settle().window.footer.line
    remedy = without_flags(season.document.frame.evaluation.notes[0].remedy.words)
    assert remedy in line.accessibleDescription().replace("\xa0", " ") and line.height() >= line._text.size().height()
