"""A heading that hides rarely used controls until it is clicked."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLayout, QToolButton, QWidget

from .. import theme
from ..state.document import Document
from .widgets import set_name_and_tip


class Fold(QToolButton):
    """Shows and hides `body`, which holds the layout `controls`. The caller places both the heading and the body."""

    def __init__(self, document: Document, title: str, tip: str, controls: QLayout) -> None:
        super().__init__()
        self._document, self._title = document, title
        self.body = QWidget()
        self.body.setLayout(controls)
        set_name_and_tip(self, title, tip)
        self.setCheckable(True)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.toggled.connect(self._on_toggled)
        self._show()
        self.restyle()

    def set_title(self, title: str) -> None:
        self._title = title
        self._show()

    def _on_toggled(self, is_open: bool) -> None:
        # A field that holds an invalid value must stay in sight.
        if not is_open and not self._document.commit_edits():
            self.setChecked(True)
        self._show()

    def _show(self) -> None:
        self.setText(f"{'▾' if self.isChecked() else '▸'} {self._title}")
        self.body.setVisible(self.isChecked())

    def restyle(self) -> None:
        colours = theme.current()
        self.setStyleSheet(
            f"QToolButton {{ border: none; padding: 1px 0; background: transparent; color: {colours.faint}; }}"
            f"QToolButton:hover, QToolButton:focus {{ color: {colours.second}; }}"
        )


def folds_around(control: QWidget) -> list[Fold]:
    """The closed folds that hide a control."""
    folds = control.window().findChildren(Fold)
    return [fold for fold in folds if not fold.isChecked() and fold.body.isAncestorOf(control)]
