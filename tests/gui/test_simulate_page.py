"""The Simulate page."""

import healpy as hp
import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from beamstudio.gui.shell.shell import PAGES
from tests.formalism.exact.convolved import random_scan, write_scan


def test_a_sky_is_observed_shown_and_saved(start, tmp_path):
    scan = write_scan(tmp_path / "scan.fits", 8, *random_scan(8, 6, np.random.default_rng(0)))
    app = start("gauss:12x10deg", scan=[str(scan)], pixel="healpix:8")
    page = app.page("Simulate")
    for control in (page.start, page.stop):
        QTest.mouseClick(control, Qt.MouseButton.LeftButton)
    app.settle()
    assert page.simulation is None and page.start.isEnabled() and not page.save.isEnabled()
    app.click("Run")
    assert "Azimuthal modes used" in page.summary.html and len(page.spectra[1].panel.lines) == 3

    # East is to the left, and north is up.
    _, y, z = hp.pix2vec(8, np.arange(768))
    hp.write_map(tmp_path / "sky.fits", y + z, coord="C", dtype=float)
    app.will_pick(tmp_path / "sky.fits")
    app.click("Open Sky…")
    assert "For earlier settings" in page.summary.html
    app.click("Run")
    picture = page.maps[0].source.values
    assert picture[200, 200] > 0.8 and picture[390, 400] > 0.8 and "earlier" not in page.summary.html
    app.will_pick(tmp_path / "maps.fits")
    app.click("Save…")
    assert np.allclose(hp.read_map(tmp_path / "maps.fits"), y + z, atol=0.03)

    app.document.edit("Angles", angles=(0.0, 45.0))
    app.settle()
    assert "For earlier settings" in page.summary.html
    app.document.edit("No scan", scans=())
    app.settle()
    assert not app.window.tabs.isTabVisible(PAGES.index("Simulate"))
