"""A panel that opens over the page from the footer's top edge, so that the plots keep their size."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QFrame, QPushButton, QWidget

from ..controls.widgets import button, column, label, row

_GAP = 4
"""Pixels between the drawer and the footer."""
_MAX_FRACTION = 0.85
"""Of the height above the footer. The tabs stay in sight, and longer contents scroll."""


class Drawer(QFrame):
    """Shows `content` above `anchor` while the button `toggle` is checked.

    `content_height` gives the pixels that the content needs at a given width.
    """

    def __init__(
        self, anchor: QWidget, title: str, tip: str, content: QWidget, content_height: Callable[[int], int]
    ) -> None:
        super().__init__(anchor)
        self._anchor, self._content_height = anchor, content_height
        self.setObjectName("drawer")
        self.toggle: QPushButton = button(title, tip, lambda: None)
        self.toggle.setCheckable(True)
        self.toggle.toggled.connect(self._set_open)
        self._close = button("Close", "Close this panel (Esc)", self.toggle.toggle)
        self._close.setAccessibleName(f"Close {title.lower()}")
        self.setLayout(layout := column(row((label(title, "heading"), 1), self._close), (content, 1)))
        layout.setContentsMargins(10, 6, 8, 8)
        anchor.installEventFilter(self)
        self.hide()

    def _set_open(self, is_open: bool) -> None:
        if is_open and self.parentWidget() is self._anchor:
            self.setParent(self._anchor.parentWidget())
        self.setVisible(is_open)
        self.raise_()
        self.fit()

    def fit(self) -> None:
        """Take the height that the content needs now."""
        if self.toggle.isChecked():
            below, layout = self._anchor.geometry(), self.layout()
            assert layout
            margins = layout.contentsMargins() + self.contentsMargins()
            frame = margins.top() + margins.bottom() + layout.spacing() + self._close.sizeHint().height()
            needed = frame + self._content_height(below.width() - margins.left() - margins.right())
            height = min(needed, int(_MAX_FRACTION * below.top()))
            self.setGeometry(below.left(), below.top() - _GAP - height, below.width(), height)

    def eventFilter(self, _anchor: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Move, QEvent.Type.Resize):
            self.fit()
        return False
