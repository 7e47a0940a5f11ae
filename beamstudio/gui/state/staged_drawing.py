"""Spreads the display of a background result over several turns of the event loop, so that the app never stalls."""

from PySide6.QtCore import QObject, QTimer, Signal

_LAYOUT_TURNS = 2
"""A plot's new width rewraps its legend, whose new height resizes the plot. Each takes a turn of the event loop."""


class StagedDrawing(QObject):
    """The controls change first, then the plots' contents, then their layout. Painting is held until all are ready.

    The screen therefore goes from one result to the next in a single frame, and nothing is painted at a passing size.
    """

    due = Signal()  # It is time to fill the plots.
    laid_out = Signal()  # The plots have their final sizes.
    painting_allowed = Signal(bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._turns = 0
        self._timer = QTimer(self, interval=0)
        self._timer.timeout.connect(self._advance)

    @property
    def is_under_way(self) -> bool:
        return self._timer.isActive()

    def start(self) -> None:
        """Hold the painting, and emit `due` in the next turn of the event loop."""
        self._turns = 0
        self._timer.start()
        self.painting_allowed.emit(False)

    def _advance(self) -> None:
        self._turns += 1
        if self._turns == 1:
            self.due.emit()
        elif self._turns == 1 + _LAYOUT_TURNS:
            self.laid_out.emit()
        elif self._turns > 1 + _LAYOUT_TURNS:
            self._timer.stop()
            self.painting_allowed.emit(True)
