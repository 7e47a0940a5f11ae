"""An overlay that enlarges one plot to fill the window."""

from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QWidget

from ..controls.widgets import column
from ..plots.card import Card


class Spotlight(QWidget):
    """Covers its parent with one card. The card's page remains visible underneath, so it keeps updating the card."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.card: Card | None = None
        self._placeholder = QWidget()
        self.setAutoFillBackground(True)
        self.setLayout(layout := column())
        layout.setContentsMargins(8, 6, 8, 8)
        parent.installEventFilter(self)
        self.hide()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize and isinstance(watched, QWidget):
            self.setGeometry(watched.rect())
        return False

    def toggle(self, card: Card) -> None:
        """Enlarge this card, or return it to its page if it is already enlarged."""
        enlarge = card is not self.card
        self.restore_card()
        if enlarge:
            self.card, self._placeholder = card, QWidget()
            card.parentWidget().layout().replaceWidget(card, self._placeholder)  # type: ignore[union-attr]
            self.layout().addWidget(card)  # type: ignore[union-attr]
            card.enlarge.setText("⤡")
            card.show()
            self.show()
            self.raise_()

    def restore_card(self) -> None:
        """Return the enlarged card, if any, to its page."""
        if card := self.card:
            self.card = None
            self.layout().removeWidget(card)  # type: ignore[union-attr]
            self._placeholder.parentWidget().layout().replaceWidget(self._placeholder, card)  # type: ignore[union-attr]
            self._placeholder.deleteLater()
            self._placeholder.hide()
            card.enlarge.setText("⤢")
            card.show()
            self.hide()
