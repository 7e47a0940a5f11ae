"""Fixtures that open the app: `start(*paths, **options)` for any study, and `app` for the example."""

import threading

import pytest
from PySide6.QtCore import QSettings, QStandardPaths
from PySide6.QtWidgets import QDialog

from beamstudio.gui.shell.shell import Shell
from beamstudio.study.open_request import OpenRequest
from tests.gui.driver import Driver


@pytest.fixture
def start(qtbot, tmp_path, monkeypatch):
    """Open windows whose settings and recovery files are private to the test."""
    monkeypatch.chdir(tmp_path)
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path / "settings"))
    monkeypatch.setattr(QStandardPaths, "writableLocation", lambda _: str(tmp_path / "data"))
    windows = []

    def opened(*paths, **values):
        windows.append(window := Shell())
        window.resize(1366, 740)
        window.start(OpenRequest(tuple(map(str, paths)), values))
        with qtbot.waitActive(window):
            window.show()
            window.activateWindow()
        return Driver(qtbot, window, monkeypatch).settle()

    yield opened
    for window in windows:
        unexpected = [
            (dialog.windowTitle(), getattr(dialog, "detailedText", str)()[-900:])
            for dialog in window.findChildren(QDialog)
            if dialog.isVisible()
        ]
        window.close_now()
        window.deleteLater()
        assert not unexpected, "\n".join(map("\n".join, unexpected))
    assert not [thread.name for thread in threading.enumerate() if thread.name.startswith("beamstudio")]


@pytest.fixture
def app(start):
    return start()
