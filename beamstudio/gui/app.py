"""Starts Qt, shows the main window and runs the event loop."""

import ctypes
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import QLibraryInfo, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from ..study.open_request import OpenRequest
from .shell.shell import Shell


def _plugin_failure() -> str:
    """Why Qt could not start. Qt does not say which library its platform plugin lacks, so ask the system's loader."""
    plugin = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath), "platforms", "libqxcb.so")
    try:
        if plugin.exists():
            ctypes.CDLL(str(plugin))
    except OSError as error:
        return str(error)
    return "no display answered"


def _application(explain: Callable[[str], str]) -> Any:
    """The running QApplication, or a new one. If Qt cannot start, print the reason and exit with status 2."""

    def exit_on_fatal_message(kind: QtMsgType, _context: Any, _message: str) -> None:
        if kind == QtMsgType.QtFatalMsg:
            print(f"beamstudio: {explain(_plugin_failure())}", file=sys.stderr, flush=True)
            os._exit(2)

    if existing := QApplication.instance():
        return existing
    qInstallMessageHandler(exit_on_fatal_message)
    application = QApplication(["beamstudio"])
    qInstallMessageHandler(None)
    application.setDesktopFileName("beamstudio")
    # Qt's loop would hold Ctrl+C back until the next event. Unsaved work is recovered at the next start.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return application


def run(request: OpenRequest, explain: Callable[[str], str]) -> int:
    """Open the files of `request` in the app, and return the exit status when its window closes.

    `explain` turns the reason why Qt could not start into a message with installation advice.
    """
    application = _application(explain)
    shell = Shell(is_starting=True)
    previous_hook = sys.excepthook
    sys.excepthook = lambda _kind, error, _trace: shell.report_unexpected_error(error)
    shell.start(request)
    if shell.opens_maximised:
        shell.showMaximized()
    else:
        shell.show()
    try:
        return int(application.exec())
    finally:
        sys.excepthook = previous_hook
        shell.document.stop()
