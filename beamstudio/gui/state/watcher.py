"""Notices when an input changes or vanishes. It polls, since network file systems send no events."""

from PySide6.QtCore import QObject, QTimer, Signal

from ...evaluation.cache import File
from .document import Document

_INTERVAL_MS, _FILES_AT_ONCE = 700, 200


class Watcher(QObject):
    """`changed` gives every input that is no longer as it was read."""

    changed = Signal(list)

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document, self._next = document, 0
        self._stale: dict[str, File] = {}
        self.timer = QTimer(self, interval=_INTERVAL_MS)
        self.timer.timeout.connect(self.look)
        self.timer.start()
        document.reloaded.connect(self.look)

    def look(self) -> None:
        sources = self._document.inputs()
        self._next = self._next + _FILES_AT_ONCE if self._next + _FILES_AT_ONCE < len(sources) else 0
        some = [*self._stale.keys() & set(sources), *sources[self._next : self._next + _FILES_AT_ONCE]]
        stale = {file.source: file for file in self._document.changed_inputs(some)}
        if stale != self._stale:
            self._stale = stale
            self.changed.emit(list(stale.values()))
