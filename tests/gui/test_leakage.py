"""The Polarisation page, for a planet's T, Q and U maps."""

import numpy as np

from tests.gui.test_polarisation_page import offered_views, show_view
from tests.planets.polarised_telescope import LEAKAGE, write_season


def test_a_folder_of_polarised_maps_shows_its_leakage(start, tmp_path):
    app = start(write_season(tmp_path / "mars", 2, {"white": 3e-5}, size=41), polarised=True)
    page = app.page("Polarisation")
    show_view(page, "Planet's leakage")
    assert page.measured_leakage.isVisible() and len(app.study.beams[0].maps) == 2
    (to_e, _), (band, _) = page.leakage_beams.panel.lines, page.leakage_beams.panel.errors
    # The curve ends where B² = exp(−ℓ²σ²) is 1%.
    np.testing.assert_allclose(to_e.y[-1], 100 * LEAKAGE.real * np.log(100) / 2, rtol=0.03)
    assert np.all(band.high > band.low)
    # The ring's height is 1/e of the coefficient. Radial polarisation gives a negative γ_TE.
    q_radial, u_radial = (plot.source.values for plot in page.radial_maps)
    np.testing.assert_allclose(
        [q_radial.max(), u_radial.min()], 100 * np.array([-LEAKAGE.real, LEAKAGE.imag]) / np.e, 0.1
    )


def test_other_beams_show_no_measured_leakage(start):
    app = start("gauss:30arcmin", polarised=True, angles=[0, 45])
    page = app.page("Polarisation")
    assert offered_views(page) == ["Spurious B modes", "Beam matrix"] and page.spurious_bb.isVisible()
    app.type("Deproject", "all")
    show_view(page, "Deprojection")
    assert "after deprojection" in page.leakage_summary.html and "Bias from TE" in page.deprojection.text()
