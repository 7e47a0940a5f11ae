"""A line above the pages, with something to decide."""

from collections.abc import Callable, Mapping
from typing import Any

from PySide6.QtWidgets import QFrame, QPushButton

from .. import theme
from ..controls.widgets import button, label, row


class Banner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.text = label("", wrap=True)
        self._row, self._buttons = row((self.text, 1)), list[QPushButton]()
        self._row.setContentsMargins(10, 4, 6, 4)
        self.setLayout(self._row)
        self.hide()

    def offer(self, text: str, choices: Mapping[str, tuple[str, Callable[[], Any]]]) -> None:
        """Each choice has a tooltip and an action."""
        self.text.setText(theme.tinted(text, theme.current().warning))
        for old in self._buttons:
            old.hide()
            old.deleteLater()
        self._buttons = [button(name, tip, act) for name, (tip, act) in choices.items()]
        for new in self._buttons:
            self._row.addWidget(new)
            new.show()
        self.show()
