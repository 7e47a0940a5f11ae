"""Retake the manual's screenshots, by clicking through the tutorials' steps in the app.

    python -m docs.scripts.screenshots [first_window] [planet_maps] [survey] [design] [guides]

Run it from the repository's root, with the `test` extra. With no display, put `xvfb-run -a` in front.
"""

import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

import numpy as np
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication
from pytest import MonkeyPatch
from pytestqt.qt_compat import qt_api
from pytestqt.qtbot import QtBot

from beamstudio.cli.main import main as command
from beamstudio.gui.shell.shell import Shell
from beamstudio.study.open_request import OpenRequest
from tests.gui.driver import Driver

DOCS = Path(__file__).parents[1]


def start(*paths: str, **options: object) -> Driver:
    """Open the app at the size of a small laptop's screen."""
    window = Shell()
    window.resize(1366, 740)
    window.start(OpenRequest(paths, options))
    window.set_theme("light")
    window.show()
    window.activateWindow()
    return Driver(QtBot(None), window, MonkeyPatch()).settle()


def save(app: Driver, name: str) -> None:
    """Save the window as it is, once nothing is being calculated."""
    for _ in range(2):
        QTest.qWait(200)
        app.settle()
    app.window.grab().save(str(DOCS / "images" / f"{name}.png"))


def first_window() -> Driver:
    command(["example", "demo"])
    app = start()
    save(app, "window-light")
    app.click("New Study")
    app.will_pick("demo/a.fits")
    app.click("1  Open a beam…")
    save(app, "first-beam")
    app.will_pick("demo/scan.fits")
    app.click("Open Scan…")
    app.page("Scan")
    app.choose("Map weight", "Hits")
    save(app, "first-scan")
    app.page("Window")
    app.type("Pixel size value", "5arcmin")
    app.type("Beam size error value", "1")
    save(app, "first-controls")
    app.click("Error budget")
    save(app, "first-budget")
    return app


def planet_maps() -> Driver:
    command(["example", "season", "--polarised"])
    app = start()
    app.click("New Study")
    app.will_pick(*sorted(Path("season/f090").glob("*.fits")))
    app.click("1  Open the maps…")
    app.will_pick(*sorted(Path("season/f150").glob("*.fits")))
    app.menu("Stack Maps of One Beam")
    app.choose("Orientation preset", "Uniform")
    app.type("Highest multipole value", "4000")
    app.window.footer.show_warnings.click()
    save(app, "planets-warnings")
    app.click("Apply")
    app.window.escape()
    app.choose("Channel", "f150")
    app.page("Beam")
    save(app, "planets-beam")
    app.click("✕", app.window.toolbar.strip)
    app.page("Channels")
    for channel in "f090", "f150":
        app.choose("Channel to edit", channel)
        app.will_pick(f"season/passband_{channel}.txt")
        app.click("Open…")
        app.type("Measured on", "uranus")
        app.type("Beam index α", "1.8")
    save(app, "planets-channels")
    app.click("Error modes")
    app.click("Polarised")
    app.window.show_page("Polarisation/Planet's leakage")
    save(app, "planets-leakage")
    app.page("Forecast")
    save(app, "planets-forecast")
    return app


def survey() -> Driver:
    command(["example", "demo"])
    page = (DOCS / "tutorials/survey.md").read_text("utf-8")
    Path("plane.csv").write_text(re.findall(r"```csv plane.csv\n(.*?)```", page, re.DOTALL)[0])
    app = start()
    app.click("New Study")
    app.will_pick(*(f"demo/{name}.fits" for name in "abcd"))
    app.click("1  Open the beams…")
    app.will_pick("demo/scan.fits")
    app.click("Open a scan…")
    app.will_pick("plane.csv")
    app.click("Open a focal plane…")
    app.type("Pixel size value", "5arcmin")
    app.type("Highest multipole value", "1500")
    app.page("Scan")
    app.choose("Map weight", "Hits")
    app.click("Compute the matrix")
    app.type("Fit over ℓ", "100-200")
    app.window.footer.show_warnings.click()
    save(app, "survey-warnings")
    app.click("Apply")
    app.window.footer.close_drawers()
    save(app, "survey-matrix")
    for view, name in ("Spurious B modes", "survey-leakage"), ("Q/U conditioning", "survey-conditioning"):
        app.window.show_page(f"Polarisation/{view}")
        save(app, name)
    return app


def design() -> Driver:
    app = start()
    app.click("New Study")
    app.click("1  Describe the beam…")
    app.keys("Model FWHM", "30")
    app.click("OK", app.dialog())
    app.click("Choose a scan strategy…")
    app.click("OK", app.dialog())
    app.page("Scan")
    app.choose("Map weight", "Uniform")
    save(app, "scan-light")
    app.click("Show the requirements")
    app.type("Fit over ℓ", "10-200")
    app.type("Gain value", "0.1")
    app.type("Pointing value", "2")
    save(app, "polarisation-light")
    return app


def hexagonal_focal_plane() -> str:
    """A synthetic focal plane of 434 detectors, one of them too wide."""
    generator, steps = np.random.default_rng(0), range(-8, 9)
    offsets = [0.4 * (a + b * np.exp(1j * np.pi / 3)) for a in steps for b in steps if abs(a + b) <= 8]
    rows = ["name,x_deg,y_deg,pol_angle,fwhm_arcmin,axis_ratio,beam_angle"]
    for at, offset in enumerate(np.repeat(offsets, 2)):
        fwhm, ratio = generator.normal(29 + 0.15 * abs(offset) ** 2, 0.1) + 3 * (at == 90), 1 + 0.01 * abs(offset)
        rows.append(f"d{at},{offset.real},{offset.imag},{90 * (at % 2) + 45 * (at // 2 % 2)},{fwhm},{ratio},0")
    return "\n".join(rows)


def guides() -> Driver:
    Path("plane.csv").write_text(hexagonal_focal_plane())
    app = start(focal_plane=Path("plane.csv"), angles="0,45")
    app.page("Detectors")
    save(app, "detectors-light")
    app.menu("Open the Example")
    app.page("Verify").start.click()
    save(app, "verify-light")
    return app


WALKS: dict[str, Callable[[], Driver]] = {
    walk.__name__: walk for walk in (first_window, planet_maps, survey, design, guides)
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(XDG_CONFIG_HOME=home, XDG_DATA_HOME=home)
        qt_api.set_qt_api("pyside6")
        application = QApplication([])
        for name in sys.argv[1:] or WALKS:
            with chdir(tempfile.mkdtemp(dir=home)):
                WALKS[name]().window.close_now()
