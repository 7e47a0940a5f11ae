"""A strip above the pages that asks the user for a decision, without interrupting their work."""

from collections.abc import Callable, Mapping
from typing import Any

from PySide6.QtWidgets import QFrame, QPushButton

from .. import theme
from ..controls.widgets import button, label, row


class Banner(QFrame):
    """A message with buttons, hidden until `ask` is called."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.text = label("", wrap=True)
        self._row, self._buttons = row((self.text, 1)), list[QPushButton]()
        self._row.setContentsMargins(10, 4, 6, 4)
        self.setLayout(self._row)
        self.hide()

    def ask(self, text: str, choices: Mapping[str, tuple[str, Callable[[], Any]]]) -> None:
        """Display a message. `choices` maps each button's text to its tooltip and callback."""
        self.text.setText(theme.coloured_html(text, theme.current().warning))
        for old in self._buttons:
            old.hide()
            old.deleteLater()
        self._buttons = [button(name, tip, callback) for name, (tip, callback) in choices.items()]
        for new in self._buttons:
            self._row.addWidget(new)
            new.show()
        self.show()
