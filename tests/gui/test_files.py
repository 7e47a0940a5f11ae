"""Files are never overwritten without confirmation, and results from outdated inputs are never exported."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table

from tests.support import ellipse, grid, lopsided, round_power, window, write_beam, write_log


def write(fwhm):
    return write_beam(Path("mars.fits").absolute(), ellipse(*grid(96, 1), fwhm, fwhm))


def assert_shows(app, fwhm):
    assert app.settle().result.at("b2_eff", 800) == pytest.approx(round_power(800, fwhm), rel=1e-3)


@pytest.mark.parametrize("name", ["mars.fits", "mars.toml", "mars.pdf", "mars_b.fits"])
def test_a_file_is_not_replaced_unasked_once_its_ending_is_added(app, tmp_path, name):
    def try_to_write():
        app.will_pick(tmp_path / "mars")
        if name.endswith("fits"):
            app.click("Export…")
            app.dialog().per_detector.setChecked("_" in name)
            app.click("Choose file…", app.dialog())
        elif name.endswith("toml"):
            app.press("Ctrl+Shift+S")
        else:
            app.page("Window").power.menu.actions()[1].trigger()
        assert name in app.dialog().text()

    Path(name).write_text("precious")
    try_to_write()
    app.click("Cancel", app.dialog())
    assert [path.read_text() for path in tmp_path.glob("mars*")] == ["precious"]
    try_to_write()
    app.click("Replace", app.dialog())
    assert Path(name).read_bytes() != b"precious"


def test_a_changed_beam_is_offered_for_reloading_and_never_exported_stale(start, tmp_path):
    app = start(write(10))
    write(12)
    app.qtbot.waitUntil(app.window.notice.isVisible)
    assert "mars.fits has changed" in app.window.notice.text.text()
    assert_shows(app, 10)
    app.click("Reload")
    assert_shows(app, 12)
    assert not app.window.notice.isVisible()
    write(9)
    app.export(tmp_path / "w.fits")
    assert_shows(app, 9)
    assert hp.read_cl("w.fits")[800] ** 2 == pytest.approx(round_power(800, 9), rel=1e-4)


def test_f5_and_reopening_read_everything_again(start, tmp_path):
    app = start(write(10), scan=[str(write_log("log.ecsv", psi=[10.0]))])
    app.will_pick(tmp_path / "s.toml")
    app.press("Ctrl+S")
    write_log("log.ecsv", psi=[70.0])
    app.press("F5")
    assert np.angle(app.document.frame.evaluation.channel.moments(2)[0, 1]) == pytest.approx(-np.radians(70))
    write(12)
    app.drop(tmp_path / "s.toml")
    assert_shows(app, 12)
    assert len(app.warnings()) == 2
    app.press("Ctrl+S")
    assert len(app.warnings()) == 0


def test_a_study_goes_on_without_an_input_that_has_gone(start, cli):
    cli("export", write(10), "gauss:12arcmin", "-o", "s.toml")
    app = start("s.toml")
    Path("mars.fits").unlink()
    app.qtbot.waitUntil(app.window.notice.isVisible)
    app.click("Remove missing")
    assert_shows(app, 12)
    again = start("s.toml")
    again.click("Open without it", again.dialog())
    assert_shows(again, 12)
    assert again.window.isWindowModified()


def test_a_study_that_another_program_changed_is_not_saved_over_unasked(start, cli):
    cli("export", "gauss:12arcmin", "-o", "s.toml")
    app = start("s.toml")
    cli("export", "gauss:7arcmin", "-o", "s.toml")
    app.press("Ctrl+S")
    app.click("Cancel", app.dialog())
    assert "gauss:7arcmin" in Path("s.toml").read_text()


def test_any_table_of_unknown_names_gets_the_columns_dialog(app, tmp_path):
    radius, ell = np.arange(120) * 0.3, np.arange(0, 2000, 20)
    tables = {
        "A beam": (
            {"n": radius * 0, "abstand": radius, "leistung": ellipse(radius, 0, 10, 10)},
            ["", "radius", "value"],
        ),
        "A window": ({"n": ell * 0, "mitte": ell, "wert": round_power(ell, 12)}, ["", "ell", "b2"]),
        "A table of detector weights": ({"id": ["t0"], "rauschen": [3.0]}, ["name", "net"]),
    }
    for at, (kind, (columns, roles)) in enumerate(tables.items()):
        Table(columns).write(f"t{at}.csv")
        app.drop(tmp_path / f"t{at}.csv")
        app.choose("Kind of table", kind)
        for name, role in zip(columns, roles, strict=True):
            app.choose(f"Role of {name}", role or "–")
        if "radius" in roles:
            app.choose("Unit of abstand", "arcmin")
        app.click("OK", app.dialog())
    assert_shows(app, 10)
    assert app.study.beams[0].net == 3
    assert app.document.frame.evaluation.references[0].b2[40] == pytest.approx(round_power(800, 12))


def test_the_app_shows_what_was_assumed_and_can_change_it(start):
    app = start(write_beam("b.fits", lopsided(*grid(64, 1))), scan=[str(write_log("log.ecsv", psi=[10.0]))])
    assert "north to east" in app.page("Scan").facts.text()
    assert "RA points left" in app.page("Beam").corrections.assumed.text()
    before = app.document.frame.evaluation.channel.detectors.responses[0].measured.fit.angle
    app.choose("Axes", "right, then up")
    after = app.document.frame.evaluation.channel.detectors.responses[0].measured.fit.angle
    assert after == pytest.approx(np.pi - before) and "RA points right" in app.named("Assumed").text()


def test_an_ambiguous_normalisation_is_asked_for_on_opening_and_on_polarising(start, tmp_path):
    from tests.formalism.polarised.test_matrix import write_round_blm

    path = write_round_blm(tmp_path / "blm.fits", 0.8)
    app = start(path, angles="0,60,120", lmax="300")
    app.click("Polarised")
    assert "0.800 in that of healpy" in app.document.problem.text
    app.click("Show me")
    assert app.named("Normalisation").hasFocus()
    app.choose("Normalisation", "healpy.blm_gauss")
    assert not app.document.problem and "as you chose" in " ".join(app.warnings())
    app.drop(write_round_blm(tmp_path / "other.fits", 0.5, "levels"))
    dialog = app.dialog()
    dialog.choices.setCurrentRow(0)
    app.click("OK", dialog)
    assert [beam.options.normalisation for beam in app.study.beams] == ["healpy", "levels"]


def test_a_study_that_cannot_be_computed_does_not_show_the_curves_of_the_one_before(app):
    window("gauss:10arcmin", angles=[0, 90]).write("flat.toml")
    Path("flat.toml").write_text("polarised = true\n" + Path("flat.toml").read_text().replace("polarised = false", ""))
    app.drop(Path("flat.toml").absolute())
    app.qtbot.waitUntil(lambda: app.document.problem is not None)
    assert "cannot separate" in app.document.problem.text and app.document.frame is None
