"""Nothing from an earlier study, focal plane or scan remains displayed or in effect once it has been replaced."""

from pathlib import Path

import numpy as np
from PySide6.QtCore import Qt

from beamstudio.present.detector_columns import FIGURES
from tests.gui.driver import LEFT


def write_focal_plane(name, count, pitch=1.0, fwhm=True):
    rows = (f"{chr(97 + at)},{pitch * at},{pitch * (at % 2)}" + (f",{20 + at}" if fwhm else "") for at in range(count))
    Path(name).write_text("\n".join(["name,x_deg,y_deg" + (",fwhm_arcmin" if fwhm else ""), *rows]))
    return name


def test_a_focal_plane_of_another_size_is_drawn_and_filters_and_cuts_are_forgotten(start):
    app = start(focal_plane=write_focal_plane("first.csv", 9), angles="uniform")
    cutting = app.page("Beam").data.cut_action
    cutting.setChecked(True)
    app.press("Esc")
    page = app.page("Detectors")
    app.drop(Path(write_focal_plane("second.csv", 12, 3.0)).absolute())
    assert len(page.focal_plane.dots.data) == 12
    app.type("Filter by name", "c")
    app.menu("Open the Example")
    app.click("Discard", app.dialog())
    assert len(page.table.detectors.rows) == 4 and not cutting.isChecked()


def test_the_heading_of_the_asymmetry_follows_a_new_study(start):
    app = start("gauss:40x30arcmin")
    model, headings = app.page("Detectors").table.detectors, []
    model.headerDataChanged.connect(
        lambda *_: headings.append(model.headerData(1 + list(FIGURES).index("ioa"), Qt.Orientation.Horizontal))
    )
    app.document.history.setClean()
    app.menu("Open the Example")
    assert headings[-1] == "ϖ at ℓ = 1000"


def test_a_focal_plane_that_shares_a_name_with_the_example_keeps_all_its_detectors(app):
    app.drop(Path(write_focal_plane("plane.csv", 3, fwhm=False)).absolute())
    assert [beam.name for beam in app.study.beams] == ["a", "b", "c"]


def test_removing_an_observation_turns_off_its_half_wave_plate(start, data):
    app = start(scan=[str(data / "generated/toast_ground_v2.h5")], polarised=True)
    assert "half-wave plate" in app.page("Polarisation").leakage_summary.html
    page = app.page("Scan")
    app.qtbot.mouseClick(page.logs.viewport(), LEFT, pos=page.logs.visualItemRect(page.logs.item(0)).center())
    app.click("Remove")
    assert not (app.study.scans or app.study.hwp)


def test_references_meet_a_normalised_window_where_its_errors_vanish(start, cli):
    cli("export", "gauss:11arcmin", "-o", "wider.txt")
    app = start("gauss:10arcmin", reference=["wider.txt"], normalise_at=500, lmax=1000)
    ell, ratio = app.result.ell, app.page("Window").ratio.panel.lines[0].y
    sigma2 = np.radians([10 / 60, 11 / 60]) ** 2 / np.log(256)
    true = 100 * np.expm1((sigma2[1] - sigma2[0]) * (ell * (ell + 1) - 500 * 501))
    np.testing.assert_allclose(ratio[ell <= 1000], true[ell <= 1000], atol=0.01)
