"""The application around the shell."""

import ctypes
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import QLibraryInfo, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from ..study.opening import Request
from .shell.shell import Shell


def _plugin_failure() -> str:
    """Qt says only that its platform plugin failed; the system's loader says which library it lacks."""
    plugin = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath), "platforms", "libqxcb.so")
    try:
        if plugin.exists():
            ctypes.CDLL(str(plugin))
    except OSError as error:
        return str(error)
    return "no display answered"


def _application(explain: Callable[[str], str]) -> Any:
    def instead_of_aborting(kind: QtMsgType, _context: Any, _message: str) -> None:
        if kind == QtMsgType.QtFatalMsg:
            print(f"beamstudio: {explain(_plugin_failure())}", file=sys.stderr, flush=True)
            os._exit(2)

    if existing := QApplication.instance():
        return existing
    qInstallMessageHandler(instead_of_aborting)
    application = QApplication(["beamstudio"])
    qInstallMessageHandler(None)
    application.setDesktopFileName("beamstudio")
    # Qt's loop would hold Ctrl+C back until the next event. Unsaved work is recovered at the next start.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return application


def run(request: Request, explain: Callable[[str], str]) -> int:
    application = _application(explain)
    shell = Shell()
    previous, sys.excepthook = sys.excepthook, lambda _kind, error, _trace: shell.report_fault(error)
    shell.start(request)
    (shell.showMaximized if shell.opens_maximised else shell.show)()
    try:
        return int(application.exec())
    finally:
        sys.excepthook = previous
        shell.document.stop()
