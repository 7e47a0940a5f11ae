"""Unsaved work, kept on disk until the app closes properly."""

import json
import secrets
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QLockFile, QObject, QStandardPaths, QTimer

from ...core.errors import InputError
from ...formats import files
from ...study.toml_file import to_toml
from .document import Document

_DELAY_MS = 1000


def _lock(path: Path) -> QLockFile:
    lock = QLockFile(str(path.with_suffix(".lock")))
    # A lock is stale only once its process has gone, however old it is.
    lock.setStaleLockTime(0)
    return lock


def own_path(left: Path) -> Path | None:
    """Where recovered work was last saved, which its first line records."""
    with suppress(OSError, ValueError), open(left, encoding="utf-8") as file:
        if name := json.loads(file.readline().removeprefix("#")):
            return Path(name)
    return None


class Recovery(QObject):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
        self.path = Path(data, "beamstudio", "recovery", f"{secrets.token_hex(8)}.toml")
        self._lock = _lock(self.path)
        self._timer = QTimer(self, singleShot=True, interval=_DELAY_MS)
        self._timer.timeout.connect(self.keep)
        document.history.indexChanged.connect(self._schedule)
        document.history.cleanChanged.connect(self._schedule)

    def _schedule(self) -> None:
        self._timer.start()

    def keep(self) -> None:
        # A full or read-only disk must not interrupt the work that this is meant to protect.
        with suppress(OSError, InputError):
            if self._document.history.isClean():
                self.path.unlink(missing_ok=True)
                return
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self._lock.isLocked() or self._lock.tryLock(0):
                with files.replacing(self.path) as scratch:
                    text = f"# {json.dumps(str(self._document.path or ''))}\n{to_toml(self._document.study, None)}"
                    scratch.write_text(text, encoding="utf-8", errors="backslashreplace")

    def abandoned(self) -> Path | None:
        """The newest work of an app that is no longer running."""
        with suppress(OSError):
            for path in sorted(
                self.path.parent.glob("[0-9a-f]" * 16 + ".toml"), key=lambda path: -path.stat().st_mtime
            ):
                if path != self.path and (lock := _lock(path)).tryLock(0):
                    lock.unlock()
                    return path
        return None

    def close(self) -> None:
        self._document.history.blockSignals(True)
        self._timer.stop()
        with suppress(OSError):
            self.path.unlink(missing_ok=True)
        self._lock.unlock()
