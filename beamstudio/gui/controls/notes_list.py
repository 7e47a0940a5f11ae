"""Every warning, each with the button that acts on it."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QLabel, QPushButton, QScrollArea, QWidget

from ...core.notes import Note
from .. import theme
from ..help import control_of, in_app_words
from ..state.document import Document
from .widgets import column, described, label, row


class RemedyButton(QPushButton):
    """It applies a remedy that is ready; or goes to the control of one that needs the user's choice."""

    def __init__(self, document: Document, reveal: Callable[[str], None]) -> None:
        super().__init__()
        described(self, "Remedy", "Make the change that this warning advises, as one step that can be undone")
        self._document, self._reveal = document, reveal
        self.note: Note | None = None
        self.clicked.connect(self._act)
        self.hide()

    def show_note(self, note: Note | None) -> None:
        self.note, text = note, ""
        if note:
            text = "Apply" if note.remedy.ready else "Show me" if control_of(note) else ""
        if (text, bool(text)) != (self.text(), not self.isHidden()):
            self.setText(text)
            self.setVisible(bool(text))

    def _act(self) -> None:
        if self.note and self.note.remedy.ready:
            self._document.apply_remedy(self.note)
        elif self.note and (option := control_of(self.note)):
            self._reveal(option)


class NotesList(QScrollArea):
    def __init__(self, document: Document, reveal: Callable[[str], None]) -> None:
        super().__init__()
        described(self, "Warnings", "Every warning about this study, the largest first")
        self._document, self._reveal, self._layout = document, reveal, column(None, spacing=4)
        self.rows: list[tuple[QLabel, RemedyButton]] = []
        self._none = label("There are no warnings.", "faint")
        self._layout.insertWidget(0, self._none)
        content = QWidget()
        content.setLayout(self._layout)
        content.setObjectName("plain")
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def show_notes(self, notes: Sequence[Note]) -> None:
        while len(self.rows) < len(notes):
            text, remedy = label("", wrap=True), RemedyButton(self._document, self._reveal)
            text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            self.rows.append((text, remedy))
            self._layout.insertLayout(len(self.rows), row((text, 1), remedy))
        self._none.setVisible(not notes)
        for at, (text, remedy) in enumerate(self.rows):
            note = notes[at] if at < len(notes) else None
            text.setVisible(note is not None)
            remedy.show_note(note)
            if note:
                mark = theme.tinted("▲", theme.current().faint if note.size == 0 else theme.current().warning)
                text.setText(f"{mark} {theme.rich(theme.sentence(in_app_words(note)))}")
