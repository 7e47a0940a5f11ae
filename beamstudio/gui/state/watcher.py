"""Detects input files that change or vanish. It polls, because network file systems send no notifications."""

from PySide6.QtCore import QObject, QTimer, Signal

from ...evaluation.cache import File
from .document import Document

_INTERVAL_MS = 700
"""Time between polls. Shorter notices a change sooner, and puts more load on a network file system."""
_FILES_AT_ONCE = 200
"""Files checked in one poll. The check blocks the interface, so a large study is covered over several polls."""


class Watcher(QObject):
    """Emits `changed`, with every input that differs from when it was read, whenever that list changes."""

    changed = Signal(list)

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document, self._batch_start = document, 0
        self._stale: dict[str, File] = {}
        self.timer = QTimer(self, interval=_INTERVAL_MS)
        self.timer.timeout.connect(self.poll)
        self.timer.start()
        document.reloaded.connect(self.poll)

    def poll(self) -> None:
        """Check the next batch of inputs, and those already known to have changed."""
        sources = self._document.inputs()
        self._batch_start = (
            self._batch_start + _FILES_AT_ONCE if self._batch_start + _FILES_AT_ONCE < len(sources) else 0
        )
        batch = [*self._stale.keys() & set(sources), *sources[self._batch_start : self._batch_start + _FILES_AT_ONCE]]
        stale = {file.source: file for file in self._document.changed_inputs(batch)}
        if stale != self._stale:
            self._stale = stale
            self.changed.emit(list(stale.values()))
