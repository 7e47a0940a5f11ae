"""The app shows how each file was read, and treats a focal plane as an input."""

from pathlib import Path

PLANE = "name,x_deg,y_deg,fwhm_arcmin,sensitivity\na,0,0,30,100\nb,1,0,40,250\n"


def test_a_focal_planes_reading_is_shown_and_the_file_is_protected_and_watched(start, tmp_path):
    Path("plane.csv").write_text(PLANE)
    app = start(focal_plane="plane.csv", angles="0")
    assert "sensitivity" in str(app.warnings())
    app.press("Ctrl+I")
    shown = app.dialog().text.toPlainText()
    assert "read as a focal plane" in shown and "unused: column 'sensitivity'" in shown
    app.click("OK", app.dialog())

    app.will_pick(tmp_path / "study.toml")
    for _ in range(2):
        app.press("Ctrl+S")
        assert app.document.history.isClean() and "plane.csv" in Path("study.toml").read_text()
    assert {str(tmp_path / "plane.csv"), str(tmp_path / "study.toml")} <= set(app.document.protected_files())

    Path("plane.csv").write_text(PLANE.replace("40", "45"))
    assert [Path(file.source).name for file in app.document.changed_inputs()] == ["plane.csv"]
    app.press("F5")
    assert "has changed since it was opened" in str(app.warnings())
