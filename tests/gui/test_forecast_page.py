"""The Forecast page."""

import numpy as np

from beamstudio.evaluation.forecast.parameters import forecast_study
from beamstudio.present.forecast import columns


def test_the_page_follows_the_controls_and_agrees_with_the_command(start):
    app = start("gauss:12x11arcmin", angles=[0, 45], polarised=True, diff_ellipticity="0.1%@0deg", jitter="20arcsec")
    page = app.page("Forecast")
    app.settle()
    assert [line.label for line in page.shifts.panel.lines] == [
        "Asymmetry, if ignored",
        "Leakage, if ignored",
    ] and not page.growth.panel.lines
    shown = set()
    for _ in app.drag_slider("Beam size error", 5):
        app.qtbot.waitUntil(lambda: page.forecast.study is app.study)
        shown.add(page.numbers.html)
    assert len(shown) == 3
    app.type("Noise level", "2uK-arcmin")
    app.type("Sky fraction", "10%")
    app.window.document.change("Error", lambda study: study.with_each_map(with_jitter_error))
    app.window.document.edit("Errors", errors=True)
    app.settle()
    assert app.study.epsilon and app.study.fsky == 0.1 and len(page.forecast.mode_sources) == 2
    expected = columns(forecast_study(app.study)[0])
    for name, values in columns(page.forecast).items():
        np.testing.assert_allclose(values, expected[name], rtol=0.005, atol=0.002 if "shift" in name else 0)
    np.testing.assert_array_equal(
        page.shifts.panel.lines[0].y.reshape(7, -1)[:, 1], columns(page.forecast)["shift_epsilon"]
    )
    assert "The beam matters" in page.headline.html and page.growth.panel.lines

    app.type("Range of ℓ", "7000-8000")
    app.settle()
    assert "cannot constrain" in page.headline.html and not page.shifts.panel.lines and not page.numbers.html


def with_jitter_error(beam):
    return beam.with_corrections(jitter_error="10arcsec")
