"""One plot, filling the app."""

from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QWidget

from ..controls.widgets import column
from ..plots.card import Card


class Spotlight(QWidget):
    """It covers its parent. The card's page stays on show beneath, and goes on drawing it."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.card: Card | None = None
        self._stand_in = QWidget()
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
        wanted = card is not self.card
        self.come_back()
        if wanted:
            self.card, self._stand_in = card, QWidget()
            card.parentWidget().layout().replaceWidget(card, self._stand_in)  # type: ignore[union-attr]
            self.layout().addWidget(card)  # type: ignore[union-attr]
            card.enlarge.setText("⤡")
            card.show()
            self.show()
            self.raise_()

    def come_back(self) -> None:
        if card := self.card:
            self.card = None
            self.layout().removeWidget(card)  # type: ignore[union-attr]
            self._stand_in.parentWidget().layout().replaceWidget(self._stand_in, card)  # type: ignore[union-attr]
            self._stand_in.deleteLater()
            self._stand_in.hide()
            card.enlarge.setText("⤢")
            card.show()
            self.hide()
