"""Retake the manual's screenshots: python docs/scripts/screenshots.py. Given a folder, take every page there."""

import os
import sys
import tempfile
import time
from pathlib import Path

from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from beamstudio.gui.shell.shell import PAGES, Shell
from beamstudio.study.opening import Request

MANUAL = {"Window": ["light"], "Beam": ["dark"], "Scan": ["light"], "Verify": ["light"]}


def settle(window: Shell) -> None:
    QTest.qWait(100)
    while window.document.is_busy:
        QApplication.processEvents()
        time.sleep(0.005)
    QTest.qWait(200)


def main(folder: Path, shots: dict[str, list[str]]) -> None:
    window = Shell()
    window.resize(1366, 740)
    window.start(Request())
    window.show()
    settle(window)
    for page, themes in shots.items():
        window.tabs.setCurrentIndex(PAGES.index(page))
        if page == "Beam":
            window.page(page).corrections.correct("taper", "22,27arcmin")
        if page == "Verify":
            window.page(page).start.click()
        for theme in themes:
            window.set_theme(theme)
            settle(window)
            window.grab().save(str(folder / f"{page.lower()}-{theme}.png"))
        window.document.history.setIndex(0)
    window.close_now()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(XDG_CONFIG_HOME=home, XDG_DATA_HOME=home)
        application = QApplication([])
        if sys.argv[1:]:
            main(Path(sys.argv[1]), {page: ["light", "dark"] for page in PAGES})
        else:
            main(Path(__file__).parents[1] / "images", MANUAL)
