"""A line that says when the window is a foreground's, so that it is not taken for the CMB's."""

from PySide6.QtWidgets import QLabel

from ...present.channel_facts import component_statement
from .. import theme
from ..state.document import Document


class ComponentNotice(QLabel):
    """It hides itself while the component is the CMB."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.setAccessibleName("Component statement")
        self.setWordWrap(True)
        document.study_changed.connect(self._sync)
        document.view_changed.connect(self._sync)
        self.hide()

    def _sync(self) -> None:
        statement = component_statement(self._document.study)
        self.setText(f"<b>{theme.coloured_html(statement, theme.current().warning)}</b>" if statement else "")
        self.setVisible(bool(statement))

    def start(self) -> None:
        """Show the present state. Call this once it has a parent, or it would open as a window of its own."""
        self._sync()
