"""Crash recovery: a copy of the unsaved study stays on disk until the app closes normally."""

import json
import secrets
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QLockFile, QObject, QStandardPaths, QTimer

from ...core.errors import InputError
from ...formats.output import atomic_write
from ...study.toml_file import to_toml
from .document import Document

_DELAY_MS = 1000
"""The pause after an edit before the copy is written. Longer risks losing more; shorter writes during drags."""


def _lock(path: Path) -> QLockFile:
    lock = QLockFile(str(path.with_suffix(".lock")))
    # A lock is stale only once its process has gone, however old it is.
    lock.setStaleLockTime(0)
    return lock


def original_path(recovery_file: Path) -> Path | None:
    """The study file that a recovery file is a copy of, as recorded in its first line. None if it was never saved."""
    with suppress(OSError, ValueError), open(recovery_file, encoding="utf-8") as file:
        if name := json.loads(file.readline().removeprefix("#")):
            return Path(name)
    return None


class Recovery(QObject):
    """Maintains this process's recovery file. A lock file beside it shows other processes that it is still in use."""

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
        """Write the recovery file now, or delete it if there are no unsaved changes."""
        # A full or read-only disk must not interrupt the work that this is meant to protect.
        with suppress(OSError, InputError):
            if self._document.history.isClean():
                self.path.unlink(missing_ok=True)
                return
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self._lock.isLocked() or self._lock.tryLock(0):
                with atomic_write(self.path) as scratch:
                    text = f"# {json.dumps(str(self._document.path or ''))}\n{to_toml(self._document.study, None)}"
                    scratch.write_text(text, encoding="utf-8", errors="backslashreplace")

    def abandoned(self) -> Path | None:
        """The newest recovery file whose process is no longer running, if any."""
        with suppress(OSError):
            for path in sorted(
                self.path.parent.glob("[0-9a-f]" * 16 + ".toml"), key=lambda path: -path.stat().st_mtime
            ):
                if path != self.path and (lock := _lock(path)).tryLock(0):
                    lock.unlock()
                    return path
        return None

    def close(self) -> None:
        """Delete the recovery file and release its lock, on a normal exit."""
        self._document.history.blockSignals(True)
        self._timer.stop()
        with suppress(OSError):
            self.path.unlink(missing_ok=True)
        self._lock.unlock()
