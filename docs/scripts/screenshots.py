"""Retake the manual's screenshots: python docs/scripts/screenshots.py. Given a folder, take every page there."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from beamstudio.gui.shell.shell import PAGES, Shell
from beamstudio.study.build import build_study, with_options
from beamstudio.study.example import example_study, write_season
from beamstudio.study.open_request import OpenRequest
from beamstudio.study.record import Study

_UNPICTURED = ("Maps", "Channels", "Forecast", "Simulate")
MANUAL = {name: ["light"] for name in PAGES if name not in _UNPICTURED} | {"Beam": ["dark"]}


def hexagonal_focal_plane() -> str:
    """A synthetic focal plane of 434 detectors, one of them too wide."""
    generator, steps = np.random.default_rng(0), range(-8, 9)
    offsets = [0.4 * (a + b * np.exp(1j * np.pi / 3)) for a in steps for b in steps if abs(a + b) <= 8]
    rows = ["name,x_deg,y_deg,pol_angle,fwhm_arcmin,axis_ratio,beam_angle"]
    for at, offset in enumerate(np.repeat(offsets, 2)):
        fwhm, ratio = generator.normal(29 + 0.15 * abs(offset) ** 2, 0.1) + 3 * (at == 90), 1 + 0.01 * abs(offset)
        rows.append(f"d{at},{offset.real},{offset.imag},{90 * (at % 2) + 45 * (at // 2 % 2)},{fwhm},{ratio},0")
    return "\n".join(rows)


def study_for(page: str, home: Path) -> Study:
    """The study that best illustrates a page. Any input files are written to `home`."""
    if page in ("Beam", "Maps"):
        options = {"stack": True, "corrections": "auto", "angles": "uniform"}
        write_season(home)
        return build_study(list(map(str, sorted(home.glob("f150_night*.fits")))), options)
    if page == "Detectors":
        (home / "plane.csv").write_text(hexagonal_focal_plane())
        return build_study([], {"focal_plane": home / "plane.csv", "angles": "0,45"})
    if page == "Scan":
        return build_study(["gauss:31x29arcmin"], {"scan": ["satellite:litebird"]})
    return with_options(
        example_study(), {"polarised": True, "diff_gain": "0.03%", "epsilon": 0} if page == "Polarisation" else {}
    )


def settle(window: Shell) -> None:
    QTest.qWait(100)
    while window.document.is_busy:
        QApplication.processEvents()
        time.sleep(0.005)
    QTest.qWait(200)


def main(folder: Path, shots: dict[str, list[str]]) -> None:
    """Save a screenshot of each page in `shots`, in each of the themes listed for it."""
    window = Shell()
    window.resize(1366, 740)
    window.start(OpenRequest())
    window.show()
    settle(window)
    for page, themes in shots.items():
        window.document.reset(study_for(page, Path(tempfile.mkdtemp(dir=os.environ["XDG_DATA_HOME"]))), None)
        settle(window)
        window.show_page(page)
        if page == "Verify":
            window.page(page).start.click()
        for theme in themes:
            window.set_theme(theme)
            settle(window)
            window.grab().save(str(folder / f"{page.lower()}-{theme}.png"))
    window.close_now()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(XDG_CONFIG_HOME=home, XDG_DATA_HOME=home)
        application = QApplication([])
        if sys.argv[1:]:
            main(Path(sys.argv[1]), {page: ["light", "dark"] for page in PAGES})
        else:
            main(Path(__file__).parents[1] / "images", MANUAL)
